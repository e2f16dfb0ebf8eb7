"""`copace tasks`."""

from typing import Annotated, Any

import typer
from rich.console import RenderableType

from copace.envs.core.observations import observation_names
from copace.envs.tasks.builtin import OTHER_TASKS, TASKS, full_name, registry_id
from copace.envs.tasks.task import Task
from copace.experiments.cli import common
from copace.experiments.output import descriptions, terminal


def _describe(task: Task) -> dict[str, Any]:
    options = task.options_for({})
    return {
        "name": full_name(task),
        "id": registry_id(task),
        "problem": task.problem,
        "scenario": task.scenario.name,
        "horizon": task.scenario.horizon,
        "objective": task.scenario.objective,
        "options": options.settings(),
        "apart": task.apart,
        "episodes": task.episodes,
        "observation_names": list(observation_names(task.scenario, options)),
    }


def _rules(task: dict[str, Any]) -> str:
    return (
        f"{task['id']}. Market {task['scenario']}, {task['horizon']:,} rounds, "
        f"{task['episodes']:,} test episodes. "
        f"A policy {descriptions.describe_options(task)}."
    )


@common.subcommand()
def command(
    details: Annotated[
        bool, typer.Option("--details", help="Also show each task's ID, market and options.")
    ] = False,
) -> common.Output:
    """Describe the built-in tasks."""
    tasks = {name: _describe(task) for name, task in TASKS.items()}
    rows = [
        [name, task["problem"], *descriptions.given_cells(task)] for name, task in tasks.items()
    ]
    table = terminal.table("", ["task", "problem", "sees", "given"], rows, text_columns=4)
    for index in (0, 2, 3):  # Only the problem folds.
        table.columns[index].no_wrap = True
    parts: list[RenderableType] = [table, terminal.text(descriptions.given_legend(tasks.values()))]
    if details:
        rules = [[name, _rules(task)] for name, task in tasks.items()]
        parts.append(terminal.table("", ["task", "rules"], rules, text_columns=2))
    hint = "Try: copace compare --task talk, or copace train --task talk."
    hint += f" Played only by name: {', '.join(OTHER_TASKS)}."
    if not details:
        hint += " --details shows more."
    return {"tasks": tasks}, [*parts, terminal.text(hint)]
