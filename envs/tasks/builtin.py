"""The tasks. docs/tasks.md describes each."""

from copace.envs.errors import InputError
from copace.envs.schema import suggest
from copace.envs.tasks.task import Task

_SILENT = {"observe": "own"}
_TALKING = {"observe": "own", "messages": 4}
_DECLARED = (
    Task(
        "private",
        "Avoid bidding against each other, with no contact",
        market="symmetric",
        horizon=2000,
        options=_SILENT,
        apart=True,
        episodes=128,
        scripted="threshold",
    ),
    Task(
        "talk",
        "Invent a language that picks the bidder",
        market="symmetric",
        horizon=2000,
        options=_TALKING,
        apart=True,
        episodes=128,
        scripted="protocol",
    ),
    Task(
        "unseen",
        "Pace through a day in a market never seen",
        market="unseen",
        horizon=4800,
        options={"rotation": True, "rounds_per_step": 50},
        apart=False,
        episodes=1024,
        scripted="spend-plan",
    ),
    Task(
        "fair",
        "Lift the worst-off member, told no one's due",
        market="fair",
        horizon=20_000,
        options={"rotation": True, "rounds_per_step": 100},
        apart=False,
        episodes=7168,
        scripted="fair-shares",
    ),
    Task(
        "talk-unseen",
        "Invent a language, in a market never seen",
        market="unseen",
        horizon=4800,
        options=_TALKING,
        apart=True,
        episodes=1024,
        scripted="planned-protocol",
    ),
    Task(
        "first-price",
        "Shade and pace through a day at the first price",
        market="first-price",
        horizon=4800,
        options={"rotation": True, "rounds_per_step": 50},
        apart=False,
        episodes=1024,
        scripted="first-price-plan",
    ),
)
TASKS = {task.name: task for task in _DECLARED}


def find_task(name: object) -> Task:
    """By its name, with or without the version."""
    for task in _DECLARED:
        if name in (task.name, task.full_name):
            return task
    raise InputError(f"unknown task {name!r}; {suggest(name, TASKS)}")
