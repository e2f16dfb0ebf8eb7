"""Adaptive pacing: bid value / (1 + multiplier), and move the multiplier towards the spend target.

It lives here because the market's own rivals pace with it. The baselines build on the same code.
"""

from collections.abc import Sequence

import numpy as np

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.jit.compiler import clip, rule
from copace.envs.scenarios.scenario import Pacing

# Rows of one episode's pacer, shaped (PACER_ROWS, bidders). Only HP has a pseudo multiplier.
PACER_ROWS = 6
MULTIPLIER, PSEUDO_MULTIPLIER, RHO, STEP, CAP, INNER_BID = range(PACER_ROWS)


def start_pacer(settings: Sequence[Pacing], budgets: FloatArray, lengths: IntArray) -> FloatArray:
    """`settings` has one a bidder, `budgets` is (bidders, lanes), and `lengths` (lanes,)."""
    pacer = np.zeros((PACER_ROWS, *budgets.shape))
    pacer[RHO] = budgets / lengths
    for bidder, pacing in enumerate(settings):
        pacer[MULTIPLIER, bidder] = pacer[PSEUDO_MULTIPLIER, bidder] = pacing.initial
        pacer[STEP, bidder] = pacing.step_scale / np.sqrt(lengths)
        pacer[CAP, bidder] = pacing.cap
    return pacer


@rule
def paced_bid(value: float, multiplier: float) -> float:
    return value / (1 + multiplier)


@rule
def next_multiplier(multiplier: float, step: float, rho: float, paid: float, cap: float) -> float:
    return clip(multiplier - step * (rho - paid), 0.0, cap)


@rule
def place_paced_bids(pacer: FloatArray, values: FloatArray, bids: FloatArray) -> None:
    for bidder in range(len(bids)):
        bids[bidder] = paced_bid(values[bidder], pacer[MULTIPLIER, bidder])


@rule
def update_multipliers(pacer: FloatArray, paid: FloatArray) -> None:
    for bidder in range(len(paid)):
        step, rho, cap = pacer[STEP, bidder], pacer[RHO, bidder], pacer[CAP, bidder]
        moved = next_multiplier(pacer[MULTIPLIER, bidder], step, rho, paid[bidder], cap)
        pacer[MULTIPLIER, bidder] = moved
