from typing import Any

from copace.envs.core.observations import observation_names
from copace.envs.tasks.builtin import TASKS
from copace.envs.tasks.task import Task
from copace.experiments.cli import common
from copace.experiments.output import terminal


def _describe(task: Task) -> dict[str, Any]:
    options = task.options_for({})
    return {
        "name": task.full_name,
        "id": task.registry_id,
        "problem": task.problem,
        "scenario": task.market,
        "horizon": task.horizon,
        "objective": task.scenario.objective,
        "options": options.settings(),
        "apart": task.apart,
        "episodes": task.episodes,
        "observation_names": list(observation_names(task.scenario, options)),
    }


@common.subcommand()
def command() -> common.Output:
    tasks = {name: _describe(task) for name, task in TASKS.items()}
    rows = [
        (
            name,
            f"{task['problem']}. Market {task['scenario']}, {task['horizon']:,} rounds; "
            f"{terminal.describe_options(task['options'], task['apart'])}.",
        )
        for name, task in tasks.items()
    ]
    table = terminal.table("", ["task", ""], rows, text_columns=2)
    table.columns[0].no_wrap = True
    hint = "Try: copace benchmark --tasks talk, or copace train --task talk"
    return {"tasks": tasks}, [table, terminal.text(hint)]
