import numpy as np
import pytest

from copace.envs.scenarios import cdf
from copace.envs.scenarios.distributions import Normal, Sum


def piece_by_piece(smooth, other):
    """The sum as release 0.1.0 tabulates it, which fixes the episodes of a seed."""

    def at(z):
        total, points = np.zeros_like(z), other.points
        for start, end, mass in zip(points, points[1:], np.diff(other.probabilities), strict=False):
            if end == start:
                total += mass * smooth.at(z - start)
            else:
                areas = smooth.surplus(z - start) - smooth.surplus(z - end)
                total += mass * areas / (end - start)
        return total

    return cdf.tabulate(at, smooth.low + other.low, smooth.high + other.high)


@pytest.mark.parametrize("knots", [3, 60], ids=["plain", "compiled"])
def test_a_sum_keeps_its_released_table_to_the_bit(knots):
    points, shares, others, more = np.sort(np.random.default_rng(0).random((4, knots)))
    others[1] = others[0]  # An atom.
    smooth, other = (
        cdf.from_knots(points, shares - shares[0]),
        cdf.from_knots(others, more - more[0]),
    )
    result, expected = cdf.add(smooth, other), cdf.mix([piece_by_piece(smooth, other)], [1.0])
    assert result.points.tolist() == expected.points.tolist()
    assert result.probabilities.tolist() == expected.probabilities.tolist()


def test_two_normals_add_up_to_a_normal():
    result = Sum(components=[Normal(mean=3, std=0.3), Normal(mean=4, std=0.4)]).cdf()
    x = np.linspace(5, 9, 41)
    assert result.at(x) == pytest.approx(Normal(mean=7, std=0.5).cdf().at(x), abs=1e-5)
