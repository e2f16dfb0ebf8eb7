"""Decentralised execution: each member has its own copy of the policy, and gets only its row."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from copace.agents.copies.copier import Copier, Method, Trial, Undecided, doubt_note, thaw
from copace.agents.copies.frozen import Frozen
from copace.agents.copies.probe import Probe
from copace.agents.copies.reachable import Reachable
from copace.agents.policy import Policy, PolicyWrapper, Setup, options_of, own_row, own_setup
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.actions import as_actions
from copace.envs.errors import InputError, TaskConflict
from copace.envs.game import Game
from copace.envs.tasks.builtin import task_of

_ADVICE = (
    "Write a Policy class that keeps its memory in its own attributes, and makes it in reset()"
)


class Copied(PolicyWrapper):
    """Plays a copy of a policy, which is made and checked at the first reset.

    Args:
        policy: The policy, which is kept as `original`.
        game: That which it plays.
        is_alone: Whether the original plays no other seat. The copy then draws what it would, and
            if there is no true copy, the original itself is played.

    Attributes:
        shared: After `reset`, the names of whatever copies share, as it cannot be copied.
        doubt: After `reset`, why the copies could not be checked, or "".
    """

    def __init__(self, policy: Policy, game: Game, is_alone: bool = False) -> None:
        super().__init__(policy)
        self.original = policy
        self._rules = game.with_others(game.default_others) if game.seats else game
        self._is_alone = is_alone
        self._methods: Sequence[Method] | None = None  # Those that are left after the check.
        self._copies = _Copies()
        self.shared: list[str] = []
        self.doubt = ""

    @property
    def inner(self) -> Policy:
        return next(iter(self._copies.values()), self.original)

    @inner.setter
    def inner(self, policy: Policy) -> None:
        self.original = policy

    @property
    def label(self) -> str:  # type: ignore[override]
        """The policy's label, and what is not known of its copies."""
        sharing = self.shared and f"members share what cannot be copied ({', '.join(self.shared)})"
        notes = [self.inner.label, sharing or doubt_note(self.doubt)]
        return "; ".join(dict.fromkeys(part for note in notes for part in note.split("; ") if part))

    def reset(self, setup: Setup) -> None:
        if not self._copies:
            members = None if setup.member is None else {0: setup.member}
            copier = self._copier(Probe(self._rules, setup.budgets.shape, members))
            seeds = None if self._is_alone else setup.seeds
            self._copies[0] = copier.copy(seeds) if copier.mould else self.original
        self.inner.reset(setup)

    def _copier(self, probe: Probe) -> Copier:
        """Return what copies the original as it is now. Without a mould, that plays itself."""
        if self._methods is not None:
            return Copier(self.original, None, self._methods)
        copier = Copier(self.original, probe.play)
        if not copier.mould and copier.has_memory:
            if not self._is_alone:
                raise InputError(f"the policy needs to be copied, but {copier.failure}. {_ADVICE}")
            warnings.warn(f"The policy is played itself, since {copier.failure}.", stacklevel=2)
        self._methods = copier.methods if copier.mould else ()
        self.doubt = copier.doubt
        return copier


class _Copies(dict[int, Policy]):
    """A deep copy or a pickle of these needs their own code too, to go on as they would."""

    def __deepcopy__(self, memo: object) -> "_Copies":
        return _Copies(Copier(dict(self), None).copy())

    def __reduce__(self) -> tuple[Any, ...]:
        return _thaw_copies, (Frozen(Reachable(dict(self)), all_classes=False),)


def _thaw_copies(frozen: Frozen) -> _Copies:
    return _Copies(thaw(frozen))


class Decentralised(Copied):
    """Plays each member with its own copy of a policy, made afresh for each batch of episodes.

    Args:
        policy: The policy.
        game: That which it plays.
        members: The only members that it plays. If it gets every member's row, its actions in the
            others mean nothing. A single member is played by the policy itself.
    """

    def __init__(self, policy: Policy, game: Game, members: Sequence[int] | None = None) -> None:
        super().__init__(policy, game)
        self._members = members

    def reset(self, setup: Setup) -> None:
        """Copy the policy for each member, and tell each copy of its own member alone."""
        self._num_rows = len(setup.budgets.T)
        members = range(self._num_rows) if self._members is None else self._members
        rows = members if len(members) < self._num_rows else range(self._num_rows)
        by_row = dict(zip(rows, members, strict=True))
        setups = {row: own_setup(setup, row, member) for row, member in by_row.items()}
        if self._members is not None and len(members) == 1:
            self._copies = _Copies.fromkeys(rows, self.original)  # type: ignore[assignment]
        else:
            self._copies = self._copy_for(Probe(self._rules, setup.budgets.shape, by_row), setups)
        for row, policy in self._copies.items():
            policy.reset(setups[row])
        if any(dict(other.options) != dict(self.options) for other in self._copies.values()):
            raise InputError("decentralised members must all play under the same options")

    def _copy_for(self, probe: Probe, setups: Mapping[int, Setup]) -> _Copies:
        is_first = self._methods is None
        copier = self._copier(probe)

        def new_copies() -> Any:
            return {
                row: copier.copy(setup.seeds) if copier.mould else self.original
                for row, setup in setups.items()
            }

        self.shared = copier.shared
        if self.shared:
            warnings.warn(
                f"each member needs its own copy of the policy, but {', '.join(self.shared)} "
                f"cannot be copied, so execution is not known to be decentralised. {_ADVICE}",
                stacklevel=2,
            )
        elif is_first and not (copier.reachable.is_ours or self.doubt):
            try:
                if not probe.sees_only_itself(Trial(copier.reachable), new_copies):
                    raise InputError(
                        "execution is decentralised, but a member's actions change with the "
                        f"others' rows, through memory that cannot be copied. {_ADVICE}"
                    )
            except Undecided as reason:
                self.doubt = str(reason)
        return _Copies(new_copies())

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Return each copy's action for its own member's observations and info."""
        columns = {}
        for row, policy in self._copies.items():
            actions = policy.act(*own_row(observations, info, row))
            # The last axis, if any, is checked with the rest of the actions.
            shape = (len(observations), 1, *_shape_of(actions)[2:])
            owner = f"the actions of member {row}'s copy"
            columns[row] = as_actions(actions, shape, owner).copy()  # The next may reuse the array.
        filler = next(iter(columns.values()))
        return np.concatenate([columns.get(row, filler) for row in range(self._num_rows)], axis=1)

    @property
    def multipliers(self) -> FloatArray | None:  # type: ignore[override]
        """The copies' multipliers side by side, if every member has one."""
        columns = [policy.multipliers for policy in self._copies.values()]
        if self._members is not None or any(column is None for column in columns):
            return None
        return np.column_stack(columns)  # type: ignore[arg-type]


def _shape_of(actions: Any) -> tuple[int, ...]:
    try:
        return np.shape(actions)
    except ValueError:  # They are ragged, which `as_actions` explains.
        return ()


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
        return Decentralised(policy, game, game.seats)
    return policy


def under_rules(policy: Policy, game: Game) -> Policy:
    """Return an entrant as it plays in a game: decentralised if need be, and under its options."""
    seated = in_seats(policy, game)
    if game.apart and seated is policy:
        seated = Decentralised(policy, game)
    return GamePolicy(seated, game) if game.task or game.seats else seated


def innermost(policy: Policy) -> Policy:
    """Return the policy inside any wrappers."""
    while isinstance(policy, PolicyWrapper):
        policy = policy.original if isinstance(policy, Copied) else policy.inner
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
