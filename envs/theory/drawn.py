"""The markets of a batch of episodes, laid out for solvers that take thousands at a time.

Markets drawn from one scenario differ only by factors. On a log scale those are shifts, so one
table of each distribution serves them all.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from copace.envs.arrays import Episodes, FloatArray, IntArray
from copace.envs.jit.compiler import clip, rule
from copace.envs.sampling.conditions import draw_budgets, draw_conditions
from copace.envs.scenarios.cdf import Cdf
from copace.envs.scenarios.scenario import Scenario, expand_groups

_TABLE_POINTS = 8192
_TABLE_LOG_RANGE = 16.0  # How far a table reaches below the top of its distribution.


class Curve(NamedTuple):
    """A function tabulated on an even grid, and flat beyond it."""

    heights: FloatArray  # (points,), or (curves, points)
    start: float
    points_per_unit: float


@rule
def read_curve(
    heights: FloatArray, start: float, points_per_unit: float, x: float
) -> tuple[float, float]:
    """Return a curve's height and slope at x, by linear interpolation."""
    position = (x - start) * points_per_unit
    clipped = clip(position, 0.0, len(heights) - 1.000001)
    whole_part = np.int64(clipped)
    knot = np.uint64(whole_part)  # Unsigned, so that no test for a negative index is compiled.
    rise = heights[knot + np.uint64(1)] - heights[knot]
    slope = rise * points_per_unit if clipped == position else 0.0
    return heights[knot] + (clipped - whole_part) * rise, slope


@lru_cache(maxsize=16)
def tabulate_over_logs(distributions: tuple[Cdf, ...]) -> Curve:
    """Return each distribution's CDF, as a function of the log of its argument."""
    log_tops = np.log([distribution.high or 1.0 for distribution in distributions])
    grid = np.linspace(log_tops.min() - _TABLE_LOG_RANGE, log_tops.max(), _TABLE_POINTS)
    points = np.exp(grid) * (1 + 1e-12)  # So that rounding cannot miss an atom at the top.
    heights = np.array([distribution.at(points) for distribution in distributions])
    return Curve(heights, float(grid[0]), float(1 / (grid[1] - grid[0])))


class Markets(NamedTuple):
    """The distinct markets among some episodes."""

    distributions: tuple[Cdf, ...]  # The distinct distributions of values.
    distribution_of: IntArray  # (members,): indices into `distributions`
    outside: Cdf
    reserve: float
    value_factors: FloatArray  # (markets, members)
    rho: FloatArray  # (markets, members)
    outside_factors: FloatArray  # (markets,)
    amplitudes: FloatArray  # (markets,): of the outside bid's cycle
    market_of: IntArray  # (episodes,)

    @property
    def values(self) -> list[Cdf]:
        """Each member's distribution of values, before its factor."""
        return [self.distributions[index] for index in self.distribution_of]

    @property
    def top_values(self) -> FloatArray:
        """Each member's highest value, shaped (markets, members)."""
        return self.value_factors * np.array([values.high for values in self.values])

    @property
    def mean_values(self) -> FloatArray:
        """Each member's mean value, shaped (markets, members)."""
        return self.value_factors * np.array([values.mean for values in self.values])


def draw_markets(scenario: Scenario, episodes: Episodes) -> Markets:
    """Return the distinct markets that these episodes are played in."""
    assert scenario.outside is not None
    members = scenario.size
    conditions = draw_conditions(scenario, episodes)
    rho = draw_budgets(scenario, episodes) / scenario.horizon
    traits = np.vstack([conditions.values, rho, conditions.outside, conditions.amplitudes[0]]).T
    distinct, market_of = np.unique(traits, axis=0, return_inverse=True)
    values = [member.values.cdf() for member in expand_groups(scenario.members) if member.values]
    indices = {distribution: index for index, distribution in enumerate(dict.fromkeys(values))}
    return Markets(
        distributions=tuple(indices),
        distribution_of=np.array([indices[distribution] for distribution in values], np.int64),
        outside=scenario.outside.cdf(),
        reserve=float(scenario.reserve),
        value_factors=distinct[:, :members].copy(),
        rho=distinct[:, members : 2 * members].copy(),
        outside_factors=distinct[:, -2].copy(),
        amplitudes=distinct[:, -1].copy(),
        market_of=market_of.ravel(),
    )
