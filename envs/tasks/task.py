"""What a task is: a family of markets, and who plays under which rules in them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from copace.envs import limits
from copace.envs.coalition import game  # noqa: F401 (it registers itself)
from copace.envs.core.options import ENTRANT_OPTIONS, Options
from copace.envs.errors import InputError
from copace.envs.game import game_of
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.scenarios.scenario import Scenario
from copace.envs.seating import Seats, SeatsLike, store_others

SEED = 2306  # Of every task's validation and test episodes.
_LONGEST_NAME = 100


@dataclass(frozen=True, init=False)
class Task:
    """A market, the rules under which every policy plays it, and its test episodes.

    Give one as `task=` to an environment, `evaluate`, `compare`, `record` or `train`, or among the
    `tasks=` of `benchmark`. The path of a scenario file with a `[task]` table serves too.

    Args:
        name: What tables call it. It must differ from the names of the built-in tasks.
        scenario: The market: a built-in name, a TOML file, a dict of its keys, or a `Scenario`.
            A replay needs test episodes.
        options: The environment options that the task fixes, such as `{"messages": 4}`. The rest
            are fixed at their defaults, except `action`, `levels`, `max_shade`, `dtype` and
            `reward`, which each entrant chooses.
        apart: Whether execution is decentralised: each member is played by its own copy of the
            policy, which gets only that member's observations.
        episodes: How many test episodes a table plays. A replay plays each of its own once at most.
        problem: One line that says what is to be learned.
        seats: The members that the entrant plays, such as `[0]`. By default, all. In AuctionNet's
            game it may be "rotating".
        others: Who plays the rest: one policy, a list with one for each seat, or a `Pool`. By
            default "ip", or in AuctionNet's game "field".
        scored: "all" or "seats": whose results the score and the team's reward count. Some seats
            alone have no ceiling, so their score is the result itself.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Examples:
        >>> from copace.envs import Task, vector_env
        >>> task = Task("whisper", "symmetric", {"observe": "own", "messages": 2}, apart=True)
        >>> vector_env(task=task, num_envs=4).options.messages
        2
        >>> guest = Task("guest", "symmetric", seats=[0], others="hp", scored="seats")
        >>> vector_env(task=guest, num_envs=4).reset(seed=0)[0].shape
        (4, 1, 12)
    """

    name: str
    scenario: Scenario = field(repr=False)
    options: Mapping[str, Any]
    apart: bool
    episodes: int
    problem: str
    seats: Seats | None
    others: Any
    scored: Literal["all", "seats"]

    def __init__(
        self,
        name: str,
        scenario: ScenarioLike,
        options: Mapping[str, Any] = {},
        apart: bool = False,
        episodes: int = 256,
        problem: str = "",
        seats: SeatsLike | None = None,
        others: Any = None,
        scored: Literal["all", "seats"] = "all",
    ) -> None:
        if not isinstance(name, str) or not name.strip() or len(name) > _LONGEST_NAME:
            raise InputError(
                f"name: must be text of 1 to {_LONGEST_NAME} characters, not {name!r:.60}"
            )
        if not isinstance(apart, bool):
            raise InputError(f"apart: must be true or false, not {apart!r}")
        if not isinstance(problem, str):
            raise InputError(f"problem: must be text, not {problem!r}")
        if scored not in ("all", "seats"):
            raise InputError(f'scored: must be "all" or "seats", not {scored!r}')
        market = load_scenario(scenario)
        seated = game_of(market, seats, others)
        if scored == "seats" and seated.seats is None:
            raise InputError('scored: "seats" needs seats, which says whom the entrant plays')
        checked = {
            "name": name,
            "scenario": market,
            "options": _check_options(options, seated.options_type),
            "apart": apart,
            "episodes": _count_test_episodes(market, episodes),
            "problem": problem,
            "seats": None if seats is None else seated.seats,
            "others": None if others is None else seated.others,
            "scored": scored,
        }
        for key, value in checked.items():
            object.__setattr__(self, key, value)  # As a frozen dataclass's own constructor does.

    def __hash__(self) -> int:
        return hash(self.name)

    def __deepcopy__(self, memo: object) -> "Task":
        return self  # It never changes, and whatever plays it copies its partners.

    def options_for(self, chosen: Mapping[str, Any]) -> Options:
        """Return all the environment options: the task's, with an entrant's choices.

        Args:
            chosen: The options that the entrant asks for. The reward defaults to the team's.

        Raises:
            InputError: If a choice conflicts with what the task fixes.

        Examples:
            >>> Task("mine", "symmetric", {"rotation": True}).options_for({"levels": 11}).rotation
            True
        """
        return game_of(self.scenario, task=self).options_for(chosen)


def _check_options(options: Mapping[str, Any], options_type: type[Options]) -> dict[str, Any]:
    if not isinstance(options, Mapping) or not all(isinstance(key, str) for key in options):
        raise InputError(f"options: must be a table of environment options, not {options!r}")
    for key in options:
        if key in ENTRANT_OPTIONS:
            raise InputError(f"options: a task cannot fix {key}, which each entrant chooses")
    try:
        checked = options_type(**options)
    except InputError as error:
        raise InputError(f"options: {error}") from None
    return {key: getattr(checked, key) for key in options if getattr(checked, key) is not None}


def _count_test_episodes(scenario: Scenario, episodes: int) -> int:
    count = limits.check_batch("episodes", episodes, limits.EPISODES, scenario.size)
    if not scenario.trace:
        return count
    if not scenario.trace.tests:
        raise InputError(
            "a task is scored on test episodes, and this trace has none: give it `episodes` and "
            "`test`"
        )
    return min(count, scenario.trace.tests)


def task_table(task: Task) -> dict[str, Any]:
    """Return the `[task]` table that makes a file of `task.scenario` into this task."""
    table: dict[str, Any] = {"name": task.name, "problem": task.problem, "apart": task.apart}
    table |= {"episodes": task.episodes, "options": dict(task.options)}
    if task.seats is not None:
        table |= {"seats": task.seats, "scored": task.scored}
    return table if task.others is None else table | {"others": store_others(task.others)}
