"""How the solvers keep their figures within a thousandth, whatever the distributions.

Each solver first uses a cheap grid. It then checks the result on a grid that follows the
distributions, and refines that grid until two results in a row agree. If none do, it raises
`NotApplicable`. The checks read each distribution as the sampler draws it.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from copace.envs.arrays import FloatArray
from copace.envs.errors import NotApplicable
from copace.envs.jit.compiler import kernel
from copace.envs.sampling.quantiles import quantile_tables
from copace.envs.scenarios.cdf import Cdf, from_knots

# Each grid has three times the points of the last, and about a ninth of its error.
REFINEMENTS = (1, 3, 9, 27, 81)
MOST_CELLS = 20_000_000  # Members × grid points. No finer grid than the first may have more.
# The rest of the promised thousandth is left for the error of the check itself.
TOLERANCE = 3e-4
# An amount below this share of a member's mean value is as good as 0.
NEGLIGIBLE = 1e-9


def agree(
    first: FloatArray | float, second: FloatArray | float, mean_value: FloatArray | float
) -> NDArray[np.bool_]:
    """Return where two estimates of an amount of money are within the tolerance of each other."""
    size = np.maximum(np.abs(second), NEGLIGIBLE * mean_value)
    return np.abs(first - second) <= TOLERANCE * size


def not_accurate(what: str) -> NotApplicable:
    """Return the error for a figure that the finest grid does not confirm."""
    return NotApplicable(
        f"no {what} is computed: on these distributions, the finest quadrature is still not "
        "accurate to a thousandth"
    )


@lru_cache(maxsize=64)
def as_sampled(distribution: Cdf) -> Cdf:
    """Return the distribution that the sampler's draws follow.

    The sampler replaces the quantile function by a straight line in most of its cells. That
    raises the mean of a log-normal distribution by 0.5% at sigma 2.5, and hardly moves a short
    tail.
    """
    is_straight = ~np.isnan(quantile_tables([distribution]).cells[0, 0])
    num_cells = len(is_straight)
    positions = distribution.probabilities * num_cells
    cells = np.minimum(positions.astype(np.int64), num_cells - 1)
    is_skipped = is_straight[cells] & (positions > cells)
    if not is_skipped.any():
        return distribution
    edges = np.union1d(cells[is_skipped], cells[is_skipped] + 1) / num_cells
    points = np.append(distribution.points[~is_skipped], distribution.quantile(edges))
    probabilities = np.append(distribution.probabilities[~is_skipped], edges)
    return from_knots(np.sort(points), np.sort(probabilities))


@lru_cache(maxsize=64)
def adapted_points(distribution: Cdf, count: int) -> FloatArray:
    """Return `count` rising points that leave no cell with much probability or a wide range.

    Half are quantiles, which crowd into both tails and cover any narrow peak. The others are
    evenly spaced on a log scale, which covers a long tail.
    """
    shares = np.linspace(0, 1, count // 2)
    quantiles = distribution.quantile(shares**3 / (shares**3 + (1 - shares) ** 3))
    if distribution.high == 0:
        return np.zeros(count)
    # Below this, the quantiles alone are close enough together.
    chance_of_zero = distribution.at(np.zeros(1))
    lowest = distribution.quantile(chance_of_zero + 0.02 * (1 - chance_of_zero))[0]
    geometric = np.geomspace(lowest, distribution.high, count - len(quantiles))
    return np.sort(np.append(quantiles, geometric))


@lru_cache(maxsize=16)
def staggered_points(distributions: tuple[Cdf, ...], count: int) -> FloatArray:
    """Return adapted points for each distribution, shaped (distributions, count).

    Alike distributions get different points, so that their union is a finer grid.
    """
    stride = min(len(distributions), 8)
    rows = np.empty((len(distributions), count))
    for index, distribution in enumerate(distributions):
        rows[index] = adapted_points(distribution, count * stride)[index % stride :: stride]
        rows[index, [0, -1]] = distribution.low, distribution.high
    return rows


def interpolate_rising(rows: FloatArray, points: FloatArray, heights: FloatArray) -> FloatArray:
    """Return `np.interp(rows, points, heights)`, faster, for a matrix whose rows never fall."""
    out = np.empty(rows.shape)
    _interpolate_rising(np.ascontiguousarray(rows), points, heights, out)
    return out


@kernel
def _interpolate_rising(
    rows: FloatArray, points: FloatArray, heights: FloatArray, out: FloatArray
) -> None:
    one = np.uint64(1)  # Unsigned, so that no test for a negative index is compiled.
    for row in range(len(rows)):
        knot = np.uint64(0)  # The last point at or below x.
        for column in range(rows.shape[1]):
            x = rows[row, column]
            if x >= points[-1]:
                out[row, column] = heights[-1]
            elif x < points[0]:
                out[row, column] = heights[0]
            else:
                while points[knot + one] <= x:
                    knot += one
                share = (x - points[knot]) / (points[knot + one] - points[knot])
                out[row, column] = heights[knot] + share * (heights[knot + one] - heights[knot])


def cdf_at_rising(distribution: Cdf, rows: FloatArray) -> FloatArray:
    """Return `distribution.at(rows)`, faster, for a matrix whose rows never fall."""
    return interpolate_rising(rows, distribution.points, distribution.probabilities)
