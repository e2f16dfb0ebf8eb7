"""The built-in tasks, and how a task is found from its name or file. docs/tasks/ has each."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from copace.envs.errors import InputError
from copace.envs.scenarios.builtin import BUILT_IN
from copace.envs.scenarios.loading import load_scenario, read_toml
from copace.envs.schema import suggest
from copace.envs.tasks.task import Task

TaskLike = str | os.PathLike[str] | Task
_FILE_KEYS = ("name", "problem", "apart", "episodes", "options")

# The kinds of row in a task's table. "ladder" is the stored name for a trivial baseline. A
# reference is given more than the task allows, and is not ranked.
Role = Literal["entrant", "scripted", "ladder", "reference"]
STANDARD_BASELINES: Mapping[str, Role] = {
    "adaptive": "reference",
    "ip-tuned": "reference",
    "cp-tuned": "reference",
    "hp-tuned": "reference",
    "constant": "ladder",
    "pace-rule": "ladder",
}


class Column(NamedTuple):
    """A metric that a task's table shows beside the score."""

    key: str  # in a row's "metrics"
    heading: str
    format: str  # a format specification, such as ".1%"


class BuiltinTask(Task):
    """A task that comes with copace. Any change to its rules needs a new version.

    Attributes:
        scripted: The baseline that is our best scripted policy for it.
        validation_episodes: How many episodes `evaluate` plays by default.
        baselines: The rows that its table always has, with their roles. They include `scripted`,
            and must include "pace-rule", with which every row is paired.
        columns: Further metrics for its table.
        in_all: Whether `tasks="all"` includes it. If not, it is played only by name.
        version: The number after "-v" in its full name.
    """

    scripted: str
    validation_episodes: int
    baselines: Mapping[str, Role]
    columns: Sequence[Column]
    in_all: bool
    version: int

    def __init__(
        self,
        *,
        scripted: str,
        validation_episodes: int,
        baselines: Mapping[str, Role] = STANDARD_BASELINES,
        columns: Sequence[Column] = (),
        in_all: bool = True,
        version: int = 0,
        **task: Any,
    ) -> None:
        super().__init__(**task)
        vars(self).update(
            scripted=scripted,
            validation_episodes=validation_episodes,
            baselines={**baselines, scripted: "scripted"},
            columns=columns,
            in_all=in_all,
            version=version,
        )

    @property
    def full_name(self) -> str:
        """The name with its version, such as "talk-v0"."""
        return f"{self.name}-v{self.version}"

    @property
    def registry_id(self) -> str:
        """The ID in Gymnasium's and PettingZoo's registries."""
        return f"copace/{self.name.title().replace('-', '')}-v{self.version}"

    @property
    def market(self) -> str:
        """The name of its built-in scenario."""
        return self.scenario.name

    @property
    def horizon(self) -> int:
        """The number of rounds in an episode."""
        return self.scenario.horizon


_NO_MESSAGES = {"observe": "own"}
_MESSAGES = {"observe": "own", "messages": 4}
_DECLARED = (
    BuiltinTask(
        name="private",
        problem="Avoid bidding against each other, with no contact",
        scenario=load_scenario("symmetric", horizon=2000),
        options=_NO_MESSAGES,
        apart=True,
        episodes=128,
        validation_episodes=64,
        scripted="threshold",
    ),
    BuiltinTask(
        name="talk",
        problem="Invent a language that picks the bidder",
        scenario=load_scenario("symmetric", horizon=2000),
        options=_MESSAGES,
        apart=True,
        episodes=128,
        validation_episodes=64,
        scripted="protocol",
    ),
    BuiltinTask(
        name="unseen",
        problem="Pace through a day in a market never seen",
        scenario=load_scenario("unseen", horizon=4800),
        options={"rotation": True, "rounds_per_step": 50},
        apart=False,
        episodes=1024,
        validation_episodes=512,
        scripted="spend-plan",
    ),
    BuiltinTask(
        name="fair",
        problem="Maximise the smallest gain that any member makes over bidding alone",
        scenario=load_scenario("fair", horizon=20_000),
        options={"rotation": True, "rounds_per_step": 100},
        apart=False,
        episodes=7168,
        validation_episodes=512,
        scripted="fair-shares",
    ),
    BuiltinTask(
        name="talk-unseen",
        problem="Invent a language, in a market never seen",
        scenario=load_scenario("unseen", horizon=4800),
        options=_MESSAGES,
        apart=True,
        episodes=1024,
        validation_episodes=128,
        scripted="planned-protocol",
    ),
    BuiltinTask(
        name="first-price",
        problem="Shade and pace through a day at the first price",
        scenario=load_scenario("first-price", horizon=4800),
        options={"rotation": True, "rounds_per_step": 50},
        apart=False,
        episodes=1024,
        validation_episodes=512,
        scripted="first-price-plan",
    ),
)
TASKS = {task.name: task for task in _DECLARED}
OTHER_TASKS: dict[str, BuiltinTask] = {}  # Those of other games, which add themselves.


def find_task(task: object) -> Task:
    """Return the task that a `task=` argument stands for.

    Args:
        task: A `Task`, a built-in task's name with or without its version, or the path of a
            scenario file that has a `[task]` table.

    Raises:
        InputError: If there is no such task, or a user's task has the name of a built-in one.
    """
    if isinstance(task, Task):
        _refuse_builtin_name(task)
        return task
    if not isinstance(task, str | os.PathLike):
        raise InputError(f"a task is a name, a path or a Task, not {task!r}")
    if builtin := _builtin_named(task):
        return builtin
    path = Path(os.path.expanduser(task))  # noqa: PTH111 (never raises)
    if not path.suffix and not os.path.isfile(path):  # noqa: PTH113 (never raises)
        raise InputError(f"unknown task {str(task)!r}; {suggest(task, TASKS | OTHER_TASKS)}")
    return _read_task(path)


def find_tasks(tasks: TaskLike | Sequence[TaskLike]) -> list[Task]:
    """Return the distinct tasks that a `tasks=` argument stands for: one, "a,b", a list or "all".

    Raises:
        InputError: If a task cannot be found, or two have the same name.
    """
    listed: Sequence[Any]
    if isinstance(tasks, str) and not os.path.isfile(tasks):  # noqa: PTH113 (never raises)
        listed = [name.strip() for name in tasks.split(",")]
    else:
        listed = [tasks] if isinstance(tasks, str | os.PathLike | Task) else list(tasks)
    if not listed:
        raise InputError("no task was named")
    all_tasks = [task for task in TASKS.values() if task.in_all]
    by_name: dict[str, Task] = {}
    for entry in listed:
        for task in all_tasks if entry == "all" else [find_task(entry)]:
            # marl-eval and some file systems ignore case.
            if by_name.setdefault(task.name.casefold(), task) != task:
                raise InputError(f"two tasks are called {task.name!r}; give each its own name")
    return list(by_name.values())


def full_name(task: Task) -> str:
    """Return what a table calls the task: with its version, if it is built in."""
    return task.full_name if isinstance(task, BuiltinTask) else task.name


def refuse_task_as_scenario(source: object) -> None:
    """Raise InputError if a `scenario` argument is a task, and names no market."""
    if isinstance(source, Task):
        raise InputError(f"{source.name!r} is a task, not a scenario: give it as task=")
    is_task_name = isinstance(source, str) and _builtin_named(source)
    if is_task_name and source not in BUILT_IN and not os.path.isfile(str(source)):  # noqa: PTH113
        raise InputError(
            f"{source!r} is a task, not a scenario: use --task {source}, or task={source!r}"
        )


def _builtin_named(name: object) -> BuiltinTask | None:
    return next(
        (task for task in (TASKS | OTHER_TASKS).values() if name in (task.name, task.full_name)),
        None,
    )


def _refuse_builtin_name(task: Task) -> None:
    """Its results would pass for those of the built-in task. File systems may ignore case."""
    if not isinstance(task, BuiltinTask) and _builtin_named(task.name.strip().casefold()):
        raise InputError(f"name: {task.name!r} is a built-in task's; give this task another")


def _read_task(path: Path) -> Task:
    table = read_toml(path).get("task")
    if not isinstance(table, dict):
        raise InputError(f'{path}: is not a task; add a table [task], with name = "..."')
    for key in table:
        if key not in _FILE_KEYS:
            raise InputError(f"{path}: task: unknown key {key!r}; {suggest(key, _FILE_KEYS)}")
    scenario = load_scenario(path)
    table.setdefault("name", path.stem)
    try:
        task = Task(scenario=scenario, **table)
        _refuse_builtin_name(task)
    except InputError as error:
        raise InputError(f"{path}: task: {error}") from None
    return task
