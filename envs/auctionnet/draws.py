"""A day's random numbers. All are functions of the day's key, and so of (seed, day).

A full day needs 24 million normal draws for its pValues. They are read from one shuffled table of
the normal distribution's quantiles: for each block of opportunities, each advertiser reads a run of
entries from a random offset. The advertisers' draws for an opportunity are thus exactly
independent, and one vector load fetches eight or sixteen of them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from copace.envs.arrays import FloatArray, IntArray, KeyArray
from copace.envs.auctionnet.constants import (
    CATEGORY_SIZE,
    FULL_DAY,
    NUM_SEATS,
    NUM_TICKS,
    PROFILE,
    PVALUE_PERIOD,
    TRAFFIC_PERIOD,
)
from copace.envs.jit.compiler import kernel, rule
from copace.envs.sampling.hashing import splitmix

Float32Array = NDArray[np.float32]

BLOCK = 128  # Opportunities that are cleared together. The draws depend on it.
TABLE_SIZE = 1 << 16
# What a random word is for.
MARKET, SPREAD, OFFSETS, AUCTION, CONVERSIONS = range(5)


def _shuffled_normals() -> Float32Array:
    order = splitmix(np.zeros(1, np.uint64), np.arange(TABLE_SIZE, dtype=np.uint64)).argsort()
    table = special.ndtri((order + 0.5) / TABLE_SIZE).astype(np.float32)
    return np.concatenate([table, table[: 2 * BLOCK]])  # A run may pass the end.


NORMALS = _shuffled_normals()


class DayDraws(NamedTuple):
    """The markets of a batch of days. Only `played` depends on the thinning."""

    keys: KeyArray  # (days,)
    traffic: IntArray  # (days, ticks): the opportunities of the full day
    played: IntArray  # (days, ticks): those that are played
    means: Float32Array  # (days, periods, seats): of pValues, before they are clipped at 0
    spreads: Float32Array  # (days, ticks, seats): their standard deviation over that mean
    sigma_levels: Float32Array  # (days, seats): the usual pValueSigma over pValue
    biases: Float32Array  # (days, seats): the true chance is pValue + bias * pValueSigma
    chance_factors: FloatArray  # (days, seats): the mean of that chance over pValue
    normals: Float32Array


@rule
def random_word(key: np.uint64, purpose: int, tick: int, seat: int, index: int) -> np.uint64:
    """Return 64 random bits. Different arguments give independent words."""
    counter = np.uint64(((index * 64 + tick) * 64 + seat) * 8 + purpose)
    return splitmix(key, counter)  # type: ignore[arg-type, return-value]


@rule
def to_uniform(word: np.uint64) -> float:
    """Return a number strictly between 0 and 1."""
    return (np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52


@rule
def to_offset(word: np.uint64, part: int) -> np.uint64:
    """Return a place in the table of normals. A word has four independent parts."""
    return (word >> np.uint64(16 * part)) & np.uint64(TABLE_SIZE - 1)


@rule
def pvalue_of(mean: np.float32, deviation: np.float32, normal: np.float32) -> np.float32:
    """Return a pValue. The limit on the market's mean keeps it, and the true chance, below 1."""
    pvalue = mean + deviation * normal
    return pvalue if pvalue > np.float32(0) else np.float32(0)


@rule
def sigma_ratio_of(level: np.float32, normal: np.float32) -> np.float32:
    """Return pValueSigma over pValue."""
    ratio = abs(level + (level * np.float32(0.5)) * normal)
    return ratio if ratio < np.float32(0.3) else np.float32(0.3)


@rule
def _within_range(spread: float) -> float:
    return 0.1 if spread < 0 else min(spread, 1.0)


@kernel
def _draw_spreads(
    keys: KeyArray, levels: FloatArray, normals: Float32Array, out: Float32Array
) -> None:
    for day in range(len(keys)):
        for seat in range(NUM_SEATS):
            level = _within_range(levels[day, seat])
            for tick in range(NUM_TICKS):
                normal = normals[to_offset(random_word(keys[day], SPREAD, tick, seat, 0), 0)]
                out[day, tick, seat] = _within_range(level + 0.2 * level * normal)


def draw_days(keys: KeyArray, mean_pvalue: float, opportunities: int) -> DayDraws:
    """Draw the market of each day, to be played with about `opportunities` opportunities."""
    keys = np.array(keys)

    def uniforms(index: int, rows: int, columns: int = NUM_SEATS) -> FloatArray:
        row, column = np.ogrid[:rows, :columns]
        return to_uniform(random_word(keys[:, None, None], MARKET, row, column, index))  # type: ignore

    factors = 0.6 + 0.8 * uniforms(0, NUM_TICKS // TRAFFIC_PERIOD, 1)[..., 0]
    shares = PROFILE * factors.repeat(TRAFFIC_PERIOD, axis=1)
    shares /= shares.sum(axis=1, keepdims=True)

    periods = NUM_TICKS // PVALUE_PERIOD
    category_factors = 0.3 + 1.4 * uniforms(1, periods, NUM_SEATS // CATEGORY_SIZE)
    seat_factors = 0.5 + uniforms(2, periods)
    seat_factors[..., ::CATEGORY_SIZE] = 1
    means = mean_pvalue * category_factors.repeat(CATEGORY_SIZE, axis=2) * seat_factors

    spread_draws, sigma_draws, below, above = uniforms(3, 4).transpose(1, 0, 2)
    spreads = np.empty((len(keys), NUM_TICKS, NUM_SEATS), np.float32)
    _draw_spreads(keys, 0.5 + 0.1 * special.ndtri(spread_draws), NORMALS, spreads)
    sigma_levels = np.abs(0.15 + 0.06 * special.ndtri(sigma_draws))
    sigma_levels[sigma_levels > 0.3] = 0.2
    biases = truncated_normal_mean(-2 * below, 2 * above)
    return DayDraws(
        keys=keys,
        traffic=np.ceil(shares * FULL_DAY).astype(np.int64),
        played=np.ceil(shares * opportunities).astype(np.int64),
        means=means.astype(np.float32),
        spreads=spreads,
        sigma_levels=sigma_levels.astype(np.float32),
        biases=biases.astype(np.float32),
        chance_factors=1 + biases * mean_sigma_ratio(sigma_levels),
        normals=NORMALS,
    )


def truncated_normal_mean(low: FloatArray, high: FloatArray) -> FloatArray:
    """Return the mean of a standard normal that is truncated to [low, high].

    AuctionNet draws each ad's chance of converting from such a distribution, and then tosses a coin
    with it. Nobody sees the chance, so one toss with its mean has the same distribution.
    """
    densities = np.expm1(-(low**2) / 2) - np.expm1(-(high**2) / 2)
    return densities / np.sqrt(2 * np.pi) / (special.ndtr(high) - special.ndtr(low))


def mean_sigma_ratio(levels: FloatArray) -> FloatArray:
    """Return the mean of `sigma_ratio_of` over its normal draw."""

    def mean_excess(threshold: FloatArray | float) -> FloatArray:
        """Return E[max(z - threshold, 0)] for a standard normal z."""
        density = np.exp(-np.square(threshold) / 2) / np.sqrt(2 * np.pi)
        return density - threshold * special.ndtr(-threshold)

    # In standard deviations, the ratio is |2 + z|, less whatever is beyond the cap on either side.
    cap = 0.3 / (levels / 2)
    return levels / 2 * (2 + 2 * mean_excess(2.0) - mean_excess(cap - 2) - mean_excess(cap + 2))


@kernel
def draw_pvalues(draws: DayDraws, day: int, tick: int, seat: int, out: FloatArray) -> None:
    """Fill `out`, shaped (opportunities, 2), with a seat's pValues and pValueSigmas in a tick."""
    mean = draws.means[day, tick // PVALUE_PERIOD, seat]
    deviation = mean * draws.spreads[day, tick, seat]
    for first in range(0, len(out), BLOCK):
        word = random_word(draws.keys[day], OFFSETS, tick, seat, first // BLOCK)
        for_pvalues = draws.normals[to_offset(word, 0) :]
        for_sigmas = draws.normals[to_offset(word, 1) :]
        for index in range(min(BLOCK, len(out) - first)):
            pvalue = pvalue_of(mean, deviation, for_pvalues[index])
            ratio = sigma_ratio_of(draws.sigma_levels[day, seat], for_sigmas[index])
            out[first + index, 0] = pvalue
            out[first + index, 1] = pvalue * ratio


@rule
def sum_pvalues(draws: DayDraws, day: int, tick: int, seat: int, count: int) -> float:
    """Return the sum of a seat's first `count` pValues in a tick, to six digits."""
    # The compiler may reorder a sum of integers, and so vectorise it, but not one of floats.
    unit = np.float32(1 << 24)
    deviation = unit * draws.spreads[day, tick, seat]
    total = 0
    for first in range(0, count, BLOCK):
        word = random_word(draws.keys[day], OFFSETS, tick, seat, first // BLOCK)
        normals = draws.normals[to_offset(word, 0) :]
        for index in range(min(BLOCK, count - first)):
            total += int(np.int32(pvalue_of(unit, deviation, normals[index])))
    return total / float(unit) * float(draws.means[day, tick // PVALUE_PERIOD, seat])
