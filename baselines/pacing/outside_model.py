"""An estimate of the outside bid's distribution from the coalition's own, censored, results.

A win shows the outside bid as the price. A loss shows only that it was above the bid. The
Kaplan-Meier estimator, on bins that are finer near 0, uses both. The top value is 1.
"""

import numpy as np

from copace.envs.arrays import FloatArray
from copace.envs.core.rules import one_if
from copace.envs.jit.compiler import clip, maximum, minimum, pack, rule, where

BINS = 64
# Rows of one episode's model, shaped (MODEL_ROWS, BINS + 1): the prices that were observed in each
# bin, the auctions whose observation ended there, the CDF at each edge, and its integral.
MODEL_ROWS = 4
_PRICES, _EXITS, _CDF, _INTEGRAL = range(MODEL_ROWS)
# Rows of the queries to `look_up`. The last two are working space.
QUERY_ROWS = 5
AMOUNT, CHANCE, SURPLUS, _BIN, _BELOW = range(QUERY_ROWS)
_PRIOR = 0.5  # The weight, in rounds, of the first guess that the outside bid is uniform.


@rule
def _edge(index: float) -> float:
    return (index / BINS) * (index / BINS)


@rule
def _bin(amount: float) -> float:
    return minimum(np.floor(np.sqrt(clip(amount, 0.0, 1.0)) * BINS), BINS - 1.0)


@rule
def record(model: FloatArray, bid: float, won: bool, price: float) -> None:
    """Add one auction's result to the counts.

    Only bins wholly below the bid count. In the bin that holds the bid, a price above the bid
    would not be observed.
    """
    covered = int(np.sqrt(clip(bid, 0.0, 1.0)) * BINS)
    # With no branch, so that the processor can fetch several episodes' counts at once.
    price_bin = _bin(price)
    is_seen = won & (price_bin < covered)
    model[_PRICES, int(price_bin)] += one_if(is_seen)
    model[_EXITS, int(where(is_seen, price_bin, max(covered - 1, 0)))] += one_if(covered > 0)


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
        model[_INTEGRAL, index + 1] = model[_INTEGRAL, index] + width * (below + above) / 2


@rule
def look_up(models: FloatArray, queries: FloatArray) -> None:
    """Fill in each bid's chance to win, and its E[max(bid - outside bid, 0)].

    `models` is (MODEL_ROWS, BINS + 1, WIDTH), and `queries` is (QUERY_ROWS, bids, WIDTH).
    """
    for column in range(queries.shape[1]):
        for lane in range(queries.shape[2]):
            queries[_BIN, column, lane] = _bin(queries[AMOUNT, column, lane])
    for column in range(queries.shape[1]):
        for lane in range(queries.shape[2]):
            # Unsigned, so that no test for a negative index is compiled.
            index = np.uint64(np.int64(queries[_BIN, column, lane]))
            queries[_BELOW, column, lane] = models[_CDF, index, lane]
            queries[CHANCE, column, lane] = models[_CDF, index + np.uint64(1), lane]
            queries[SURPLUS, column, lane] = models[_INTEGRAL, index, lane]
    query = pack(queries, 0)
    for column in range(queries.shape[1]):
        bid = query[AMOUNT, column]
        edge = _edge(query[_BIN, column])
        width = _edge(query[_BIN, column] + 1) - edge
        offset = clip(bid - edge, 0.0, width)
        below = query[_BELOW, column]
        chance = below + (query[CHANCE, column] - below) * offset / width
        # In a replay a bid can pass the top value. Nothing is known there, so the CDF stays flat.
        beyond = maximum(bid - 1, 0.0)
        query[CHANCE, column] = chance
        query[SURPLUS, column] = (
            query[SURPLUS, column] + offset * (below + chance) / 2 + beyond * chance
        )
