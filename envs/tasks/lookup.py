"""From the arguments that users give to the task and the game that they stand for."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from copace.envs.errors import InputError
from copace.envs.game import Game, game_of
from copace.envs.scenarios.builtin import BUILT_IN
from copace.envs.scenarios.loading import load_scenario, read_toml
from copace.envs.schema import suggest
from copace.envs.seating import read_others
from copace.envs.tasks.builtin import OTHER_TASKS, TASKS, full_name, task_of
from copace.envs.tasks.task import Task

TaskLike = str | os.PathLike[str] | Task
_FILE_KEYS = ("name", "problem", "apart", "episodes", "options", "seats", "others", "scored")


class _DefaultScenario(str):
    """The default scenario's name, told apart from the same name given by the caller."""


DEFAULT_SCENARIO = _DefaultScenario("symmetric")


def find_game(
    scenario: Any = DEFAULT_SCENARIO,
    task: Any = None,
    seats: Any = None,
    others: Any = None,
    apart: bool = False,
) -> Game:
    """Return the game that these arguments of an environment or a command stand for.

    Our own callers may give a `Game` as the task, which is returned as it is.
    """
    if isinstance(task, Game):
        return task
    if task is None:
        refuse_task_as_scenario(scenario)
        return game_of(load_scenario(scenario), seats, others, apart)
    task = find_task(task)
    if not isinstance(scenario, _DefaultScenario):
        raise InputError(f"the task {task.name} has its own scenario: give one or the other")
    if apart and not task.apart:
        raise InputError(f"apart conflicts with the task {task.name}, which is not decentralised")
    return game_of(task.scenario, seats, others, task=task)


def find_task_game(task: Any) -> Game:
    """Return the game of a `task=` argument that is required."""
    return find_game(task=task if isinstance(task, Game) else find_task(task))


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


def find_games(tasks: Any) -> dict[str, Game]:
    """Return, by name, the games of a `tasks=` argument: one task, "a,b", a list or "all".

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
    games: dict[str, Game] = {}
    for entry in listed:
        for task in TASKS.values() if entry == "all" else [entry]:
            game = find_task_game(task)
            name = task_of(game).name
            # marl-eval and some file systems ignore case.
            if games.setdefault(name.casefold(), game).task != game.task:
                raise InputError(f"two tasks are called {name!r}; give each its own name")
    return {task_of(game).name: game for game in games.values()}


def refuse_task_as_scenario(source: object) -> None:
    """Raise InputError if a `scenario` argument is a task, and names no market."""
    if isinstance(source, Task):
        raise InputError(f"{source.name!r} is a task, not a scenario: give it as task=")
    is_task_name = isinstance(source, str) and _builtin_named(source)
    if is_task_name and source not in BUILT_IN and not os.path.isfile(str(source)):  # noqa: PTH113
        raise InputError(
            f"{source!r} is a task, not a scenario: use --task {source}, or task={source!r}"
        )


def _builtin_named(name: object) -> Task | None:
    return next(
        (task for task in (TASKS | OTHER_TASKS).values() if name in (task.name, full_name(task))),
        None,
    )


def _refuse_builtin_name(task: Task) -> None:
    """Its results would pass for those of the built-in task. File systems may ignore case."""
    if _builtin_named(task.name.strip().casefold()) not in (None, task):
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
        if "others" in table:
            table["others"] = read_others(table["others"])
        task = Task(scenario=scenario, **table)
        _refuse_builtin_name(task)
    except InputError as error:
        raise InputError(f"{path}: task: {error}") from None
    return task


def bare_market_note(game: Game) -> list[str]:
    """Return a note if a market shares a task's name, and is played without its rules."""
    name = game.scenario.name
    if game.task or name not in TASKS:
        return []
    return [
        f"This is the bare market {name}, without the rules of the task {name}. To play the task, "
        f"use --task {name}, or task={name!r}."
    ]
