"""Each advertiser's account of a day, and the score that follows from it."""

import math

import numpy as np
from numpy.typing import NDArray

from copace.envs.arrays import FloatArray
from copace.envs.auctionnet.constants import NUM_SEATS
from copace.envs.jit.compiler import rule

NO_GROUP = -1
NO_RULE = -1

Ledger = NDArray[np.void]
# One record for each day and seat. On a thinned day, amounts are those of the full day.
ACCOUNT = np.dtype(
    [
        ("budget", float),
        ("target", float),  # The highest cost per conversion (CPA) that has no penalty.
        # The day so far.
        ("remaining", float),
        ("conversions", float),
        ("expected_conversions", float),  # The sum of the pValues of its ads that were shown.
        # The last tick.
        ("paid", float),
        ("wins", float),
        ("tick_conversions", float),
        ("tick_expected", float),
        ("tick_chance", float),  # The true mean of tick_conversions, which nobody observes.
        ("mean_bid", float),  # Kept only where is_observed.
        ("stopped_at", np.int64),  # Its first opportunity with no bid, for lack of money.
        # The coming tick.
        ("mean_pvalue", float),  # Kept only where is_observed.
        ("alpha", float),  # It bids alpha * pValue, unless it has a bid_row.
        # Who plays the seat, and how.
        ("rule", np.int16),  # The index of one of the field's rules, or NO_RULE.
        ("group", np.int16),  # Of a group's bids only the highest is forwarded. Or NO_GROUP.
        ("bid_row", np.int16),  # Where its bids for each opportunity are, or -1.
        ("is_observed", np.bool_),
    ],
    align=True,
)


def new_ledger(budgets: FloatArray, targets: FloatArray, num_days: int) -> Ledger:
    """Return the accounts before the first tick, shaped (days, seats)."""
    ledger = np.zeros((num_days, NUM_SEATS), ACCOUNT)
    ledger["budget"] = ledger["remaining"] = budgets
    ledger["target"] = targets
    ledger["rule"] = NO_RULE
    ledger["group"] = NO_GROUP
    ledger["bid_row"] = -1
    return ledger


@rule
def score(conversions: float, cost: float, target: float) -> float:
    """Return AuctionNet's score: conversions * min(1, (target / CPA)^2)."""
    allowed = conversions * target
    if cost <= allowed:
        return conversions
    return conversions * (allowed / cost) * (allowed / cost)


@rule
def _first_likely_count(mean: float) -> tuple[float, float]:
    """Return the least Poisson count worth summing from, and its probability."""
    if mean < 200:  # Beyond 700, exp(-mean) would round to 0.
        return 0.0, math.exp(-mean)
    count = np.floor(mean - 10 * math.sqrt(mean))
    return count, math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))


@rule
def poisson_quantile(mean: float, level: float) -> float:
    """Return the least count at which the Poisson distribution function reaches `level`."""
    if level <= 1 - mean:  # Then it is below exp(-mean) too, which is slower to compute.
        return 0.0
    count, probability = _first_likely_count(mean)
    level -= probability
    while level > 0 and (count < mean or probability > 1e-17):
        count += 1
        probability *= mean / count
        level -= probability
    return count


@rule
def mean_score(conversions: float, mean: float, cost: float, target: float) -> float:
    """Return the mean score after a further Poisson number of conversions with this `mean`."""
    count, probability = _first_likely_count(mean)
    total = 0.0
    while count <= mean or probability > 1e-13:
        total += probability * score(conversions + count, cost, target)
        count += 1
        probability *= mean / count
    return total
