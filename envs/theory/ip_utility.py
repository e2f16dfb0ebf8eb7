"""Each member's expected utility per round at IP's equilibrium, in its episode's market.

This solves the conditions of complementarity.py for many markets at once, and far faster. Each
utility is accurate to a thousandth of itself: accuracy.py says how.
"""

from itertools import pairwise

import numpy as np

from copace.envs.arrays import Episodes, FloatArray, IntArray
from copace.envs.errors import NotApplicable
from copace.envs.scenarios.scenario import Scenario, objective_of, why_no_ip_equilibrium
from copace.envs.theory.accuracy import NEGLIGIBLE, agree
from copace.envs.theory.complementarity import budget_slack, solve
from copace.envs.theory.drawn import Markets, draw_markets
from copace.envs.theory.ip_outcomes import Quadrature, quadratures
from copace.envs.theory.quadrature import NODES, Coalition

# Newton's method works on log(1 + multiplier).
_START = 0.3
_DIFFERENCE_STEP = 1e-4
_LONGEST_STEP = 0.3
_RESIDUAL_TOLERANCE = 1e-5
_MOST_STEPS = 40


def ip_equilibrium_utility(scenario: Scenario, episodes: Episodes) -> FloatArray:
    """Return each member's expected utility per round at IP's equilibrium.

    Returns:
        An array shaped (episodes, members). A row does not depend on the rest of the batch.

    Raises:
        NotApplicable: If the market has no equilibrium that can be computed to a thousandth, or
            if the objective divides by a utility that is 0.
    """
    if reason := why_no_ip_equilibrium(scenario):
        raise NotApplicable(f"no equilibrium is computed: {reason}")
    markets = draw_markets(scenario, episodes)
    return ip_utility_by_market(scenario, markets)[markets.market_of]


def ip_utility_by_market(scenario: Scenario, markets: Markets) -> FloatArray:
    """Return the same utilities for each distinct market, shaped (markets, members)."""
    newton = _Newton(markets)
    pending = np.arange(len(markets.rho))
    left_over: list[int] = []  # Markets for the slower, more robust solver.
    for level, (quadrature, finer) in enumerate(pairwise(quadratures(scenario.size))):
        # After the first grid, the derivatives from the last one are usually good enough.
        unsolved = newton.solve(quadrature, pending, steps_with_old_jacobian=3 if level else 0)
        left_over.extend(unsolved)
        solved = np.setdiff1d(pending, unsolved)
        check = newton.estimate_utility(finer, solved)
        is_accurate = agree(newton.utility[solved], check, markets.mean_values[solved])
        pending = solved[~is_accurate.all(axis=1)]
        if not len(pending):
            break
    utility = newton.utility
    for market in [*left_over, *pending]:
        utility[market] = solve(_coalition(markets, market), "ip").utility
    gains_nothing = utility <= NEGLIGIBLE * markets.mean_values
    if objective_of(scenario).is_relative and gains_nothing.any():
        member = np.argwhere(gains_nothing)[0, 1]
        raise NotApplicable(f"member {member} gains nothing under IP, so its gain has no ratio")
    return utility


class _Newton:
    """Newton's method in each of many markets. It keeps the latest point and derivatives."""

    def __init__(self, markets: Markets) -> None:
        count, members = markets.rho.shape
        self._markets = markets
        self._identity = np.eye(members)
        self._logs = np.full((count, members), _START)
        self.utility = np.zeros((count, members))
        # Entry [market, i, j] is the derivative of member i's figure by member j's log.
        self._slack_jacobian = np.tile(self._identity, (count, 1, 1))
        self._utility_jacobian = np.zeros((count, members, members))

    def solve(
        self, quadrature: Quadrature, indices: IntArray, steps_with_old_jacobian: int
    ) -> IntArray:
        """Move these markets to their equilibria. Return those where that fails."""
        for step_number in range(_MOST_STEPS):
            logs = self._logs[indices]
            slack, self.utility[indices] = self._evaluate(quadrature, indices, logs)
            is_unsolved = np.abs(np.minimum(logs, slack)).max(axis=1) > _RESIDUAL_TOLERANCE
            indices = indices[is_unsolved]
            if not len(indices):
                break
            logs = logs[is_unsolved]
            slack = slack[is_unsolved]
            if step_number >= steps_with_old_jacobian:
                self._differentiate(quadrature, indices, slack)
            step = np.clip(self._step(indices, slack), -_LONGEST_STEP, _LONGEST_STEP)
            self._logs[indices] = np.maximum(logs - step, 0)
        return indices

    def estimate_utility(self, quadrature: Quadrature, indices: IntArray) -> FloatArray:
        """Return the utilities at another quadrature's equilibrium, from one linearised step."""
        slack, utility = self._evaluate(quadrature, indices, self._logs[indices])
        step = self._step(indices, slack)
        return utility - (self._utility_jacobian[indices] * step[:, None]).sum(axis=2)

    def _evaluate(
        self, quadrature: Quadrature, indices: IntArray, logs: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return each member's budget slack and utility."""
        outcomes = quadrature(self._markets, indices, logs)
        spend = np.maximum(outcomes[:, 0], 0)
        value = outcomes[:, 1] * np.exp(logs)
        return budget_slack(spend, self._markets.rho[indices]), value - spend

    def _differentiate(self, quadrature: Quadrature, indices: IntArray, slack: FloatArray) -> None:
        members = len(self._identity)
        moved_logs = self._logs[indices, None] + _DIFFERENCE_STEP * self._identity
        moved = self._evaluate(quadrature, indices.repeat(members), moved_logs.reshape(-1, members))
        moved_slack, moved_utility = np.reshape(moved, (2, -1, members, members)).swapaxes(2, 3)
        slopes = (moved_slack - slack[..., None]) / _DIFFERENCE_STEP
        # Invertible even where a member never wins.
        self._slack_jacobian[indices] = slopes + 1e-6 * self._identity
        utility_changes = moved_utility - self.utility[indices, :, None]
        self._utility_jacobian[indices] = utility_changes / _DIFFERENCE_STEP

    def _step(self, indices: IntArray, slack: FloatArray) -> FloatArray:
        """Return what to subtract from the logs to bring min(log, slack) to 0."""
        logs = self._logs[indices]
        is_unconstrained = (logs <= slack)[..., None]
        jacobian = np.where(is_unconstrained, self._identity, self._slack_jacobian[indices])
        return np.linalg.solve(jacobian, np.minimum(logs, slack)[..., None])[..., 0]


def _coalition(markets: Markets, market: int) -> Coalition:
    """Return one market in the form that the slower, more robust solver takes."""
    factors = markets.value_factors[market]
    return Coalition(
        values=tuple(
            values.scaled(factor) for values, factor in zip(markets.values, factors, strict=True)
        ),
        counts=(1,) * len(factors),
        outside_bid=markets.outside.scaled(markets.outside_factors[market]),
        reserve=markets.reserve,
        nodes=NODES // 4,
        rho=markets.rho[market],
        class_of=np.arange(len(factors)),
    )
