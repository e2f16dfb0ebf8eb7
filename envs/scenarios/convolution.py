"""The CDF of a sum, whose every point takes a pass over one term's thousands of pieces.

An FFT would be quicker, but would round differently, and so change the episodes of a seed.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from copace.envs.arrays import FloatArray

_WORTH_COMPILING = 50_000  # Steps. Plain Python takes fewer in a moment.


def _add_pieces(knots: FloatArray, other: FloatArray, z: FloatArray, out: FloatArray) -> None:
    """`knots` has the rows point, probability, slope and area; `other` has the first two.

    `at` and `surplus` are what Cdf's methods give, to the bit.
    """
    points, probabilities, slopes, areas = knots[0], knots[1], knots[2], knots[3]
    edges, shares = other[0], other[1]
    low, negligible = points[0], 1e-7 * (points[-1] - points[0])
    one = np.uint64(1)  # Unsigned, since a test for negative indices would double the time.
    for index in range(len(z)):
        total, last_at, last_surplus, knot = 0.0, 0.0, 0.0, np.uint64(len(points) - 1)
        for edge in range(len(edges)):
            x, at, surplus = z[index] - edges[edge], 0.0, 0.0
            if x >= low:
                while points[knot] > x:
                    knot -= one
                at = slopes[knot] * (x - points[knot]) + probabilities[knot]
                surplus = areas[knot] + (x - points[knot]) * (probabilities[knot] + at) / 2
            if edge:
                before = np.uint64(edge) - one
                width, mass = edges[edge] - edges[before], shares[edge] - shares[before]
                if width <= negligible:
                    total += mass * last_at
                else:  # The mean of the smooth CDF over a uniform piece.
                    total += mass * (last_surplus - surplus) / width
            if x < low:
                break
            last_at, last_surplus = at, surplus
        out[index] = total


@cache
def _compiled() -> Any:
    types = "void(f8[:, ::1], f8[:, ::1], f8[::1], f8[::1])"
    try:
        return numba.njit(types, cache=True, error_model="numpy")(_add_pieces)
    except (RuntimeError, OSError):  # No cache can be written.
        return numba.njit(types, error_model="numpy")(_add_pieces)


def convolved(
    points: FloatArray, probabilities: FloatArray, areas: FloatArray, other: FloatArray
) -> Callable[[FloatArray], FloatArray]:
    """Of a continuous CDF with these knots, and any other: its points above its probabilities."""
    slopes = np.append(np.diff(probabilities) / np.diff(points), 0)
    knots = np.array([points, probabilities, slopes, areas])

    def cdf(z: FloatArray) -> FloatArray:
        out = np.empty(len(z))
        is_long = len(z) * (len(points) + other.shape[1]) > _WORTH_COMPILING
        (_compiled() if is_long else _add_pieces)(knots, other, z, out)
        return out

    return cdf
