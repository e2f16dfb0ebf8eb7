"""What a policy did in some episodes. Tables, pages and files only format this."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from copace.envs.arrays import FloatArray, Info, IntArray

Figures = dict[str, FloatArray]
_CHECKPOINTS = 100


def checkpoint_rounds(horizon: int) -> IntArray:
    """Return the numbers of rounds played at which curves are read. The last is the horizon."""
    numbers = np.arange(1, _CHECKPOINTS + 1)
    return np.unique((numbers * horizon + _CHECKPOINTS - 1) // _CHECKPOINTS)


@dataclass(frozen=True)
class Results:
    """Named arrays, which each game's `measure` makes. docs/metrics.md defines every name.

    Attributes:
        value: The value that each member has won in all, shaped (episodes, members).
        spend: What each has spent in all, with the same shape.
        members: Each member's metrics, with the same shape.
        team: The metrics of all members together, each shaped (episodes,).
        sums: Sums over the episodes. A curve is shaped (checkpoints, members).
        description: What the policy was given: its `options`, `label` and `apart`, and in some
            seats of a market whose options differ from its own, `seat_options`. A baseline that
            ignores all but each member's own features has `reads_own_features`.
    """

    value: FloatArray
    spend: FloatArray
    members: Figures
    team: Figures
    sums: Figures = field(default_factory=dict)
    description: dict[str, Any] = field(default_factory=dict)

    @property
    def utility(self) -> FloatArray:
        """The value won less the spend, shaped (episodes, members)."""
        return self.value - self.spend


def stack_figures(parts: Sequence[Figures]) -> Figures:
    """Return the figures that all parts have, each with a new first axis over the parts."""
    names = [name for name in parts[0] if all(name in part for part in parts)]
    return {name: np.array([part[name] for part in parts]) for name in names}


def join_batches(batches: Sequence[Results]) -> Results:
    """Return the results of several batches of episodes as one."""

    def join(parts: list[Figures]) -> Figures:
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    sums = stack_figures([batch.sums for batch in batches])
    return Results(
        value=np.concatenate([batch.value for batch in batches]),
        spend=np.concatenate([batch.spend for batch in batches]),
        members=join([batch.members for batch in batches]),
        team=join([batch.team for batch in batches]),
        sums={name: parts.sum(axis=0) for name, parts in sums.items()},
    )


class ReferenceValues(NamedTuple):
    """What theory says of some episodes, per round. Each is None where it says nothing."""

    bounds: FloatArray | None = None  # (episodes,): an upper bound on the market's objective
    ip_utility: FloatArray | None = None  # (episodes, members): at IP's equilibrium
    notes: Sequence[str] = ()  # What a reader must know, such as why one is missing.


class Trajectory(NamedTuple):
    """One member's episode. Observations and infos have one entry more than there are steps."""

    episode: int
    member: int
    observations: FloatArray
    actions: FloatArray
    rewards: FloatArray
    infos: Info

    @property
    def terminations(self) -> FloatArray:
        """Shaped (steps,), and true in the last step alone."""
        return np.arange(len(self.rewards)) == len(self.rewards) - 1
