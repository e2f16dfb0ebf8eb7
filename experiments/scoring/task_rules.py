"""Which rows a task's table has, and how each policy is built under the task's rules."""

from typing import Any, Literal

from copace.agents.policy import Policy
from copace.agents.wrappers.decentralised import TaskPolicy
from copace.agents.wrappers.mixed_team import without_teammates
from copace.baselines.registry import BASELINES, TRIVIAL_BASELINES, make_policy
from copace.envs.tasks.builtin import BuiltinTask
from copace.envs.tasks.task import Task

# "ladder" is the stored name for a trivial baseline.
Role = Literal["entrant", "scripted", "ladder", "reference"]


def role_of(policy: Any, task: Task) -> Role:
    """Return the kind of row that a policy, named as for `compare`, has in the task's table."""
    if not isinstance(policy, str) or policy not in BASELINES:
        return "entrant"
    if policy in TRIVIAL_BASELINES:
        return "ladder"
    if isinstance(task, BuiltinTask) and policy == task.scripted:
        return "scripted"
    return "reference"


def make_task_policy(policy: Any, task: Task) -> Policy:
    """Build a policy to play `task.scenario` as it does in the task's table.

    It gets the task's options, and each member gets its own copy if the task is decentralised.
    The exception is a baseline whose role is "reference": it needs more than the task gives, so
    it keeps its own options, and its label is all that says so.

    Args:
        policy: One policy, named as for `compare`.
        task: The task.

    Raises:
        InputError: If the policy asks for an option that conflicts with the task.
    """
    role = role_of(policy, task)
    if role == "ladder":
        return TaskPolicy(TRIVIAL_BASELINES[policy](task.scenario, task.options), task)
    built = make_policy(policy, task.scenario)
    if role == "reference":
        return built
    return TaskPolicy(without_teammates(built), task)
