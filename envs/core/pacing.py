"""Adaptive pacing: bid value / (1 + multiplier), and move the multiplier towards the spend target.

It lives here because the market's own rivals pace with it. The baselines build on the same code.
"""

from collections.abc import Sequence

import numpy as np

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.jit.compiler import clip, rule
from copace.envs.scenarios.scenario import Pacing

# Rows of one episode's pacer, shaped (PACER_ROWS, bidders). RHO is the budget per round.
# Only HP has a pseudo multiplier. INNER_BID is a bid in the election of CP and HP.
PACER_ROWS = 6
MULTIPLIER, PSEUDO_MULTIPLIER, RHO, STEP, CAP, INNER_BID = range(PACER_ROWS)


def start_pacer(settings: Sequence[Pacing], budgets: FloatArray, lengths: IntArray) -> FloatArray:
    """Return the pacers before the first round, shaped (PACER_ROWS, bidders, num_envs).

    Args:
        settings: One for each bidder.
        budgets: (bidders, num_envs).
        lengths: (num_envs,), the episodes' real rounds.
    """
    pacer = np.zeros((PACER_ROWS, *budgets.shape))
    pacer[RHO] = budgets / lengths
    for bidder, pacing in enumerate(settings):
        pacer[MULTIPLIER, bidder] = pacer[PSEUDO_MULTIPLIER, bidder] = pacing.initial
        pacer[STEP, bidder] = pacing.step_scale / np.sqrt(lengths)
        pacer[CAP, bidder] = pacing.cap
    return pacer


@rule
def paced_bid(value: float, multiplier: float) -> float:
    """Return the value, shaded by the multiplier."""
    return value / (1 + multiplier)


@rule
def next_multiplier(multiplier: float, step: float, rho: float, paid: float, cap: float) -> float:
    """Return the multiplier after a round: a dual gradient step, kept from 0 to `cap`."""
    return clip(multiplier - step * (rho - paid), 0.0, cap)


@rule
def place_paced_bids(pacer: FloatArray, values: FloatArray, bids: FloatArray) -> None:
    """Write each bidder's paced bid into `bids`."""
    for bidder in range(len(bids)):
        bids[bidder] = paced_bid(values[bidder], pacer[MULTIPLIER, bidder])


@rule
def update_multipliers(pacer: FloatArray, paid: FloatArray) -> None:
    """Move each bidder's multiplier by what it paid in the round."""
    for bidder in range(len(paid)):
        pacer[MULTIPLIER, bidder] = next_multiplier(
            pacer[MULTIPLIER, bidder],
            pacer[STEP, bidder],
            pacer[RHO, bidder],
            paid[bidder],
            pacer[CAP, bidder],
        )
