"""The hindsight bound: the best allocation of one episode's rounds, had every draw been known.

The linear relaxation, with at most one winner a round, has a dual in K variables:

    g(mu) = sum_t max(0, max_k v_kt - (1 + mu_k) d_t) + sum_k mu_k B_k,    mu >= 0.

Every g(mu) is an upper bound, so stopping early costs tightness and never validity. Newton's
method runs on g with its maxima softened, which is far faster than an LP solver. The soft
maxima are also a feasible allocation, and its welfare proves how tight the bound is.

It holds at either price, since with hindsight a first-price winner would bid just the outside bid.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from copace.envs import limits
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.jit.compiler import kernel, maximum
from copace.envs.jit.threads import map_batches
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.sampler import OUTSIDE, VALUES, Sampler
from copace.envs.scenarios.scenario import Scenario, objective_of, return_targets

_RELATIVE_GAP = 1e-6
_NEGLIGIBLE = 18.0  # An option this many temperatures below the best gets no share.


def why_no_bound(scenario: Scenario) -> str | None:
    """Return why the scenario has no hindsight bound, or None if it has one."""
    if scenario.rivals:
        return "the outside bids react to the coalition's"
    if len(scenario.slots) > 1:
        return "with several slots, a member's price depends on which other members win"
    if scenario.horizon * scenario.size > limits.BOUND_CELLS:
        return f"horizon × members is above its limit of {limits.BOUND_CELLS:,}"
    return None


@kernel
def _soft_allocation(
    values: FloatArray,
    outside: FloatArray,
    prices: FloatArray,
    temperature: float,
    sums: FloatArray,
    hessian: FloatArray,
    contenders: FloatArray,
) -> tuple[float, float]:
    """Share each round among the members by a softmax of their margins.

    Args:
        values: Shaped (rounds, members).
        outside: The price of each round.
        prices: Each member's budget price, mu.
        temperature: Of the softmax, in money.
        sums: Shaped (2, members). Each member's spend and utility are added to it.
        hessian: The Hessian of the soft maxima's sum, by the prices, is added to it.
        contenders: Working space, shaped (2, members), for the index and the softmax weight of
            each member who gets a share of a round.

    Returns:
        The sum over the rounds of the exact maxima, and that of the soft ones.
    """
    exact = 0.0
    softening = 0.0
    for round_index in range(len(outside)):
        cost = outside[round_index]
        best = 0.0  # Leaving the round to the outside bid has a margin of 0.
        second = -np.inf
        leader = -1
        for member in range(len(prices)):
            margin = values[round_index, member] - (1 + prices[member]) * cost
            second = maximum(second, margin if margin < best else best)
            leader = member if margin > best else leader
            best = maximum(best, margin)
        exact += best
        least_margin = best - _NEGLIGIBLE * temperature
        if second < least_margin:
            if leader >= 0:
                sums[0, leader] += cost
                sums[1, leader] += values[round_index, leader] - cost
            continue

        count = 0
        total_weight = np.exp(-best / temperature) if least_margin <= 0 else 0.0
        for member in range(len(prices)):
            margin = values[round_index, member] - (1 + prices[member]) * cost
            if margin >= least_margin:
                contenders[0, count] = member
                contenders[1, count] = np.exp((margin - best) / temperature)
                total_weight += contenders[1, count]
                count += 1
        softening += temperature * np.log(total_weight)
        for index in range(count):
            member = int(contenders[0, index])
            share = contenders[1, index] / total_weight
            sums[0, member] += share * cost
            sums[1, member] += share * (values[round_index, member] - cost)
            curvature = share * cost * cost / temperature
            hessian[member, member] += curvature
            for other in range(count):
                other_member = int(contenders[0, other])
                hessian[member, other_member] -= curvature * contenders[1, other] / total_weight
    return exact, exact + softening


class _Point(NamedTuple):
    """The softened dual at some budget prices."""

    prices: FloatArray
    value: float
    gradient: FloatArray
    hessian: FloatArray


class _Dual:
    """One episode's dual, with the best bounds on its minimum that any evaluation has given."""

    def __init__(self, values: FloatArray, outside: FloatArray, budgets: FloatArray) -> None:
        self._values = values
        self._outside = outside
        self._budgets = budgets
        self.upper = np.inf
        self.lower = 0.0

    @property
    def is_tight(self) -> bool:
        return self.upper - self.lower <= _RELATIVE_GAP * self.upper

    def evaluate(self, prices: FloatArray, temperature: float) -> _Point:
        """Return the softened dual at these prices, and tighten the bounds."""
        members = len(prices)
        sums = np.zeros((2, members))
        hessian = np.zeros((members, members))
        exact, soft = _soft_allocation(
            self._values, self._outside, prices, temperature, sums, hessian, np.empty((2, members))
        )
        spend, utility = sums
        budget_term = float((prices * self._budgets).sum())
        self.upper = min(self.upper, exact + budget_term)
        # The allocation is feasible once each overspender's shares are scaled down.
        feasible_utility = utility * self._budgets / np.maximum(spend, self._budgets)
        self.lower = max(self.lower, float(feasible_utility.sum()))
        return _Point(prices, soft + budget_term, self._budgets - spend, hessian)

    def descend(self, prices: FloatArray, temperature: float, radius: float) -> FloatArray:
        """Return better prices, by projected Newton steps within a trust region of `radius`."""
        point = self.evaluate(prices, temperature)
        for _ in range(100):
            is_free = (point.prices > 0) | (point.gradient < 0)
            gradient = point.gradient[is_free]
            if self.is_tight or not gradient.any() or radius < 1e-14:
                break
            damping = np.linalg.norm(gradient) / radius + 1e-12 * point.hessian.max()
            damped_hessian = point.hessian[is_free][:, is_free] + damping * np.eye(len(gradient))
            step = np.zeros_like(prices)
            step[is_free] = -np.linalg.solve(damped_hessian, gradient)
            trial = self.evaluate(np.maximum(point.prices + step, 0), temperature)
            if trial.value < point.value:
                point = trial
                radius *= 4
            else:
                radius = float(np.linalg.norm(step)) / 3
            if (np.abs(point.gradient[is_free]) <= 1e-7 * self._budgets[is_free]).all():
                break
        return point.prices


def hindsight_welfare(values: FloatArray, outside: FloatArray, budgets: FloatArray) -> float:
    """Return the bound on one episode's total welfare.

    Args:
        values: Shaped (rounds, members).
        outside: The price of each round, shaped (rounds,).
        budgets: Shaped (members,).
    """
    top_value = float(values.max())
    if top_value == 0:
        return 0.0
    dual = _Dual(values, outside, budgets)
    prices = np.zeros(len(budgets))
    dual.evaluate(prices, 1e-15 * top_value)  # Often no budget binds, and this settles it.
    for stage in range(2, 13):
        if not dual.is_tight:
            temperature = 0.3 * 10.0**-stage * top_value
            prices = dual.descend(prices, temperature, radius=10.0 ** (2 - stage))
    # So that rounding cannot put it below a policy that attains it.
    return dual.upper * (1 + 1e-12)


def hindsight_value(values: FloatArray, outside: FloatArray, budgets: FloatArray) -> float:
    """Return the bound on one episode's total value won.

    That is the welfare of values to which the price has been added.
    """
    scale = outside.mean() / values.mean() if outside.any() and values.any() else 1.0
    return hindsight_welfare(scale * values + outside[:, None], outside, budgets) / scale


def _within_targets(
    bound: Callable[[FloatArray], float],
    values: FloatArray,
    outside: FloatArray,
    targets: FloatArray,
) -> float:
    """Return the bound with return targets, which all share one Lagrange multiplier.

    Each round's slack in a target is added to the values at that multiplier. Any gives a bound.
    """
    slack = (targets > 0) * (values - targets * outside[:, None])
    result = scipy.optimize.minimize_scalar(
        lambda log: bound(np.maximum(values + np.expm1(log) * slack, 0)),
        bounds=(0, 6),
        options={"xatol": 1e-3},
    )
    return min(result.fun, bound(values))


def hindsight_bounds(
    scenario: Scenario, episodes: Episodes, threads: int | None = None
) -> FloatArray:
    """Return each episode's bound per round: on welfare, or on value if that is the objective."""
    sampler = Sampler(scenario)
    budgets = draw_budgets(scenario, episodes)
    targets = return_targets(scenario)
    exposure = scenario.slots[0]
    solver = hindsight_welfare if objective_of(scenario).subtracts_spend else hindsight_value

    def per_round(episode: slice) -> float:
        draws = sampler.whole_episode(episodes[episode])
        values = draws[:, VALUES : VALUES + scenario.size]
        outside = np.maximum(draws[:, OUTSIDE], scenario.reserve)
        bound = partial(solver, outside=outside, budgets=budgets[:, episode.start] / exposure)
        if targets is None:
            total = bound(values)
        else:
            total = _within_targets(bound, values, outside, targets)
        return exposure * total / len(draws)

    return np.array(map_batches(per_round, len(episodes), threads, batch_size=1))
