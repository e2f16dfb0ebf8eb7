"""Coordinated pacing."""

import numpy as np

from copace.agents.policy import Setup
from copace.baselines.pacing.base import PacingPolicy
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.pacing import INNER_BID, MULTIPLIER, paced_bid
from copace.envs.core.rules import Ranking, affordable, rank
from copace.envs.jit.compiler import kernel, rule
from copace.envs.jit.simd import where


@rule
def elect_and_bid(
    pacer: FloatArray,
    row: int,
    values: FloatArray,
    remaining: FloatArray,
    tie_break: float,
    bids: FloatArray,
) -> Ranking:
    """Hold the internal auction, on bids paced by `pacer[row]`. Only its leader bids outside."""
    for member in range(len(values)):
        inner_bid = paced_bid(values[member], pacer[row, member])
        pacer[INNER_BID, member] = affordable(inner_bid, remaining[member])
    election = rank(pacer[INNER_BID], tie_break)
    leader, value, multiplier = election[2], 0.0, 0.0
    for member in range(len(values)):
        value = where(leader == member, values[member], value)
        multiplier = where(leader == member, pacer[MULTIPLIER, member], multiplier)
    bid = paced_bid(value, multiplier)
    for member in range(len(values)):
        bids[member] = where(leader == member, bid, 0.0)
    return election


@kernel
def _bid_in_each(
    pacer: FloatArray, row: int, seen: FloatArray, elections: FloatArray, bids: FloatArray
) -> None:
    for episode in range(len(bids)):
        values, remaining, tie_break = seen[0, episode], seen[1, episode], seen[2, episode, 0]
        elections[episode, 0], elections[episode, 1], elections[episode, 2] = elect_and_bid(
            pacer[:, :, episode], row, values, remaining, tie_break, bids[episode]
        )


class CP(PacingPolicy):
    """Only the member with the highest paced bid takes part in the auction."""

    rule = "cp"
    _elects_by = MULTIPLIER

    def reset(self, setup: Setup) -> None:
        super().reset(setup)
        self._elections = np.zeros((len(setup.budgets), 3))

    def _bid(self, pacer: FloatArray, info: Info, bids: FloatArray) -> None:
        seen = self._read(info, "value", "remaining_budget", "tie_break")
        _bid_in_each(pacer, self._elects_by, seen, self._elections, bids)
