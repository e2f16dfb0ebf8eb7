"""Expected spend and bids per round under IP, at fixed multipliers, in many markets at once.

Both quadratures run over the winning bid. They take the indices of some markets and each
member's log(1 + multiplier) in them, shaped (markets, members). They return an array shaped
(markets, 2, members): the expected spend, and the expected winning bid.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.jit.compiler import clip, kernel, maximum, rule
from copace.envs.theory.accuracy import (
    MOST_CELLS,
    REFINEMENTS,
    as_sampled,
    cdf_at_rising,
    staggered_points,
)
from copace.envs.theory.drawn import Curve, Markets, read_curve, tabulate_over_logs

Quadrature = Callable[[Markets, IntArray, FloatArray], FloatArray]

# The fixed grid's cells, as shares of the highest bid.
_EDGES = np.linspace(0, 1, 257) ** 2
_LOG_EDGES = np.log(_EDGES[1:])
_LOG_MIDDLES = np.log((_EDGES[1:] + _EDGES[:-1]) / 2)
# The first adapted grid has about this many points, with each member's share within these limits.
_ADAPTED_POINTS = 960
_POINTS_PER_MEMBER = (32, 320)
_CELLS_AT_ONCE = 200_000  # Markets × members × cells. Few enough to stay in the cache.


def quadratures(members: int) -> list[Quadrature]:
    """Return the quadrature on the fixed grid, and then those on ever finer adapted grids."""
    first_count = int(np.clip(_ADAPTED_POINTS // members, *_POINTS_PER_MEMBER))
    result: list[Quadrature] = [_outcomes_on_fixed_grid]
    for factor in REFINEMENTS:
        if factor == 1 or members**2 * first_count * factor <= MOST_CELLS:
            result.append(partial(_outcomes_on_adapted_grid, count=first_count * factor))
    return result


@rule
def _integrate(
    edges: FloatArray, below: FloatArray, beats: FloatArray, work: FloatArray, out: FloatArray
) -> None:
    """Integrate over the cells of one market.

    Args:
        edges: Rising bids, from 0, shaped (cells + 1,).
        below: The chance that each member bids at most each edge, shaped (members, cells + 1).
        beats: The chance that a bid in each cell beats the outside bid, shaped (cells,).
        work: Working space, shaped (2, cells).
        out: Receives the spend and the winning bid, shaped (2, members).
    """
    all_below = work[0]
    wins = work[1]
    cells = len(beats)
    for cell in range(cells):
        all_below[cell] = 1.0
    for member in range(len(below)):
        cdf = below[member]
        for cell in range(cells):
            all_below[cell] *= maximum((cdf[cell + 1] + cdf[cell]) / 2, 1e-30)
    for member in range(len(below)):
        cdf = below[member]
        for cell in range(cells):
            own_below = maximum((cdf[cell + 1] + cdf[cell]) / 2, 1e-30)
            wins[cell] = beats[cell] * all_below[cell] / own_below
        area = spend = winning_bid = 0.0
        for cell in range(cells):
            chance = cdf[cell + 1] - cdf[cell]
            bid = (edges[cell] + edges[cell + 1]) / 2
            cell_area = wins[cell] * (edges[cell + 1] - edges[cell])
            # By parts: the price is bid * P(win) less the area under P(win) up to the bid.
            spend += chance * (bid * wins[cell] - (area + cell_area / 2))
            winning_bid += chance * bid * wins[cell]
            area += cell_area
        out[0, member] = spend
        out[1, member] = winning_bid


@rule
def _lay_grid(
    outside: Curve,
    log_outside_factor: float,
    reserve: float,
    log_top: float,
    edges: FloatArray,
    beats: FloatArray,
) -> None:
    """Fill in the edges of the fixed grid, and each cell's chance to beat the outside bid."""
    top = np.exp(log_top)
    for edge in range(len(edges)):
        edges[edge] = top * _EDGES[edge]
    heights = outside.heights[0]
    for cell in range(len(beats)):
        log_bid = log_top + _LOG_MIDDLES[cell] - log_outside_factor
        beats[cell] = read_curve(heights, outside.start, outside.points_per_unit, log_bid)[0]
    for cell in range(len(beats)):
        share_above_reserve = (edges[cell + 1] - reserve) / (edges[cell + 1] - edges[cell])
        beats[cell] *= clip(share_above_reserve, 0.0, 1.0)


@kernel
def _integrate_on_fixed_grid(
    values: Curve,
    distribution_of: IntArray,
    outside: Curve,
    reserve: float,
    log_factors: FloatArray,
    work: FloatArray,
    out: FloatArray,
) -> None:
    """Read the tables on each market's grid, and integrate.

    A row of `log_factors` holds the logs of each member's bid over its distribution's draw, of
    the factor on the outside bid, and of the highest bid. `work` is (members + 4, cells + 1).
    """
    members = len(distribution_of)
    cells = len(_LOG_EDGES)
    edges = work[0]
    beats = work[1, :cells]
    below = work[4:]
    for market in range(len(log_factors)):
        log_outside_factor = log_factors[market, members]
        log_top = log_factors[market, members + 1]
        # The rows of a Jacobian differ in one or two members, so what they share is read once.
        previous = log_factors[market - 1]
        has_same_grid = market > 0 and log_top == previous[members + 1]
        if not (has_same_grid and log_outside_factor == previous[members]):
            _lay_grid(outside, log_outside_factor, reserve, log_top, edges, beats)
        for member in range(members):
            log_factor = log_factors[market, member]
            if has_same_grid and log_factor == previous[member]:
                continue
            heights = values.heights[distribution_of[member]]
            cdf = below[member]
            cdf[0] = 0.0
            for cell in range(cells):
                x = log_top + _LOG_EDGES[cell] - log_factor
                cdf[cell + 1] = read_curve(heights, values.start, values.points_per_unit, x)[0]
        _integrate(edges, below, beats, work[2:4], out[market])


def _outcomes_on_fixed_grid(markets: Markets, indices: IntArray, logs: FloatArray) -> FloatArray:
    """Return the outcomes on 256 cells below the highest bid, which suit a short, wide tail."""
    members = logs.shape[1]
    log_factors = np.column_stack(
        [
            np.log(markets.value_factors[indices]) - logs,
            np.log(markets.outside_factors[indices]),
            (np.log(markets.top_values[indices]) - logs).max(axis=1),
        ]
    )
    out = np.empty((len(indices), 2, members))
    _integrate_on_fixed_grid(
        tabulate_over_logs(markets.distributions),
        markets.distribution_of,
        tabulate_over_logs((markets.outside,)),
        markets.reserve,
        log_factors,
        np.empty((members + 4, len(_EDGES))),
        out,
    )
    return out


@kernel
def _integrate_each(
    edges: FloatArray, below: FloatArray, beats: FloatArray, work: FloatArray, out: FloatArray
) -> None:
    for market in range(len(out)):
        _integrate(edges[market], below[market], beats[market], work, out[market])


def _outcomes_on_adapted_grid(
    markets: Markets, indices: IntArray, logs: FloatArray, count: int
) -> FloatArray:
    """Return the outcomes on a grid with `count` points for each member and the outside bid."""
    members = logs.shape[1]
    distributions = tuple(map(as_sampled, [*markets.values, markets.outside]))
    points = staggered_points(distributions, count)
    # From a draw of each distribution to a bid.
    all_factors = np.column_stack(
        [markets.value_factors[indices] * np.exp(-logs), markets.outside_factors[indices]]
    )
    out = np.empty((len(indices), 2, members))
    batch_size = max(_CELLS_AT_ONCE // (members * points.size), 1)
    for start in range(0, len(indices), batch_size):
        batch = slice(start, start + batch_size)
        factors = all_factors[batch, :, None]
        bids = (factors * points).reshape(len(factors), -1)
        edges = np.sort(np.hstack([bids, np.tile([0, markets.reserve], (len(bids), 1))]))
        below = np.empty((len(edges), members, edges.shape[1]))
        for member in range(members):
            below[:, member] = cdf_at_rising(distributions[member], edges / factors[:, member])
        middles = (edges[:, 1:] + edges[:, :-1]) / 2
        beats = cdf_at_rising(distributions[-1], middles / factors[:, -1])
        beats *= middles >= markets.reserve
        _integrate_each(edges, below, beats, np.empty((2, beats.shape[1])), out[batch])
    return out
