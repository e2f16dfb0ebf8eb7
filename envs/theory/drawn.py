"""A batch of episodes' markets, laid out for solvers that take them by the thousand.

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

_POINTS, _REACH = 8192, 16.0


class Curve(NamedTuple):
    """A function on an even grid, which is flat beyond it."""

    heights: FloatArray  # (points,), or (curves, points)
    start: float
    per_unit: float


@rule
def read_curve(heights: FloatArray, start: float, per_unit: float, x: float) -> tuple[float, float]:
    """The height at x, and the slope."""
    position = (x - start) * per_unit
    within = clip(position, 0.0, len(heights) - 1.000001)
    knot = np.uint64(np.int64(within))
    rise = heights[knot + np.uint64(1)] - heights[knot]
    return heights[knot] + (within - knot) * rise, rise * per_unit if within == position else 0.0


@lru_cache(maxsize=16)
def log_cdfs(laws: tuple[Cdf, ...]) -> Curve:
    """Each law's CDF, as a function of the log of its argument."""
    tops = np.log([law.high or 1.0 for law in laws])
    grid = np.linspace(tops.min() - _REACH, tops.max(), _POINTS)
    heights = np.array([law.at(np.exp(grid) * (1 + 1e-12)) for law in laws])
    return Curve(heights, float(grid[0]), float(1 / (grid[1] - grid[0])))


class Markets(NamedTuple):
    """The distinct markets among some episodes."""

    laws: tuple[Cdf, ...]  # the distinct ones, of values
    law_of: IntArray  # (members,)
    scales: FloatArray  # (markets, members): factors on values
    rho: FloatArray  # (markets, members)
    levels: FloatArray  # (markets,): factors on the outside bid
    amplitudes: FloatArray  # (markets,): of its cycle
    market_of: IntArray  # (episodes,)

    @property
    def tops(self) -> FloatArray:
        return self.scales * np.array([law.high for law in self.laws])[self.law_of]


def markets_of(scenario: Scenario, episodes: Episodes) -> Markets:
    members, drawn = scenario.size, draw_conditions(scenario, episodes)
    rho = draw_budgets(scenario, episodes) / scenario.horizon
    traits = np.vstack([drawn.values, rho, drawn.outside, drawn.amplitudes[0]]).T
    distinct, market_of = np.unique(traits, axis=0, return_inverse=True)
    cdfs = [member.values.cdf() for member in expand_groups(scenario.members) if member.values]
    laws = {law: at for at, law in enumerate(dict.fromkeys(cdfs))}
    return Markets(
        tuple(laws),
        np.array([laws[law] for law in cdfs], np.int64),
        distinct[:, :members].copy(),
        distinct[:, members : 2 * members].copy(),
        distinct[:, -2].copy(),
        distinct[:, -1].copy(),
        market_of.ravel(),
    )
