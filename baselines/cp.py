"""Coordinated pacing."""

import numpy as np

from copace.baselines.paced import Paced, by_member
from copace.envs.compiled import Floats, kernel
from copace.envs.engine import Info
from copace.envs.pacing import INNER_BID, MULTIPLIER, paced_bid
from copace.envs.rules import LEADER, affordable, break_ties, enter_bid, start_ranking


@kernel
def elect(
    pacer: Floats, row: int, values: Floats, remaining: Floats, tie_break: Floats, election: Floats
) -> None:
    """Hold the internal auction, on bids paced by `pacer[row]` and capped at what remains."""
    start_ranking(election)
    for member in range(len(values)):
        multipliers, inner_bids = pacer[row, member], pacer[INNER_BID, member]
        for lane in range(len(multipliers)):
            bid = affordable(
                paced_bid(values[member, lane], multipliers[lane]), remaining[member, lane]
            )
            inner_bids[lane] = bid
            enter_bid(election, member, lane, bid)
    break_ties(pacer[INNER_BID], tie_break, election)


@kernel
def elected_bid(pacer: Floats, values: Floats, election: Floats, lane: int) -> tuple[int, float]:
    """Who bids, and how much. If nobody could afford to stand, member 0 bids nothing."""
    leader = int(election[LEADER, lane])
    member = max(leader, 0)
    bid = paced_bid(values[member, lane], pacer[MULTIPLIER, member, lane])
    return member, bid if leader >= 0 else 0.0


@kernel
def _place_elected_bids(pacer: Floats, values: Floats, election: Floats, bids: Floats) -> None:
    for lane in range(bids.shape[1]):
        member, bid = elected_bid(pacer, values, election, lane)
        bids[member, lane] = bid


class CP(Paced):
    """Only the member with the highest paced bid takes part in the auction."""

    rule = "cp"
    _elects_by = MULTIPLIER

    def _bid(self, pacer: Floats, values: Floats, info: Info) -> Floats:
        remaining, tie_break = by_member(info, "remaining_budget"), by_member(info, "tie_break")[0]
        elect(pacer, self._elects_by, values, remaining, tie_break, self._election)
        bids = np.zeros_like(values)
        _place_elected_bids(pacer, values, self._election, bids)
        return bids
