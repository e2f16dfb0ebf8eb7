"""Decentralised execution: each member has its own copy of the policy, and gets only its row."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.agents.wrappers.base import PolicyWrapper
from copace.agents.wrappers.isolation import IsolatedPolicy
from copace.agents.wrappers.reachable import Reachable
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.actions import ActionEncoding, as_actions, shape_advice
from copace.envs.core.options import Options
from copace.envs.errors import InputError, TaskConflict
from copace.envs.sampling.hashing import derive
from copace.envs.tasks.task import Task


class Decentralised(PolicyWrapper):
    """Plays each member with its own copy of a policy, made afresh for each batch of episodes.

    A copy has its own closures, globals and class attributes. Every array that it gets is a copy
    too, since a view would lead back to the others' rows.

    Args:
        policy: The policy, which is kept as `original`.
        only: A member. The policy itself then plays that one, and the others' actions mean nothing.

    Attributes:
        shared: After `reset`, the names of whatever the copies share, as it cannot be copied.
    """

    def __init__(self, policy: Policy, only: int | None = None) -> None:
        super().__init__(policy)
        self.original = policy
        self._only = only
        self.shared: list[str] = []

    @property
    def label(self) -> str:  # type: ignore[override]
        """The policy's label, and anything through which members could inform each other."""
        if not self.shared:
            return self.inner.label
        note = f"members share what cannot be copied ({', '.join(self.shared)})"
        return "; ".join(filter(None, [self.inner.label, note]))

    def reset(self, setup: Setup) -> None:
        """Copy the policy for each member, and tell each copy of its own member alone."""
        self._num_members = setup.budgets.shape[1]
        self._policies: dict[int, Policy]
        if self._only is None:
            self._policies = dict(enumerate(self._copy_for_each_member()))
        else:
            self._policies = {self._only: self.original}
        for member, policy in self._policies.items():
            policy.reset(_member_setup(setup, member))

        first, *others = self._policies.values()
        self.inner = first.inner if isinstance(first, IsolatedPolicy) else first
        if any(dict(other.options) != dict(self.options) for other in others):
            raise InputError("decentralised members must all play under the same options")
        # A task can turn messages on without the policy's asking, so the features must tell.
        messages = sum(name.startswith("said_") for name in setup.observation_names)
        options = Options(levels=self.options.get("levels"), messages=messages or None)
        self._action_shape = ActionEncoding(options, setup.top_value).shape
        self._shape_advice = shape_advice(options)

    def _copy_for_each_member(self) -> list[IsolatedPolicy]:
        reachable = Reachable(self.original)
        policies = [IsolatedPolicy(self.original, reachable) for _ in range(self._num_members)]
        self.shared = sorted(policies[0].shared)
        if self.shared:
            warnings.warn(
                f"each member needs its own copy of the policy, but {', '.join(self.shared)} "
                "cannot be copied, so execution is not known to be decentralised. Write a Policy "
                "class that makes it in reset()",
                stacklevel=2,
            )
        return policies

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Return each copy's action for its own member's observations and info."""
        shape = (len(observations), 1, *self._action_shape)
        columns = []
        for member, policy in self._policies.items():
            member_info = {key: entry[:, member, None].copy() for key, entry in info.items()}
            actions = policy.act(observations[:, member, None].copy(), member_info)
            owner = f"the actions of member {member}'s copy"
            actions = as_actions(actions, shape, owner, self._shape_advice)
            columns.append(actions.copy())  # The next copy might write into the same array.
        if self._only is not None:
            return columns[0].repeat(self._num_members, axis=1)
        return np.concatenate(columns, axis=1)

    @property
    def multipliers(self) -> FloatArray | None:  # type: ignore[override]
        """The copies' multipliers side by side, if every member has one."""
        columns = [policy.multipliers for policy in self._policies.values()]
        if self._only is not None or any(column is None for column in columns):
            return None
        return np.column_stack(columns)  # type: ignore[arg-type]


def _member_setup(setup: Setup, member: int) -> Setup:
    targets = setup.return_on_spend
    return replace(
        setup,
        budgets=setup.budgets[:, member, None].copy(),
        seeds=derive(setup.seeds, member),
        member=member,
        lengths=setup.lengths.copy(),
        return_on_spend=None if targets is None else targets[[member]],
    )


class TaskPolicy(PolicyWrapper):
    """A policy under a task's rules: its options, and decentralised execution if it has that.

    Raises:
        InputError: If the policy asks for an option that conflicts with the task.
    """

    def __init__(self, policy: Policy, task: Task) -> None:
        super().__init__(Decentralised(policy) if task.apart else policy)
        self._task = task
        try:
            task.options_for(policy.options)
        except TaskConflict as error:
            raise TaskConflict(
                f"{error}. If this is a model, make its environment with task={task.name!r}"
            ) from None

    @property
    def options(self) -> Mapping[str, Any]:  # type: ignore[override]
        """The task's options, with those that the policy may choose."""
        return self._task.options_for(self.inner.options).settings()


def is_decentralised(policy: Policy) -> bool:
    """Return whether each member is known to see only its own row.

    That is so inside `Decentralised`, and for a network that is run on each row by itself. Ask
    after play, since the copies are made in `reset`.
    """
    if isinstance(policy, Decentralised):
        return not policy.shared
    if getattr(policy, "is_decentralised", False):
        return True
    return isinstance(policy, PolicyWrapper) and is_decentralised(policy.inner)
