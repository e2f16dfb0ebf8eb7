"""An estimate of the outside bid's distribution from the coalition's own, censored, results.

A win shows the outside bid as the price. A loss shows only that it was above the bid. The
Kaplan-Meier estimator, on bins that are finer near 0, uses both. The top value is 1.
"""

import numpy as np

from copace.envs.arrays import FloatArray
from copace.envs.jit.compiler import clip, maximum, rule

BINS = 64
# Rows of one episode's model, shaped (MODEL_ROWS, BINS + 1): the prices that were observed in each
# bin, the auctions whose observation ended there, the CDF at each edge, and its integral.
MODEL_ROWS = 4
_PRICES, _EXITS, _CDF, _SURPLUS = range(MODEL_ROWS)
_PRIOR = 0.5  # The weight, in rounds, of the first guess that the outside bid is uniform.


@rule
def _edge(index: int) -> float:
    return (index / BINS) ** 2


@rule
def _bin(amount: float) -> int:
    return min(int(np.sqrt(clip(amount, 0.0, 1.0)) * BINS), BINS - 1)


@rule
def record(model: FloatArray, bid: float, won: bool, price: float) -> None:
    """Add one auction's result to the counts.

    Only bins wholly below the bid count. In the bin that holds the bid, a price above the bid
    would not be observed.
    """
    covered = int(np.sqrt(clip(bid, 0.0, 1.0)) * BINS)
    if won and _bin(price) < covered:
        model[_PRICES, _bin(price)] += 1
        model[_EXITS, _bin(price)] += 1
    elif covered > 0:
        model[_EXITS, covered - 1] += 1


@rule
def refit(model: FloatArray, memory: float) -> None:
    """Rebuild the CDF and its integral, and multiply the counts by `memory`, to forget slowly."""
    at_risk = 0.0
    for index in range(BINS - 1, -1, -1):  # The hazards go in the CDF's row for now.
        at_risk += model[_EXITS, index]
        guess = (_edge(index + 1) - _edge(index)) / (1 - _edge(index))
        model[_CDF, index + 1] = (model[_PRICES, index] + _PRIOR * guess) / (at_risk + _PRIOR)
        model[_PRICES, index] *= memory
        model[_EXITS, index] *= memory
    for index in range(BINS):
        below = model[_CDF, index]
        above = below + (1 - below) * model[_CDF, index + 1]
        model[_CDF, index + 1] = above
        width = _edge(index + 1) - _edge(index)
        model[_SURPLUS, index + 1] = model[_SURPLUS, index] + width * (below + above) / 2


@rule
def chance_and_surplus(model: FloatArray, bid: float) -> tuple[float, float]:
    """Return the chance that `bid` wins, and E[max(bid - outside bid, 0)]."""
    index = _bin(bid)
    width = _edge(index + 1) - _edge(index)
    offset = clip(bid - _edge(index), 0.0, width)
    below = model[_CDF, index]
    chance = below + (model[_CDF, index + 1] - below) * offset / width
    # In a replay a bid can pass the top value. Nothing is known there, so the CDF stays flat.
    beyond = maximum(bid - 1, 0.0)
    return chance, model[_SURPLUS, index] + offset * (below + chance) / 2 + beyond * chance
