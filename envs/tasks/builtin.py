"""The built-in tasks, and what a task's table plays. docs/tasks/ has a page for each."""

from dataclasses import replace
from typing import Any, NamedTuple

from copace.envs import limits
from copace.envs.arrays import Episodes
from copace.envs.game import Game, Role, game_of
from copace.envs.sampling.episodes import check_split, episode_keys
from copace.envs.scenarios.loading import load_scenario
from copace.envs.tasks.task import SEED, Task


class TaskDetails(NamedTuple):
    """What copace knows of a task beside its rules. The defaults are those of a user's task."""

    version: int | None = None  # Any change to a built-in task's rules needs a new one.
    scripted: str | None = None  # The baseline that is our best scripted policy for it.
    trivial: str | None = None  # A trivial baseline of its own, beside those of every task.
    validation_episodes: int = 64  # How many `evaluate` plays by default.
    quick_episodes: int = 32


TASKS: dict[str, Task] = {}  # Those of `tasks="all"`.
OTHER_TASKS: dict[str, Task] = {}  # Those that are played only by name.
_DETAILS: dict[str, TaskDetails] = {}
_QUICK_HORIZON_DIVISOR = 10


def declare_task(task: Task, in_all: bool = True, version: int = 0, **details: Any) -> None:
    """Add a built-in task. `details` are fields of `TaskDetails`."""
    (TASKS if in_all else OTHER_TASKS)[task.name] = task
    _DETAILS[task.name] = TaskDetails(version, **details)


def details_of(task: Task) -> TaskDetails:
    """Return a task's details. `find_task` lets no user's task have a built-in one's name."""
    return _DETAILS.get(task.name, TaskDetails())


def full_name(task: Task) -> str:
    """Return a task's name, with its version if it is built in, such as "talk-v0"."""
    version = details_of(task).version
    return task.name if version is None else f"{task.name}-v{version}"


def registry_id(task: Task) -> str:
    """Return a built-in task's ID in Gymnasium's and PettingZoo's registries."""
    return f"copace/{task.name.title().replace('-', '')}-v{details_of(task).version}"


def task_of(game: Game) -> Task:
    """Return the task of a game that has one."""
    assert game.task is not None
    return game.task


def task_title(game: Game) -> str:
    """Return what a table calls a game's task. With other seats or partners, it is another."""
    name = full_name(task_of(game))
    return f"{name} ({game.describe_seating()})" if game.is_reseated else name


def task_identity(game: Game) -> str:
    """Return a built-in task's full name, or else a digest of the market and the rules."""
    is_builtin = task_of(game).name in _DETAILS and not game.is_reseated
    return task_title(game) if is_builtin else game.digest()


def task_rows(game: Game) -> dict[str, Role]:
    """Return the rows that the table of a game's task always has, with their roles."""
    details = details_of(task_of(game))
    own: dict[Any, Role] = {details.trivial: "ladder", details.scripted: "scripted"}
    return game.table_rows() | {name: role for name, role in own.items() if name}


def task_episodes(game: Game, split: str, count: int | None = None) -> Episodes:
    """Return the first `count` episodes of a split, or by default as many as the task says."""
    task = task_of(game)
    scenario = game.scenario
    check_split(split, scenario)
    available = default = task.episodes
    if split != "test":
        available = len(scenario.trace.episodes(False)) if scenario.trace else limits.EPISODES
        default = min(details_of(task).validation_episodes, available)
    count = default if count is None else count
    count = limits.check_batch("episodes", count, available, scenario.size)
    return episode_keys(SEED, range(count), split)


def reduced_game(game: Game, episodes: int | None) -> Game:
    """Return a task's game with only its first test `episodes`, or else a few short ones."""
    task = task_of(game)
    scenario: Any = task.scenario
    if episodes is None:
        episodes = min(task.episodes, details_of(task).quick_episodes)
        scenario = game.shortened(max(scenario.horizon // _QUICK_HORIZON_DIVISOR, 1))
    task = replace(task, scenario=scenario, episodes=len(task_episodes(game, "test", episodes)))
    return game_of(scenario, game.seats, game.others, task=task)


_NO_MESSAGES = {"observe": "own"}
_MESSAGES = {"observe": "own", "messages": 4}
declare_task(
    Task(
        name="private",
        problem="Avoid bidding against each other, with no contact",
        scenario=load_scenario("symmetric", horizon=2000),
        options=_NO_MESSAGES,
        apart=True,
        episodes=128,
    ),
    validation_episodes=64,
    scripted="threshold",
)
declare_task(
    Task(
        name="talk",
        problem="Invent a language that picks the bidder",
        scenario=load_scenario("symmetric", horizon=2000),
        options=_MESSAGES,
        apart=True,
        episodes=128,
    ),
    validation_episodes=64,
    scripted="protocol",
)
declare_task(
    Task(
        name="unseen",
        problem="Pace through a day in a market never seen",
        scenario=load_scenario("unseen", horizon=4800),
        options={"rotation": True, "rounds_per_step": 50},
        apart=False,
        episodes=1024,
    ),
    validation_episodes=512,
    scripted="spend-plan",
)
declare_task(
    Task(
        name="fair",
        problem="Maximise the smallest gain that any member makes over bidding alone",
        scenario=load_scenario("fair", horizon=20_000),
        options={"rotation": True, "rounds_per_step": 100},
        apart=False,
        episodes=7168,
    ),
    validation_episodes=512,
    scripted="fair-shares",
)
declare_task(
    Task(
        name="talk-unseen",
        problem="Invent a language, in a market never seen",
        scenario=load_scenario("unseen", horizon=4800),
        options=_MESSAGES,
        apart=True,
        episodes=1024,
    ),
    validation_episodes=128,
    scripted="planned-protocol",
)
declare_task(
    Task(
        name="first-price",
        problem="Shade and pace through a day at the first price",
        scenario=load_scenario("first-price", horizon=4800),
        options={"rotation": True, "rounds_per_step": 50},
        apart=False,
        episodes=1024,
    ),
    validation_episodes=512,
    scripted="first-price-plan",
)
declare_task(
    Task(
        name="strangers",
        problem="Work out the language of four partners never met, and join in",
        scenario=load_scenario("symmetric", horizon=500),
        options=_MESSAGES | {"feedback": "public"},
        apart=True,
        episodes=1024,
        seats=[0],
        others="strangers",
    ),
    in_all=False,
    validation_episodes=256,
    scripted="infer-language",
    trivial="no-language",
)
