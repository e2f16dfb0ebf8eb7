"""The CDF of a sum of two variables, by direct convolution.

Each point takes a pass over one term's thousands of pieces. An FFT would be quicker, but would
round differently, and so change the episodes of a seed.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from copace.envs.arrays import FloatArray

_WORTH_COMPILING = 50_000  # Loop steps. Plain Python takes fewer in a moment.


def _add_pieces(knots: FloatArray, other: FloatArray, sums: FloatArray, out: FloatArray) -> None:
    """Write P(X + Y <= s) to `out` for each s in `sums`, by adding over the pieces of Y's CDF.

    `knots` is X's continuous CDF, with the rows point, probability, slope and area. `other` is Y's,
    with the first two. `probability` and `surplus` equal `Cdf.at` and `Cdf.surplus`, to the bit.
    """
    points = knots[0]
    probabilities = knots[1]
    slopes = knots[2]
    areas = knots[3]
    edges = other[0]
    edge_probabilities = other[1]
    low = points[0]
    negligible_width = 1e-7 * (points[-1] - points[0])
    one = np.uint64(1)  # Unsigned, since a test for negative indices would double the time.
    for index in range(len(sums)):
        total = previous_probability = previous_surplus = 0.0
        knot = np.uint64(len(points) - 1)
        for edge in range(len(edges)):
            x = sums[index] - edges[edge]
            probability = surplus = 0.0
            if x >= low:
                while points[knot] > x:
                    knot -= one
                offset = x - points[knot]
                probability = slopes[knot] * offset + probabilities[knot]
                surplus = areas[knot] + offset * (probabilities[knot] + probability) / 2
            if edge:
                previous = np.uint64(edge) - one
                width = edges[edge] - edges[previous]
                mass = edge_probabilities[edge] - edge_probabilities[previous]
                if width <= negligible_width:
                    total += mass * previous_probability
                else:  # The mean of X's CDF over a uniform piece.
                    total += mass * (previous_surplus - surplus) / width
            if x < low:
                break
            previous_probability = probability
            previous_surplus = surplus
        out[index] = total


@cache
def _compiled() -> Any:
    signature = "void(f8[:, ::1], f8[:, ::1], f8[::1], f8[::1])"
    try:
        return numba.njit(signature, cache=True, error_model="numpy")(_add_pieces)
    except (RuntimeError, OSError):  # No cache can be written.
        return numba.njit(signature, error_model="numpy")(_add_pieces)


def cdf_of_sum(
    points: FloatArray, probabilities: FloatArray, areas: FloatArray, other: FloatArray
) -> Callable[[FloatArray], FloatArray]:
    """Return the CDF of X + Y, as a function.

    Args:
        points: The knots of X's CDF, which must be continuous, shaped (n,).
        probabilities: That CDF at the knots.
        areas: The area under that CDF, up to each knot.
        other: Y's CDF, which may have atoms, shaped (2, m): its points, then its probabilities.
    """
    slopes = np.append(np.diff(probabilities) / np.diff(points), 0)
    knots = np.array([points, probabilities, slopes, areas])

    def cdf(sums: FloatArray) -> FloatArray:
        out = np.empty(len(sums))
        num_steps = len(sums) * (len(points) + other.shape[1])
        add_pieces = _compiled() if num_steps > _WORTH_COMPILING else _add_pieces
        add_pieces(knots, other, sums, out)
        return out

    return cdf
