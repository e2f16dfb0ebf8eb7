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
from scipy import optimize

from copace.envs import limits
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.jit.compiler import kernel, maximum
from copace.envs.jit.threads import map_lanes
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.sampler import OUTSIDE, VALUES, Sampler
from copace.envs.scenarios.scenario import Scenario, objective_of, return_targets

_RELATIVE_GAP = 1e-6
_NEGLIGIBLE = 18.0  # An option this many temperatures below the best gets no share.


def why_no_bound(scenario: Scenario) -> str | None:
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
    near: FloatArray,
) -> tuple[float, float]:
    """The sums of the exact and the soft maxima. Adds each member's spend and gain to `sums`."""
    exact = soft = 0.0
    for at in range(len(outside)):
        cost, best, second, leader = outside[at], 0.0, -np.inf, -1
        for member in range(len(prices)):
            margin = values[at, member] - (1 + prices[member]) * cost
            second = maximum(second, margin if margin < best else best)
            leader = member if margin > best else leader
            best = maximum(best, margin)
        exact += best
        floor = best - _NEGLIGIBLE * temperature
        if second < floor:
            if leader >= 0:
                sums[0, leader] += cost
                sums[1, leader] += values[at, leader] - cost
            continue
        count, total = 0, np.exp(-best / temperature) if floor <= 0 else 0.0
        for member in range(len(prices)):
            margin = values[at, member] - (1 + prices[member]) * cost
            if margin >= floor:
                near[0, count], near[1, count] = member, np.exp((margin - best) / temperature)
                total += near[1, count]
                count += 1
        soft += temperature * np.log(total)
        for first in range(count):
            member, share = int(near[0, first]), near[1, first] / total
            sums[0, member] += share * cost
            sums[1, member] += share * (values[at, member] - cost)
            curvature = share * cost * cost / temperature
            hessian[member, member] += curvature
            for other in range(count):
                hessian[member, int(near[0, other])] -= curvature * near[1, other] / total
    return exact, exact + soft


class _Point(NamedTuple):
    prices: FloatArray
    soft: float
    gradient: FloatArray
    hessian: FloatArray


class _Dual:
    def __init__(self, values: FloatArray, outside: FloatArray, budgets: FloatArray) -> None:
        self._values, self._outside, self._budgets = values, outside, budgets
        self.upper, self.lower = np.inf, 0.0

    @property
    def is_tight(self) -> bool:
        return self.upper - self.lower <= _RELATIVE_GAP * self.upper

    def at(self, prices: FloatArray, temperature: float) -> _Point:
        members = len(prices)
        sums, hessian = np.zeros((2, members)), np.zeros((members, members))
        exact, soft = _soft_allocation(
            self._values, self._outside, prices, temperature, sums, hessian, np.empty((2, members))
        )
        (spend, gain), rent = sums, float((prices * self._budgets).sum())
        self.upper = min(self.upper, exact + rent)
        self.lower = max(
            self.lower, float((gain * self._budgets / np.maximum(spend, self._budgets)).sum())
        )
        return _Point(prices, soft + rent, self._budgets - spend, hessian)

    def descend(self, prices: FloatArray, temperature: float, radius: float) -> FloatArray:
        """Projected Newton steps, damped so that none is longer than `radius`."""
        point = self.at(prices, temperature)
        for _ in range(100):
            free = (point.prices > 0) | (point.gradient < 0)
            gradient = point.gradient[free]
            if self.is_tight or not gradient.any() or radius < 1e-14:
                break
            damping = np.linalg.norm(gradient) / radius + 1e-12 * point.hessian.max()
            step = np.zeros_like(prices)
            step[free] = -np.linalg.solve(
                point.hessian[free][:, free] + damping * np.eye(len(gradient)), gradient
            )
            trial = self.at(np.maximum(point.prices + step, 0), temperature)
            if trial.soft < point.soft:
                point, radius = trial, radius * 4
            else:
                radius = float(np.linalg.norm(step)) / 3
            if (np.abs(point.gradient[free]) <= 1e-7 * self._budgets[free]).all():
                break
        return point.prices


def hindsight_welfare(values: FloatArray, outside: FloatArray, budgets: FloatArray) -> float:
    """The bound for one episode, in money. `values` is (rounds, members)."""
    dual, prices, top = _Dual(values, outside, budgets), np.zeros(len(budgets)), float(values.max())
    if top == 0:
        return 0.0
    dual.at(prices, 1e-15 * top)  # Often no budget binds, and this settles it.
    for stage in range(2, 13):
        if not dual.is_tight:
            prices = dual.descend(prices, 0.3 * 10.0**-stage * top, radius=10.0 ** (2 - stage))
    # So that rounding cannot put it below a policy that attains it.
    return dual.upper * (1 + 1e-12)


def hindsight_value(values: FloatArray, outside: FloatArray, budgets: FloatArray) -> float:
    """The same for value won, which is the welfare of values that have the price added."""
    scale = outside.mean() / values.mean() if outside.any() and values.any() else 1.0
    return hindsight_welfare(scale * values + outside[:, None], outside, budgets) / scale


def _within_targets(
    bound: Callable[[FloatArray], float],
    values: FloatArray,
    outside: FloatArray,
    targets: FloatArray,
) -> float:
    """Each target's surplus is added to the values at one price. Any price gives a bound."""
    surplus = (targets > 0) * (values - targets * outside[:, None])
    found = optimize.minimize_scalar(
        lambda log: bound(np.maximum(values + np.expm1(log) * surplus, 0)),
        bounds=(0, 6),
        options={"xatol": 1e-3},
    )
    return min(found.fun, bound(values))


def hindsight_bounds(
    scenario: Scenario, episodes: Episodes, threads: int | None = None
) -> FloatArray:
    """Welfare per round, or value where that is the objective, for each episode."""
    dealer, budgets = Sampler(scenario), draw_budgets(scenario, episodes)
    best = hindsight_welfare if objective_of(scenario).subtracts_spend else hindsight_value
    targets, exposure = return_targets(scenario), scenario.slots[0]

    def per_round(lane: slice) -> float:
        draws = dealer.whole_episode(episodes[lane])
        values = draws[:, VALUES : VALUES + scenario.size]
        outside = np.maximum(draws[:, OUTSIDE], scenario.reserve)
        bound = partial(best, outside=outside, budgets=budgets[:, lane.start] / exposure)
        total = (
            bound(values) if targets is None else _within_targets(bound, values, outside, targets)
        )
        return exposure * total / len(draws)

    return np.array(map_lanes(per_round, len(episodes), threads, width=1))
