"""Adaptive pacing: bid value / (1 + multiplier), and move the multiplier towards the spend target.

It lives here because the market's own rivals pace with it. The baselines build on the same code.
"""

import math
from collections.abc import Sequence

import numpy as np

from copace.envs.compiled import Floats, clip, kernel
from copace.envs.scenario import Pacing

# Rows of a pacer's state, shaped (PACER_ROWS, bidders, lanes). Only HP has a pseudo multiplier.
PACER_ROWS = 6
MULTIPLIER, PSEUDO_MULTIPLIER, RHO, STEP, CAP, INNER_BID = range(PACER_ROWS)


def start_pacer(settings: Sequence[Pacing], budgets: Floats, horizon: int) -> Floats:
    """`settings` has one entry a bidder."""
    pacer = np.zeros((PACER_ROWS, *budgets.shape))
    pacer[RHO] = budgets / horizon
    for bidder, pacing in enumerate(settings):
        pacer[MULTIPLIER, bidder] = pacer[PSEUDO_MULTIPLIER, bidder] = pacing.initial
        pacer[STEP, bidder] = pacing.step_scale / math.sqrt(horizon)
        pacer[CAP, bidder] = pacing.cap
    return pacer


@kernel
def paced_bid(value: float, multiplier: float) -> float:
    return value / (1 + multiplier)


@kernel
def next_multiplier(multiplier: float, step: float, rho: float, paid: float, cap: float) -> float:
    return clip(multiplier - step * (rho - paid), 0.0, cap)


@kernel
def place_paced_bids(pacer: Floats, values: Floats, bids: Floats) -> None:
    for bidder in range(len(bids)):
        multipliers = pacer[MULTIPLIER, bidder]
        for lane in range(len(multipliers)):
            bids[bidder, lane] = paced_bid(values[bidder, lane], multipliers[lane])


@kernel
def update_multipliers(pacer: Floats, paid: Floats) -> None:
    for bidder in range(len(paid)):
        multipliers, step = pacer[MULTIPLIER, bidder], pacer[STEP, bidder]
        rho, cap = pacer[RHO, bidder], pacer[CAP, bidder]
        for lane in range(len(multipliers)):
            multipliers[lane] = next_multiplier(
                multipliers[lane], step[lane], rho[lane], paid[bidder, lane], cap[lane]
            )
