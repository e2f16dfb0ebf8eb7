"""Write the table at the top of each task's page: python -m benchmarks.task_facts"""

import math

import gymnasium

import copace.envs.auctionnet  # noqa: F401 (It adds its task.)
from copace.envs import Scenario, Task, parallel_env, vector_env
from copace.envs.core.options import Options
from copace.envs.tasks.builtin import OTHER_TASKS, TASKS, details_of, registry_id

from benchmarks import tables

COMMAND = "python -m benchmarks.task_facts"
COLUMNS = {"Property": "{property}", "Value": "{value}"}
LEVELS = 11
_TEAM_REWARDS = {
    "utility": "The team's utility in the step: value won, less prices paid",
    "worst-gain": "The step's change in the smallest gain of any member",
}


def _box(space: gymnasium.Space) -> str:
    assert isinstance(space, gymnasium.spaces.Box)
    return f"`Box({space.low.min():g}, {space.high.max():g}, {space.shape}, {space.dtype})`"


def _features(options: Options) -> str:
    parts = [f'`observe="{options.observe}"`']
    parts += ["messages"] * bool(options.messages) + ["feedback"] * (options.feedback == "public")
    return f": {', '.join(parts)}"


def facts(task: Task) -> list[dict[str, str]]:
    """Return the table's rows."""
    env = parallel_env(task=task)
    options = vector_env(task=task).options
    first, *others = env.possible_agents
    discrete = parallel_env(task=task, levels=LEVELS).action_space(first)
    meaning = f"a shade from 0 to {options.max_shade:g}"
    if options.messages:
        meaning += f", and one of {options.messages} symbols"
    steps = math.ceil(task.scenario.horizon / options.rounds_per_step)
    agents = f"{len(others) + 1}: `{first}`" + (f" to `{others[-1]}`" if others else "")
    if isinstance(task.scenario, Scenario):
        reward = _TEAM_REWARDS[task.scenario.objective]
        auctions = "auction" if options.rounds_per_step == 1 else "auctions"
        length = f"{steps:,} steps, of {options.rounds_per_step} {auctions} each"
    else:
        reward = "The step's change in the day's score"
        length = f"{steps} steps (ticks)"
    validation = details_of(task).validation_episodes
    values = {
        "Make it": f'`parallel_env(task="{task.name}")`, or the ID `{registry_id(task)}`',
        "Agents": agents,
        "Observation": _box(env.observation_space(first)) + _features(options),
        "Action": f"{_box(env.action_space(first))}: {meaning}. With {LEVELS} levels, `{discrete}`",
        "Reward": reward,
        "Length": length,
        "Episodes": f"{task.episodes:,} for the test, {validation:,} for validation",
    }
    if others:
        values["Execution"] = "Decentralised" if task.apart else "One policy may see all members"
        values["Rotation"] = "Yes" if options.rotation else "No"
    return [{"property": name, "value": value} for name, value in values.items()]


if __name__ == "__main__":
    for name, task in (TASKS | OTHER_TASKS).items():
        tables.store(f"facts-{name}", COMMAND, COLUMNS, facts(task))
    tables.write_pages()
