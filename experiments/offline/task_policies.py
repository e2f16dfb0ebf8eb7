"""The policy that a task's data set records. Unlike the task's table, it allows no exceptions."""

from typing import Any

import numpy as np

from copace.agents.loading import resolve_pretrained
from copace.agents.policy import Policy
from copace.agents.wrappers.base import PolicyWrapper
from copace.agents.wrappers.decentralised import TaskPolicy
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.actions import with_symbols
from copace.envs.errors import InputError
from copace.envs.tasks.task import Task
from copace.experiments.scoring.seeds import find_seeds
from copace.experiments.scoring.task_rules import baselines_of
from copace.experiments.scoring.task_scorer import scorer_for


def default_policy(task: Task) -> str:
    """Return the name of the task's scripted policy, or of the pace rule if it has none."""
    scripted = [name for name, role in baselines_of(task).items() if role == "scripted"]
    return scripted[0] if scripted else "pace-rule"


def make_recorded_policy(policy: Any, task: Task) -> Policy:
    """Build one policy under a task's options and decentralisation.

    A baseline that the table shows for reference, outside the rules, is put under them too, so
    that every data set of a task has that task's observations.

    Raises:
        InputError: If `policy` names several seeds, or cannot play under the rules.
    """
    seeds = find_seeds(resolve_pretrained(policy, task), task)
    if len(seeds) > 1:
        raise InputError(f"a data set has one policy, but {len(seeds)} seeds were given: name one")
    built = scorer_for(task).build(seeds[0])
    if isinstance(built, TaskPolicy):  # All but the baselines that are shown for reference.
        return built
    try:
        return TaskPolicy(_Reference(built, task), task)
    except InputError as error:
        raise InputError(
            f"{policy} cannot play under this task's rules ({error}). Record another policy, such "
            f"as {default_policy(task)}, or record it in the market without the task"
        ) from None


class _Reference(PolicyWrapper):
    """A baseline that was not made for the task. If it has no messages, it sends symbol 0."""

    def __init__(self, policy: Policy, task: Task) -> None:
        super().__init__(policy)
        self._added_symbols = (
            None if policy.options.get("messages") else task.options.get("messages")
        )

    @property
    def label(self) -> str:  # type: ignore[override]
        note = "under the task's rules, unlike its row in the task's table"
        return "; ".join(filter(None, [self.inner.label, note]))

    def act(self, observations: FloatArray, info: Info) -> Any:
        actions = np.asarray(self.inner.act(observations, info))
        return with_symbols(actions, 0, self._added_symbols) if self._added_symbols else actions
