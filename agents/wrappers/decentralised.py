"""Decentralised execution: each member has its own copy of the policy, and gets only its row."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from copace.agents.policy import Policy, PolicyWrapper, Setup, options_of
from copace.agents.wrappers.isolation import IsolatedPolicy
from copace.agents.wrappers.reachable import Reachable
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.actions import as_actions
from copace.envs.errors import InputError, TaskConflict
from copace.envs.game import Game
from copace.envs.sampling.hashing import derive
from copace.envs.tasks.builtin import task_of


class Decentralised(PolicyWrapper):
    """Plays each member with its own copy of a policy, made afresh for each batch of episodes.

    A copy has its own closures, globals and class attributes. Every array that it gets is a copy
    too, since a view would lead back to the others' rows.

    Args:
        policy: The policy, which is kept as `original`.
        members: The only members that it plays. If it gets every member's row, its actions in the
            others mean nothing. A single member is played by the policy itself.

    Attributes:
        shared: After `reset`, the names of whatever the copies share, as it cannot be copied.
    """

    def __init__(self, policy: Policy, members: Sequence[int] | None = None) -> None:
        super().__init__(policy)
        self.original = policy
        self._members = members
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
        self._num_rows = len(setup.budgets.T)
        members = range(self._num_rows) if self._members is None else self._members
        rows = members if len(members) < self._num_rows else range(self._num_rows)
        is_single = self._members is not None and len(members) == 1
        players = [self.original] if is_single else self._copies(len(members))
        self._policies: dict[int, Policy] = dict(zip(rows, players, strict=True))
        for (row, policy), member in zip(self._policies.items(), members, strict=True):
            policy.reset(_member_setup(setup, row, member))

        first, *others = self._policies.values()
        self.inner = first.inner if isinstance(first, IsolatedPolicy) else first
        if any(dict(other.options) != dict(self.options) for other in others):
            raise InputError("decentralised members must all play under the same options")

    def _copies(self, count: int) -> Sequence[Policy]:
        reachable = Reachable(self.original)
        policies = [IsolatedPolicy(self.original, reachable) for _ in range(count)]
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
        columns = {}
        for row, policy in self._policies.items():
            row_info = {key: entry[:, row, None].copy() for key, entry in info.items()}
            actions = policy.act(observations[:, row, None].copy(), row_info)
            # The last axis, if any, is checked with the rest of the actions.
            shape = (len(observations), 1, *_shape_of(actions)[2:])
            owner = f"the actions of member {row}'s copy"
            columns[row] = as_actions(actions, shape, owner).copy()  # The next may reuse the array.
        filler = next(iter(columns.values()))
        return np.concatenate([columns.get(row, filler) for row in range(self._num_rows)], axis=1)

    @property
    def multipliers(self) -> FloatArray | None:  # type: ignore[override]
        """The copies' multipliers side by side, if every member has one."""
        columns = [policy.multipliers for policy in self._policies.values()]
        if self._members is not None or any(column is None for column in columns):
            return None
        return np.column_stack(columns)  # type: ignore[arg-type]


def _shape_of(actions: Any) -> tuple[int, ...]:
    try:
        return np.shape(actions)
    except ValueError:  # They are ragged, which `as_actions` explains.
        return ()


def _member_setup(setup: Setup, row: int, member: int) -> Setup:
    targets = setup.return_on_spend
    return replace(
        setup,
        budgets=setup.budgets[:, row, None].copy(),
        seeds=derive(setup.seeds, member),
        member=member,
        lengths=setup.lengths.copy(),
        return_on_spend=None if targets is None else targets[[row]],
    )


class GamePolicy(PolicyWrapper):
    """A policy under a game's options: any task's, with those that the policy may choose.

    Raises:
        InputError: If the policy asks for an option that conflicts with the task.
    """

    def __init__(self, policy: Policy, game: Game) -> None:
        super().__init__(policy)
        self._game = game
        options_of(innermost(policy), game.options_type)
        try:
            game.options_for(policy.options)
        except TaskConflict as error:
            advice = f"If this is a model, make its environment with task={task_of(game).name!r}"
            raise TaskConflict(f"{error}. {advice}") from None

    @property
    def options(self) -> Mapping[str, Any]:  # type: ignore[override]
        return self._game.options_for(self.inner.options).settings()


def in_seats(policy: Policy, game: Game) -> Policy:
    """Return an entrant for a game's seats: decentralised, if it is one of several members."""
    if isinstance(game.seats, tuple) and (game.shows_every_row or game.size > 1):
        return Decentralised(policy, game.seats)
    return policy


def under_rules(policy: Policy, game: Game) -> Policy:
    """Return an entrant as it plays in a game: decentralised if need be, and under its options."""
    seated = in_seats(policy, game)
    if game.apart and seated is policy:
        seated = Decentralised(policy)
    return GamePolicy(seated, game) if game.task or game.seats else seated


def innermost(policy: Policy) -> Policy:
    """Return the policy inside any wrappers."""
    while isinstance(policy, PolicyWrapper):
        policy = policy.original if isinstance(policy, Decentralised) else policy.inner
    return policy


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
