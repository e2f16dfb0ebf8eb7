"""The tasks' ceilings: the online bound of each episode's market.

online_bound.py states the bound. This module minimises it on a fixed grid in compiled code, and
checks each result with that module's slower quadrature, which takes over where they disagree.
"""

from functools import lru_cache, partial

import numpy as np

from copace.envs.arrays import Episodes, FloatArray, IntArray
from copace.envs.errors import NotApplicable
from copace.envs.jit.compiler import compile_for, kernel, maximum
from copace.envs.scenarios.cdf import Cdf
from copace.envs.scenarios.drift import Cycle
from copace.envs.scenarios.scenario import Scenario, objective_of, why_no_ip_equilibrium
from copace.envs.theory.drawn import Curve, Markets, draw_markets, read_curve, tabulate_over_logs
from copace.envs.theory.ip_utility import ip_utility_by_market
from copace.envs.theory.lbfgsb import minimise_each
from copace.envs.theory.online_bound import BoundProblem, chances_and_costs, log_bounds

# The fixed grid's cells of scores, as shares of the highest, and its times of day.
_EDGES = np.linspace(0, 1, 385) ** 4
_LOG_MIDDLES = np.log((_EDGES[1:] + _EDGES[:-1]) / 2)
_WIDTHS = np.diff(_EDGES)
_DAY_POINTS = 8
_MARKETS_AT_ONCE = 128


def why_no_ceiling(scenario: Scenario) -> str | None:
    """Return why the scenario has no ceiling, or None if it has one."""
    if not objective_of(scenario).subtracts_spend:
        return "it is a bound on utility"
    # The bound needs what IP's equilibrium needs, but also covers these two cases.
    covered: dict[str, str | None] = {"auction": "second"}
    day = scenario.outside_drift
    has_whole_days = isinstance(day, Cycle) and day.cycles % 1 == 0 and day.peak < 2
    if has_whole_days and not scenario.reserve:  # A reserve does not swing with the day.
        covered["outside_drift"] = None
    return why_no_ip_equilibrium(scenario.model_copy(update=covered))


def ceilings(
    scenario: Scenario, episodes: Episodes, ip_utility: FloatArray | None = None
) -> FloatArray:
    """Return what no policy can expect to pass in each episode's market.

    Args:
        scenario: The market.
        episodes: Its episodes.
        ip_utility: Their `ip_equilibrium_utility`, if it is at hand. Only the worst gain needs it.

    Returns:
        An array shaped (episodes,), on the scenario's objective: welfare per round, or the worst
        gain. The welfare, or 1 + the gain, is accurate to a thousandth.

    Raises:
        NotApplicable: If the bound does not cover the market, or cannot be computed so accurately.
    """
    if reason := why_no_ceiling(scenario):
        raise NotApplicable(f"no ceiling is computed: {reason}")
    markets = draw_markets(scenario, episodes)
    is_relative = objective_of(scenario).is_relative
    if not is_relative:
        ip_utility = None
    elif ip_utility is None:
        ip_utility = ip_utility_by_market(scenario, markets)
    else:
        ip_utility = ip_utility[np.unique(markets.market_of, return_index=True)[1]]
    fixed_grid = _FixedGrid(markets, scenario.top_value)

    def problem_of(market: int) -> BoundProblem:
        return BoundProblem(
            values=tuple(markets.values),
            value_factors=markets.value_factors[market],
            counts=np.ones(scenario.size, np.int64),
            budgets=markets.rho[market],
            outside=markets.outside,
            reserve=markets.reserve,
            outside_factor=markets.outside_factors[market],
            amplitude=markets.amplitudes[market],
            first_price=scenario.auction == "first",
            ip_utility=None if ip_utility is None else ip_utility[market],
        )

    count = len(markets.rho)
    bounds = np.empty(count)
    for first in range(0, count, _MARKETS_AT_ONCE):
        end = min(first + _MARKETS_AT_ONCE, count)
        problems = list(map(problem_of, range(first, end)))
        bounds[first:end] = list(map(_checked_bound, problems, *fixed_grid.minimise(problems)))
    return (bounds - 1 if is_relative else bounds)[markets.market_of]


def _checked_bound(problem: BoundProblem, bound: float, logs: FloatArray) -> float:
    log_check, gradient = problem.log_bound(logs, problem.expected_best)
    if problem.agree(bound, np.exp(log_check)) and problem.is_minimum(logs, gradient):
        return bound
    refined = problem.solve(start=logs)
    return bound if problem.agree(bound, refined) else refined


class _FixedGrid:
    """The compiled quadrature of the expected best score, for one scenario's markets."""

    def __init__(self, markets: Markets, top_value: float) -> None:
        self._top_value = top_value
        self._tables = (tabulate_over_logs(markets.distributions), markets.distribution_of)
        self._work = np.empty((3 * len(markets.distribution_of) + 1, len(_WIDTHS)))
        vector = self._work[0]
        examples = (Curve(vector, 0.0, 0.0), vector, 0.0, self._work, self._work, self._work)
        self._integrate = compile_for(_integrate_best_score, *self._tables, *examples)

    def minimise(self, problems: list[BoundProblem]) -> tuple[FloatArray, FloatArray]:
        """Return each market's lowest bound on this grid, and the point that gives it."""
        tables = [self._tables_of(problem) for problem in problems]
        value_factors = np.array([problem.value_factors for problem in problems])
        log_value_factors = np.log(value_factors)
        top_values = value_factors * [values.high for values in problems[0].values]
        budgets = np.array([problem.budgets for problem in problems])
        ip_utility = None
        if problems[0].ip_utility is not None:
            ip_utility = np.array([problem.ip_utility for problem in problems])

        def expected_best(
            markets: list[int], weights: FloatArray, log_prices: FloatArray
        ) -> tuple[FloatArray, FloatArray]:
            log_factors = np.stack(
                [np.log(weights) + log_prices, log_value_factors[markets] - log_prices], axis=1
            )
            top_scores = (weights * top_values[markets]).max(axis=1)
            derivatives = np.zeros(log_factors.shape)
            rows = zip(markets, np.log(top_scores).tolist(), log_factors, derivatives, strict=True)
            best = [
                self._integrate(*tables[market], log_top, factors, self._work, out)
                for market, log_top, factors, out in rows
            ]
            return top_scores * best, top_scores[:, None, None] * derivatives

        def evaluate(markets: list[int], logs: FloatArray) -> tuple[FloatArray, FloatArray]:
            utility = None if ip_utility is None else ip_utility[markets]
            values, gradients = log_bounds(
                logs, budgets[markets], utility, partial(expected_best, markets)
            )
            return values[:, 0], gradients

        start, limits = problems[0].search_space()
        starts = np.tile(start, (len(problems), 1))
        values, logs = minimise_each(evaluate, starts, limits, line_search_steps=8)
        return np.exp(values), logs

    def _tables_of(self, problem: BoundProblem) -> tuple[Curve, IntArray, Curve, FloatArray]:
        reserve = problem.reserve / problem.outside_factor
        inverse_phi = _inverse_phi(problem.outside, reserve, problem.first_price, self._top_value)
        return (*self._tables, inverse_phi, np.log(problem.outside_factors(_DAY_POINTS)))


@lru_cache(maxsize=8)
def _inverse_phi(outside: Cdf, reserve: float, first_price: bool, top_value: float) -> Curve:
    """Return, from logs to logs, the least value at which some bid earns a given utility."""
    price = outside.at_least(reserve)
    bids = np.union1d(price.points, price.high * np.geomspace(1e-4, 1, 2048))
    bids = bids[price.at(bids) > 0]
    chances, costs = chances_and_costs(price, bids, first_price)
    grid = np.log(top_value) + np.linspace(-24, 8, 2048)
    values = [((utility + costs) / chances).min() for utility in np.exp(grid)]
    return Curve(np.log(values), float(grid[0]), float(1 / (grid[1] - grid[0])))


@kernel
def _integrate_best_score(
    cdfs: Curve,
    distribution_of: IntArray,
    inverse_phi: Curve,
    log_outside_factors: FloatArray,
    log_top_score: float,
    log_factors: FloatArray,
    work: FloatArray,
    derivatives: FloatArray,
) -> float:
    """Return E[max_k s_k phi(a_k v_k)], as a share of the top score.

    `log_factors` is (log s, log a), and the derivatives by both are added to `derivatives`. Each
    is shaped (2, members). `work` is (3 × members + 1, cells).
    """
    members = len(distribution_of)
    cells = len(_WIDTHS)
    times = len(log_outside_factors)
    all_below = work[3 * members]
    total = 0.0
    for log_outside_factor in log_outside_factors:
        for cell in range(cells):
            all_below[cell] = 1.0
        for member in range(members):
            below = work[3 * member]
            density = work[3 * member + 1]
            elasticity = work[3 * member + 2]  # Of the value, by the score.
            log_score_factor = log_factors[0, member]
            log_value_factor = log_factors[1, member]
            cdf = cdfs.heights[distribution_of[member]]
            for cell in range(cells):
                log_utility = log_top_score + _LOG_MIDDLES[cell] - log_outside_factor
                log_value, elasticity[cell] = read_curve(
                    inverse_phi.heights,
                    inverse_phi.start,
                    inverse_phi.points_per_unit,
                    log_utility - log_score_factor,
                )
                below[cell] = log_value + log_outside_factor - log_value_factor  # The draw's log.
            for cell in range(cells):
                chance, density[cell] = read_curve(
                    cdf, cdfs.start, cdfs.points_per_unit, below[cell]
                )
                below[cell] = maximum(chance, 1e-30)
            for cell in range(cells):
                all_below[cell] *= below[cell]
        for cell in range(cells):
            width = _WIDTHS[cell] / times
            total += width * (1 - all_below[cell])
            all_below[cell] *= width
        for member in range(members):
            below = work[3 * member]
            density = work[3 * member + 1]
            elasticity = work[3 * member + 2]
            for cell in range(cells):
                density[cell] *= all_below[cell] / below[cell]
            by_score = derivatives[0, member]
            by_value = derivatives[1, member]
            for cell in range(cells):
                by_score += density[cell] * elasticity[cell]
                by_value += density[cell]
            derivatives[0, member] = by_score
            derivatives[1, member] = by_value
    return total
