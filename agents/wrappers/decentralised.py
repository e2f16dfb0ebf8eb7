"""Members who act apart: each has its own copy of the policy, and sees only its own row."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.actions import as_actions
from copace.envs.errors import InputError
from copace.envs.sampling.hashing import derive
from copace.envs.tasks.task import Task


class PolicyWrapper(Policy):
    """Plays, and is described, as the policy inside it."""

    def __init__(self, policy: Policy) -> None:
        self.inner = policy

    @property
    def options(self) -> Mapping[str, Any]:  # type: ignore[override]
        return self.inner.options

    @property
    def label(self) -> str:  # type: ignore[override]
        return self.inner.label

    @property
    def multipliers(self) -> FloatArray | None:  # type: ignore[override]
        return self.inner.multipliers

    def reset(self, setup: Setup) -> None:
        self.inner.reset(setup)

    def act(self, observations: FloatArray, info: Info) -> Any:
        return self.inner.act(observations, info)


class Decentralised(PolicyWrapper):
    """Every array that a copy gets is its own, so that no view leads back to the others' rows."""

    def __init__(self, policy: Policy, only: int | None = None) -> None:
        """With `only`, it plays that member, and the other members' actions mean nothing."""
        super().__init__(policy)
        self.original, self._only = policy, only

    def reset(self, setup: Setup) -> None:
        self._size, targets = setup.budgets.shape[1], setup.return_on_spend
        self._names = setup.observation_names
        if self._only is None:
            self._copies = {member: self._copy() for member in range(self._size)}
        else:
            self._copies = {self._only: self.original}
        for member, policy in self._copies.items():
            own = replace(
                setup,
                budgets=setup.budgets[:, member, None].copy(),
                seeds=derive(setup.seeds, member),
                member=member,
                lengths=setup.lengths.copy(),
                return_on_spend=None if targets is None else targets[[member]],
            )
            policy.reset(own)
        self.inner, *others = self._copies.values()
        if any(dict(other.options) != dict(self.inner.options) for other in others):
            raise InputError("members who act apart must all play under the same options")

    def _copy(self) -> Policy:
        try:
            return copy.deepcopy(self.original)
        except Exception as error:  # Whatever the user's objects raise.
            raise InputError(
                f"members act apart, so each needs a copy of {type(self.original).__name__}, "
                f"but copy.deepcopy fails on it: {error}"
            ) from None

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        talks = "next_value" in self._names and not self.options.get("levels")
        shape, actions = (len(observations), 1, *(2,) * talks), []
        for member, policy in self._copies.items():
            row = {key: entry[:, member, None].copy() for key, entry in info.items()}
            own = policy.act(observations[:, member, None].copy(), row)
            actions.append(as_actions(own, shape, f"the actions of member {member}'s copy").copy())
        return np.concatenate(actions * (self._size // len(actions)), axis=1)

    @property
    def multipliers(self) -> FloatArray | None:  # type: ignore[override]
        kept = [policy.multipliers for policy in self._copies.values()]
        if self._only is not None or any(one is None for one in kept):
            return None
        return np.column_stack(kept)  # type: ignore[arg-type]


class TaskPolicy(PolicyWrapper):
    """A policy under a task's rules."""

    def __init__(self, policy: Policy, task: Task) -> None:
        super().__init__(Decentralised(policy) if task.apart else policy)
        self._task = task
        task.options_for(policy.options)

    @property
    def options(self) -> Mapping[str, Any]:  # type: ignore[override]
        return self._task.options_for(self.inner.options).settings()


def is_decentralised(policy: Policy) -> bool:
    """By our doing, or because it is a network that we run on each row by itself."""
    if isinstance(policy, Decentralised) or getattr(policy, "is_decentralised", False):
        return True
    return isinstance(policy, PolicyWrapper) and is_decentralised(policy.inner)
