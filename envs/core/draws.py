"""Every random number of an episode, as a pure function of (seed, episode index, round).

A "lane" is one episode of a batch. Lanes are the last axis of every array, so that the compiled
loops run over them with SIMD.
"""

from collections.abc import Iterable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from copace.envs import limits
from copace.envs.arrays import Floats, Keys
from copace.envs.core.compiled import clip, kernel
from copace.envs.scenarios.cdf import Cdf, portable, tabulate
from copace.envs.scenarios.distributions import Constant, Kind
from copace.envs.scenarios.scenario import Scenario, each

# Rows of one round's draws. The members' values start at VALUES, and the rivals' follow them.
OUTSIDE, TIE_BREAK, VALUES = range(3)

# Evaluation plays episodes 0, 1, ... These ranges are out of its reach, whatever the seed.
TRAINING_EPISODES, VALIDATION_EPISODES, TUNING_EPISODES = (n << 56 for n in (1, 2, 3))

_STREAMS = 4096  # Hash counters a round: one for each row, and the two below.
_COMMON_FACTOR, _POLICY = _STREAMS - 1, _STREAMS - 2
_BEFORE_PLAY = -1  # The round in which budgets are drawn.
_CELLS = 2048
_CELL_TOLERANCE = 1e-4  # As a share of the distribution's range.
_NORMAL_REACH = 6.0


class Sampler(NamedTuple):
    """A scenario's distributions, laid out for the compiled code."""

    cells: Floats  # (tables, 2, _CELLS): intercept and slope, or NaN where no line will do
    knots: Floats  # (2, n): every table's points and probabilities, end to end
    tables: NDArray[np.int64]  # (rows, 3): a row's table, first knot and end knot
    drift: Floats  # (2, horizon) factors on the outside bid and on values, or empty
    trace: Floats  # (horizon, K + 1), or empty
    normal_cdf: Floats  # (n,) on an even grid, or empty if values are independent
    correlation: float
    members: int


@kernel
def _mix(word: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def _hash(key: np.uint64, counter: np.uint64) -> np.uint64:
    return _mix(key + (counter + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15))


@kernel
def fill_uniform(keys: Keys, round_index: int, stream: int, out: Floats) -> None:
    """One number a lane, strictly between 0 and 1."""
    counter = np.uint64((round_index + 1) * _STREAMS + stream)
    for lane in range(len(keys)):
        out[lane] = (np.int64(_hash(keys[lane], counter) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def _derive_keys(parents: Keys, counters: Keys, out: Keys) -> None:
    for lane in range(len(out)):
        out[lane] = _hash(_hash(parents[lane], np.uint64(0)), counters[lane])


def episode_keys(seeds: int | list[int], episodes: Iterable[int]) -> Keys:
    counters = np.fromiter(episodes, np.uint64)
    each_seed = seeds if isinstance(seeds, list) else [seeds]
    parents = np.array([limits.check_seed(seed) for seed in each_seed], np.uint64)
    keys = np.empty_like(counters)
    _derive_keys(np.resize(parents, len(counters)), counters, keys)
    return keys


def policy_seeds(keys: Keys) -> Keys:
    """Seeds for a policy's own randomness, unrelated to the auctions'."""
    seeds = np.empty_like(keys)
    _derive_keys(keys, np.full_like(keys, _POLICY), seeds)
    return seeds


@kernel
def _search_quantile(knots: Floats, low: int, end: int, probability: float) -> float:
    high = end - 1
    while high - low > 1:
        middle = (low + high) // 2
        if knots[1, middle] <= probability:
            low = middle
        else:
            high = middle
    share = (probability - knots[1, low]) / (knots[1, high] - knots[1, low])
    return clip(
        knots[0, low] + share * (knots[0, high] - knots[0, low]), knots[0, low], knots[0, high]
    )


@kernel
def _to_quantiles(sampler: Sampler, row: int, numbers: Floats) -> None:
    """Turn uniform numbers into draws from a row's distribution, in place."""
    cells = sampler.cells[sampler.tables[row, 0]]
    for lane in range(len(numbers)):
        probability = numbers[lane]
        cell = np.uint64(np.int64(probability * _CELLS))  # Unsigned: no check for a negative index.
        draw = cells[0, cell] + probability * cells[1, cell]
        if draw != draw:
            first, end = sampler.tables[row, 1], sampler.tables[row, 2]
            draw = _search_quantile(sampler.knots, first, end, probability)
        numbers[lane] = draw


@kernel
def _correlate(sampler: Sampler, common: Floats, uniforms: Floats) -> None:
    """Tie uniform numbers to a common standard normal factor, keeping them uniform."""
    _to_quantiles(sampler, TIE_BREAK, uniforms)
    table, last = sampler.normal_cdf, len(sampler.normal_cdf) - 1
    shared, own = np.sqrt(sampler.correlation), np.sqrt(1 - sampler.correlation)
    for lane in range(len(uniforms)):
        normal = shared * common[lane] + own * uniforms[lane]
        position = clip((normal / _NORMAL_REACH + 1) / 2 * last, 0.0, last - 1e-6)
        knot = int(position)
        uniforms[lane] = table[knot] + (position - knot) * (table[knot + 1] - table[knot])


@kernel
def draw_round(sampler: Sampler, keys: Keys, round_index: int, out: Floats) -> None:
    """Fill `out`, shaped (rows, lanes), with one round's draws. It may have lanes to spare."""
    first_rival = VALUES + sampler.members
    correlated = len(sampler.normal_cdf) > 0
    if correlated:  # Until the end, the tie-break's row holds the common factor.
        fill_uniform(keys, round_index, _COMMON_FACTOR, out[TIE_BREAK])
        _to_quantiles(sampler, TIE_BREAK, out[TIE_BREAK][: len(keys)])
    for row in range(len(out)):
        numbers = out[row][: len(keys)]
        if row == TIE_BREAK:
            continue
        if row < first_rival and len(sampler.trace):
            column = sampler.members if row == OUTSIDE else row - VALUES
            for lane in range(len(keys)):
                numbers[lane] = sampler.trace[round_index, column]
            continue
        fill_uniform(keys, round_index, row, numbers)
        is_member = VALUES <= row < first_rival
        if correlated and is_member:
            _correlate(sampler, out[TIE_BREAK], numbers)
        _to_quantiles(sampler, row, numbers)
        if len(sampler.drift):
            factor = sampler.drift[1 if is_member else 0, round_index]
            for lane in range(len(keys)):
                numbers[lane] *= factor
    fill_uniform(keys, round_index, TIE_BREAK, out[TIE_BREAK])


@kernel
def draw_rounds(sampler: Sampler, keys: Keys, first_round: int, out: Floats) -> None:
    """Fill `out`, shaped (rounds, rows, lanes)."""
    for offset in range(len(out)):
        draw_round(sampler, keys, first_round + offset, out[offset])


@lru_cache(maxsize=64)
def _cells(cdf: Cdf) -> Floats:
    """Straight lines through the quantile function, so that most draws need no search."""
    edges = cdf.quantile(np.arange(_CELLS + 1) / _CELLS)
    slopes = np.diff(edges) * _CELLS
    cells = np.array([edges[:-1] - slopes * np.arange(_CELLS) / _CELLS, slopes])
    position = cdf.probabilities * _CELLS
    cell = np.minimum(position.astype(int), _CELLS - 1)
    error = np.abs(cells[0, cell] + cdf.probabilities * cells[1, cell] - cdf.points)
    unfit = error > _CELL_TOLERANCE * (cdf.high - cdf.low)
    # The edge of an atom, of a gap or of the support is never smoothed over.
    breaks = (np.diff(cdf.points) == 0) | (np.diff(cdf.probabilities) == 0)
    unfit[1:] |= breaks
    unfit[:-1] |= breaks
    unfit[-1] = True
    cells[:, cell[unfit]] = np.nan
    cells[:, np.maximum(np.ceil(position[unfit]).astype(int) - 1, 0)] = np.nan
    return cells


@cache
def _standard_normal() -> Cdf:
    return tabulate(special.ndtr, -_NORMAL_REACH, _NORMAL_REACH)


def make_sampler(scenario: Scenario) -> Sampler:
    nothing = Constant(value=0)
    normal = _standard_normal() if scenario.correlation else nothing.cdf()
    bidders = each(scenario.members + scenario.rivals)
    rows = [(scenario.outside or nothing).cdf(), normal]
    rows += [(bidder.values or nothing).cdf() for bidder in bidders]
    distinct = {cdf: index for index, cdf in enumerate(dict.fromkeys(rows))}
    starts = np.cumsum([0, *(len(cdf.points) for cdf in distinct)])
    tables = np.array([distinct[cdf] for cdf in rows])
    drifts = (scenario.outside_drift, scenario.value_drift)
    drift = np.empty((0, 0))
    if any(drifts):
        horizon = scenario.horizon
        drift = np.array([one.factors(horizon) if one else np.ones(horizon) for one in drifts])
    grid = np.linspace(-_NORMAL_REACH, _NORMAL_REACH, 4097 if scenario.correlation else 0)
    return Sampler(
        cells=np.array([_cells(cdf) for cdf in distinct]),
        knots=np.hstack([[cdf.points, cdf.probabilities] for cdf in distinct]),
        tables=np.column_stack([tables, starts[tables], starts[tables + 1]]).astype(np.int64),
        drift=drift,
        trace=np.ascontiguousarray(np.hstack([scenario.trace.values, scenario.trace.outside]))
        if scenario.trace
        else np.empty((0, 0)),
        normal_cdf=portable(special.ndtr(grid)),
        correlation=scenario.correlation,
        members=scenario.size,
    )


def draw_budgets(scenario: Scenario, keys: Keys) -> Floats:
    """The budgets of the members, then of the rivals: (bidders, lanes)."""
    bidders = each(scenario.members + scenario.rivals)
    budgets = np.empty((len(bidders), len(keys)))
    for index, bidder in enumerate(bidders):
        if isinstance(bidder.rho, Kind):
            fill_uniform(keys, _BEFORE_PLAY, VALUES + index, budgets[index])
            budgets[index] = bidder.rho.cdf().quantile(budgets[index]) * scenario.horizon
        else:
            budgets[index] = bidder.rho * scenario.horizon if bidder.rho else bidder.budget
    return budgets
