"""The tasks' ceilings: what no policy can expect to pass in an episode's market.

Let phi(v) be the most that one bidder of value v can expect from an auction. For any weights w
and budget prices mu, a coalition that keeps its budgets expects a weighted utility of at most

    G = E[max_k (w_k + mu_k) phi(w_k v_k / (w_k + mu_k))] + rho . mu,

since one member wins at most, and pays no less than it would against the outside bid alone. With
w = 1, G bounds welfare. With w . dues = 1, it bounds the lowest utility over its due. Every choice
gives a bound, so a search that stops early errs upwards.
"""

from functools import lru_cache

import numpy as np
from scipy import optimize

from copace.envs.arrays import Episodes, FloatArray, IntArray
from copace.envs.errors import NotApplicable
from copace.envs.jit.compiler import kernel, maximum
from copace.envs.scenarios.cdf import Cdf
from copace.envs.scenarios.drift import Cycle
from copace.envs.scenarios.scenario import Scenario, objective_of, why_no_ip_equilibrium
from copace.envs.theory.drawn import Curve, Markets, log_cdfs, markets_of, read_curve
from copace.envs.theory.ip_utility import ip_utility_by_market

_EDGES = np.linspace(0, 1, 385) ** 4  # Of the cells of scores, as shares of the highest.
_GRID = np.array([np.log((_EDGES[1:] + _EDGES[:-1]) / 2), np.diff(_EDGES)])
_DAY = np.cos(np.pi * (np.arange(8) + 0.5) / 8)  # Gauss and Chebyshev's nodes for a sine.


def why_no_ceiling(scenario: Scenario) -> str | None:
    day = scenario.outside_drift
    if not objective_of(scenario).subtracts_spend:
        return "it is a bound on utility"
    whole_days = isinstance(day, Cycle) and day.cycles % 1 == 0 and day.peak < 2
    whole_days &= not scenario.reserve  # A reserve does not swing with the day.
    plain = {"auction": "second"} | ({"outside_drift": None} if whole_days else {})
    return why_no_ip_equilibrium(scenario.model_copy(update=plain))


@lru_cache(maxsize=8)
def _value_needed(outside: Cdf, reserve: float, first_price: bool, top: float) -> Curve:
    """The inverse of phi, from logs to logs: the least value from which some bid earns so much."""
    law = outside.at_least(reserve)
    bids = np.union1d(law.points, law.high * np.geomspace(1e-4, 1, 2048))
    bids = bids[law.at(bids) > 0]
    chances = law.at(bids)
    costs = bids * chances - (0 if first_price else law.surplus(bids))
    grid = np.log(top) + np.linspace(-24, 8, 2048)
    needed = [((gain + costs) / chances).min() for gain in np.exp(grid)]
    return Curve(np.log(needed), float(grid[0]), float(1 / (grid[1] - grid[0])))


@kernel
def _expected_best(
    values: Curve,
    law_of: IntArray,
    needed: Curve,
    log_levels: FloatArray,
    grid: FloatArray,
    log_top: float,
    point: FloatArray,
    work: FloatArray,
) -> float:
    """E[max_k s_k phi(a_k v_k)], where `point` is (log s, log a). Its slopes go in `work[:2]`."""
    members, total = len(law_of), 0.0
    below, density, steepness = work[2], work[3], work[4]
    for log_level in log_levels:
        for cell in range(grid.shape[1]):
            log_score, all_below = log_top + grid[0, cell] - log_level, 1.0
            for member in range(members):
                log_value, steepness[member] = read_curve(
                    needed.heights, needed.start, needed.per_unit, log_score - point[0, member]
                )
                heights, x = (
                    values.heights[law_of[member]],
                    log_value + log_level - point[1, member],
                )
                chance, density[member] = read_curve(heights, values.start, values.per_unit, x)
                below[member] = maximum(chance, 1e-30)
                all_below *= below[member]
            width = grid[1, cell] / len(log_levels)
            total += width * (1 - all_below)
            for member in range(members):
                slope = width * all_below / below[member] * density[member]
                work[0, member] += slope * steepness[member]
                work[1, member] += slope
    return total


def _ceiling(scenario: Scenario, markets: Markets, at: int, dues: FloatArray | None) -> float:
    assert scenario.outside is not None
    members, rho, tops = scenario.size, markets.rho[at], markets.tops[at]
    level, day = markets.levels[at], _DAY if scenario.outside_drift else np.zeros(1)
    reserve, first_price = scenario.reserve / level, scenario.auction == "first"
    needed = _value_needed(scenario.outside.cdf(), reserve, first_price, scenario.top_value)
    log_levels = np.log(level * (1 + markets.amplitudes[at] * day))
    tables = log_cdfs(markets.laws), markets.law_of, needed, log_levels, _GRID

    def log_bound(logs: FloatArray) -> tuple[float, FloatArray]:
        """`logs` is log(1 + mu / w), and then log w where the weights are free."""
        stretch = logs[:members]
        weights = np.ones(members) if dues is None else np.exp(logs[members:]) / dues
        point = np.array([np.log(weights) + stretch, np.log(markets.scales[at]) - stretch])
        work, top = np.zeros((5, members)), (weights * tops).max()
        best = top * _expected_best(*tables, np.log(top), point, work)
        by_weight, by_shade = top * work[:2]
        rents = rho * weights * np.expm1(stretch)
        bound = best + rents.sum() + 1e-300
        slopes = (by_weight - by_shade + rho * weights * np.exp(stretch)) / bound
        if dues is None:
            return np.log(bound), slopes
        owed = weights * dues
        by_weight = (by_weight + rents) / bound - owed / owed.sum()
        return np.log(bound / owed.sum()), np.append(slopes, by_weight)

    free = 0 if dues is None else members
    found = optimize.minimize(
        log_bound,
        np.append(np.full(members, 0.5), np.zeros(free)),
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, 30)] * members + [(-12, 12)] * free,
        options={"ftol": 1e-8, "gtol": 1e-5, "maxls": 8},
    )
    return float(np.exp(found.fun)) - (dues is not None)


def ceilings(scenario: Scenario, episodes: Episodes) -> FloatArray:
    """On the scenario's objective, for each episode: welfare per round, or the worst gain."""
    if reason := why_no_ceiling(scenario):
        raise NotApplicable(f"no ceiling is computed: {reason}")
    markets = markets_of(scenario, episodes)
    owed = ip_utility_by_market(scenario, markets) if objective_of(scenario).is_relative else None
    found = [
        _ceiling(scenario, markets, at, None if owed is None else owed[at])
        for at in range(len(markets.levels))
    ]
    return np.array(found)[markets.market_of]
