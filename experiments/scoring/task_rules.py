"""Which rows a task's table has, and how each policy is built under the task's rules."""

from collections.abc import Mapping
from typing import Any

from copace.agents.loading import resolve_pretrained
from copace.agents.policy import Policy
from copace.agents.wrappers.decentralised import TaskPolicy
from copace.agents.wrappers.mixed_team import without_teammates
from copace.baselines.registry import TRIVIAL_BASELINES, baseline_names, make_policy
from copace.envs.tasks.builtin import STANDARD_BASELINES, BuiltinTask, Role
from copace.envs.tasks.task import Task


def baselines_of(task: Task) -> Mapping[str, Role]:
    """Return the rows that the task's table always has, with their roles."""
    return task.baselines if isinstance(task, BuiltinTask) else STANDARD_BASELINES


def role_of(policy: Any, task: Task) -> Role:
    """Return the kind of row that a policy, named as for `compare`, has in the task's table."""
    if not isinstance(policy, str):
        return "entrant"
    is_baseline = policy in baseline_names(task.scenario)
    return baselines_of(task).get(policy, "reference" if is_baseline else "entrant")


def make_task_policy(policy: Any, task: Task) -> Policy:
    """Build a policy to play `task.scenario` as it does in the task's table.

    It gets the task's options, and each member gets its own copy if the task is decentralised.
    The exception is a baseline whose role is "reference": it needs more than the task gives, so
    it keeps its own options.

    Args:
        policy: One policy, named as for `compare`. "pretrained" stands for its first seed.
        task: The task.

    Raises:
        InputError: If the policy asks for an option that conflicts with the task.
    """
    role = role_of(policy, task)
    if role == "ladder":
        return TaskPolicy(TRIVIAL_BASELINES[policy](task.scenario, task.options), task)
    built = make_policy(resolve_pretrained(policy, task), task.scenario)
    if role == "reference":
        return built
    return TaskPolicy(without_teammates(built), task)
