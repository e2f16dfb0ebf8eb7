"""The online bound: the most that a coalition can expect if it bids before seeing the outside bid.

Let phi(v) be the most that one bidder of value v can expect from an auction. For any weights w
and budget prices mu, a coalition that keeps its budgets expects a weighted utility of at most

    G = E[max_k (w_k + mu_k) phi(w_k v_k / (w_k + mu_k))] + rho . mu,

since at most one member wins, and it pays no less than it would against the outside bid alone.
With w = 1, G bounds welfare. With w . (IP-equilibrium utilities) = 1, it bounds the lowest ratio
of a member's utility to its IP-equilibrium utility. Every choice of w and mu gives a bound, so a
search that stops early errs upwards.

The search runs over a vector `logs`: each log(1 + mu_k / w_k), and then, where the weights are
free, each log(w_k × IP-equilibrium utility). Member k's term in the maximum is its "score".
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import scipy
from scipy import special

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.jit.compiler import kernel
from copace.envs.scenarios.cdf import Cdf
from copace.envs.theory.accuracy import (
    MOST_CELLS,
    REFINEMENTS,
    TOLERANCE,
    adapted_points,
    agree,
    as_sampled,
    cdf_at_rising,
    interpolate_rising,
    not_accurate,
    staggered_points,
)
from copace.envs.theory.lbfgsb import minimise_each
from copace.envs.theory.quadrature import Coalition

# From the weights and each log(1 + mu / w), to the expected best score and its derivatives. These
# are shaped (2, classes): by the log of a factor on a class's scores, and of one on its values.
ExpectedBest = Callable[[FloatArray, FloatArray], tuple[float | FloatArray, FloatArray]]

_TINY = 1e-300  # Added to a bound, so that a bound of 0 has a log.
_LARGEST_LOG = 30
_LARGEST_LOG_WEIGHT = 12
# At a point that counts as the minimum. The bound's excess is of second order in both.
_LARGEST_SLOPE = 5e-3  # Of the log of the bound.
_LARGEST_DEFICIT = 0.005  # Of any member's utility ratio, as a share of the bound.
# The same at a fixed mu. It is looser, since it includes what is left of the slope by the price.
_LARGEST_DEFICIT_AT_FIXED_PRICE = 0.05
_MOST_RESTARTS = 3
_MOST_CUTS = 400
_MOST_CLASSES_FOR_CUTS = 8  # With more, that many cuts are seldom enough.
# The sizes of the first adapted grid: scores, outside bids, and times of day.
_SCORE_POINTS = 640
_BID_POINTS = 1024
_DAY_POINTS = 5


def log_bounds(
    logs: FloatArray,
    budgets: FloatArray,
    ip_utility: FloatArray | None,
    expected_best: ExpectedBest,
) -> tuple[FloatArray, FloatArray]:
    """Return the log of the bound at a point of the search, shaped (1,), and its gradient.

    `budgets` and `ip_utility` are as in `BoundProblem`. Each array may have a market axis first.
    """
    classes = budgets.shape[-1]
    log_prices = logs[..., :classes]
    weights = (
        np.ones_like(budgets) if ip_utility is None else np.exp(logs[..., classes:]) / ip_utility
    )
    best, derivatives = expected_best(weights, log_prices)
    by_score = derivatives[..., 0, :]
    by_value = derivatives[..., 1, :]
    weighted_budgets = budgets * weights
    budget_terms = weighted_budgets * np.expm1(log_prices)
    bound = (best + budget_terms.sum(axis=-1) + _TINY)[..., None]
    by_price = (by_score - by_value + weighted_budgets * np.exp(log_prices)) / bound
    if ip_utility is None:
        return np.log(bound), by_price
    weighted_utility = weights * ip_utility
    total = weighted_utility.sum(axis=-1, keepdims=True)
    by_weight = (by_score + budget_terms) / bound - weighted_utility / total
    return np.log(bound / total), np.concatenate([by_price, by_weight], axis=-1)


@dataclass(frozen=True)
class BoundProblem:
    """The minimisation of G in one market. Arrays have one entry for each class of members.

    Attributes:
        values: Each class's distribution of values, before its factor.
        value_factors: The factors on those values.
        counts: The number of members in each class.
        budgets: Each whole class's budget per round.
        outside: The distribution of the outside bid, before its factor.
        reserve: The reserve price. It must be 0 if the outside bid has a cycle.
        outside_factor: The factor on the outside bid.
        amplitude: The amplitude of the outside bid's cycle.
        first_price: Whether the winner pays its own bid.
        ip_utility: Each whole class's IP-equilibrium utility, to bound the lowest ratio to it.
            With None, welfare is bounded.
    """

    values: tuple[Cdf, ...]
    value_factors: FloatArray
    counts: IntArray
    budgets: FloatArray
    outside: Cdf
    reserve: float
    outside_factor: float = 1.0
    amplitude: float = 0.0
    first_price: bool = False
    ip_utility: FloatArray | None = None

    def outside_factors(self, count: int) -> FloatArray:
        """Return the factor on the outside bid at `count` equally likely times of day."""
        if not self.amplitude:
            return np.array([self.outside_factor])
        sines = np.cos(np.pi * (np.arange(count) + 0.5) / count)  # Gauss-Chebyshev nodes.
        return self.outside_factor * (1 + self.amplitude * sines)

    def log_bound(self, logs: FloatArray, expected_best: ExpectedBest) -> tuple[float, FloatArray]:
        """Return the log of the bound at a point of the search, and its gradient."""
        value, gradient = log_bounds(logs, self.budgets, self.ip_utility, expected_best)
        return value[0], gradient

    def search_space(self) -> tuple[FloatArray, FloatArray]:
        """Return the usual start of a search, and the least and the most of each variable."""
        counts = [len(self.budgets), 0 if self.ip_utility is None else len(self.budgets)]
        limits = np.array([[0, -_LARGEST_LOG_WEIGHT], [_LARGEST_LOG, _LARGEST_LOG_WEIGHT]], float)
        return np.repeat([0.5, 0.0], counts), np.repeat(limits, counts, axis=1)

    def _minimise(
        self,
        expected_best: ExpectedBest,
        start: FloatArray | None,
        scales: FloatArray | float = 1.0,
    ) -> tuple[float, FloatArray]:
        """Return the lowest bound that one quadrature gives, and the point that gives it.

        The search runs over `logs * scales`.
        """
        usual_start, limits = self.search_space()

        def scaled_log_bound(_: object, points: FloatArray) -> tuple[FloatArray, FloatArray]:
            log_bound, gradient = self.log_bound(points[0] / scales, expected_best)
            return np.array([log_bound]), gradient[None] / scales

        starts = (usual_start if start is None else start)[None] * scales
        values, points = minimise_each(
            scaled_log_bound, starts, limits * scales, line_search_steps=30
        )
        return float(np.exp(values[0])), points[0] / scales

    def is_minimum(self, logs: FloatArray, gradient: FloatArray) -> bool:
        """Return whether the gradient at a point shows that the search has not stalled."""
        can_move = (logs != 0) | (gradient < 0)  # A price cannot fall below 0.
        if np.abs(gradient[can_move]).max(initial=0) > _LARGEST_SLOPE:
            return False
        if self.ip_utility is None:
            return True
        # A member's slopes vanish with its weight, even if it is left behind. So they are taken
        # per unit of weight: at a fixed mu / w, and at a fixed mu, which a high mu / w cannot hide.
        by_price, by_weight = np.split(gradient / np.tile(self._shares(logs), 2), 2)
        at_fixed_price = by_weight + by_price * np.expm1(-logs[: len(self.budgets)])
        return bool(
            by_weight.min() >= -_LARGEST_DEFICIT
            and at_fixed_price.min() >= -_LARGEST_DEFICIT_AT_FIXED_PRICE
        )

    def _shares(self, logs: FloatArray) -> FloatArray:
        """Return each w × IP-equilibrium utility, scaled to add up to 1."""
        return special.softmax(logs[len(self.budgets) :])

    def agree(self, first: float, second: float) -> bool:
        """Return whether two estimates of the bound are within the tolerance of each other."""
        scale = 1.0
        if self.ip_utility is None:
            scale = float(self.value_factors @ [values.mean for values in self.values])
        return bool(agree(first, second, scale))

    def solve(self, start: FloatArray | None = None, least_refinement: int = 1) -> float:
        """Return the bound, from ever finer adapted grids until two agree.

        Raises:
            NotApplicable: If no two do.
        """
        previous = np.inf
        for refinement in REFINEMENTS[REFINEMENTS.index(least_refinement) :]:
            cells = len(self.budgets) ** 2 * self._points_per_class(refinement)
            if cells > MOST_CELLS and np.isfinite(previous):
                break
            expected_best = partial(self.expected_best, refinement=refinement)
            if self.ip_utility is None or start is None:
                bound, start = self._minimise(expected_best, start)
            is_lowest = True
            if self.ip_utility is not None:
                bound, start, is_lowest = self._minimise_ratio(expected_best, start)
            if not is_lowest and len(self.budgets) <= _MOST_CLASSES_FOR_CUTS:
                bound, start = self._minimise_by_cuts(expected_best, start)
                is_lowest = True
            if is_lowest and self.agree(previous, bound):
                return bound if bound > 2 * _TINY else 0.0
            previous = bound
        raise not_accurate("online bound")

    def _minimise_ratio(
        self, expected_best: ExpectedBest, logs: FloatArray
    ) -> tuple[float, FloatArray, bool]:
        """Restart a search for the ratio. Return its bound and point, and if that is a minimum."""
        for _ in range(_MOST_RESTARTS):
            # The curvature in a member's two variables is in proportion to its weight.
            shares = np.maximum(self._shares(logs), 1e-4)
            bound, logs = self._minimise(expected_best, logs, scales=np.tile(np.sqrt(shares), 2))
            if self.is_minimum(logs, self.log_bound(logs, expected_best)[1]):
                return bound, logs, True
        return bound, logs, False

    def _minimise_by_cuts(
        self, expected_best: ExpectedBest, logs: FloatArray
    ) -> tuple[float, FloatArray]:
        """Return the lowest bound on the ratio and its point, by Kelley's cutting planes.

        This is slow, but cannot stall where members are very unlike. G is convex in the weights
        and the prices, so a linear programme over its tangents is a lower bound on its minimum.

        Raises:
            NotApplicable: If the two bounds do not meet.
        """
        assert self.ip_utility is not None
        classes = len(self.budgets)
        # A point holds each w × IP-equilibrium utility, which add up to 1, and each mu × budget.
        relative_budgets = self.budgets / self.ip_utility
        shares = self._shares(logs)
        point = np.append(shares, shares * relative_budgets * np.expm1(logs[:classes]))
        best_bound = np.inf
        tangents = []
        for _ in range(_MOST_CUTS):
            shares, budget_terms = np.split(point, 2)
            log_prices = np.log1p(budget_terms / shares / relative_budgets)
            _, (by_score, by_value) = expected_best(shares / self.ip_utility, log_prices)
            spend_shares = (by_value - by_score) / (shares * relative_budgets + budget_terms)
            ratios = by_value / shares - spend_shares * relative_budgets
            tangents.append(np.append(ratios, 1 - spend_shares))
            bound = tangents[-1] @ point
            if bound < best_bound:
                best_bound = bound
                best_point = point
                logs = np.append(log_prices, np.log(shares))
            # The variables are a point, and the highest tangent there.
            programme = scipy.optimize.linprog(
                np.append(np.zeros(2 * classes), 1),
                A_ub=np.column_stack([tangents, -np.ones(len(tangents))]),
                b_ub=np.zeros(len(tangents)),
                A_eq=[np.append(np.ones(classes), np.zeros(classes + 1))],
                b_eq=[1],
                bounds=[(0, None)] * classes + [(0, best_bound)] * classes + [(None, None)],
            )
            if not programme.success:
                break
            if programme.fun >= (1 - TOLERANCE / 3) * best_bound:
                return float(best_bound), logs
            # Only part of the way, which steadies the search and keeps every weight positive.
            point = 0.7 * best_point + 0.3 * np.maximum(programme.x[:-1], 0)
        raise not_accurate("online bound")

    def _points_per_class(self, refinement: int) -> int:
        return refinement * max(_SCORE_POINTS // len(self.budgets), 16)

    def expected_best(
        self, weights: FloatArray, log_prices: FloatArray, refinement: int = 1
    ) -> tuple[float, FloatArray]:
        """Return the expected best score and its derivatives, on an adapted grid of scores."""
        distributions = tuple(map(as_sampled, self.values))
        points = staggered_points(distributions, self._points_per_class(refinement))
        reserve = self.reserve / self.outside_factor
        phi = _tabulate_phi(self.outside, reserve, self.first_price, _BID_POINTS * refinement)
        outside_factors = self.outside_factors(_DAY_POINTS << REFINEMENTS.index(refinement))
        # A score is score_factor * phi(value_factor * a draw). Both are (classes, 1).
        score_factors = (weights * np.exp(log_prices))[:, None]
        value_factors = (self.value_factors * np.exp(-log_prices))[:, None]
        best = 0.0
        derivatives = np.zeros((2, len(points)))
        for outside_factor in outside_factors:
            # Until the sums, money is in units of the factor on the outside bid.
            factors = value_factors / outside_factor
            scores = np.sort(np.append(0, score_factors * phi.at(factors * points)))
            # A score rises with the value, so its CDF is the value's CDF at the matching value.
            values = phi.inverse(scores / score_factors)
            cdfs = np.vstack(list(map(cdf_at_rising, distributions, (values / factors)[:, None])))
            sums = np.zeros_like(derivatives)
            best += outside_factor * _integrate(scores, values, cdfs, self.counts, sums)
            derivatives += outside_factor * sums
        return best / len(outside_factors), derivatives / len(outside_factors)


@kernel
def _integrate(
    scores: FloatArray,
    values: FloatArray,
    cdfs: FloatArray,
    counts: IntArray,
    derivatives: FloatArray,
) -> float:
    """Return the expected best score, and add its derivatives to `derivatives`.

    `scores` rises from 0. `values` and `cdfs` are (classes, scores): the value at which a class
    has each score, and the chance that its score is no higher.
    """
    total = 0.0
    for cell in range(len(scores) - 1):
        width = scores[cell + 1] - scores[cell]
        all_below = 1.0
        for index in range(len(counts)):
            below = (cdfs[index, cell] + cdfs[index, cell + 1]) / 2
            all_below *= below if counts[index] == 1 else below ** counts[index]
        total += width * (1 - all_below)
        # The chance that the best score lies in this cell is shared out by the classes' hazards.
        below_start = 1.0
        below_end = 1.0
        total_hazard = 0.0
        for index in range(len(counts)):
            start = cdfs[index, cell]
            end = cdfs[index, cell + 1]
            below_start *= start if counts[index] == 1 else start ** counts[index]
            below_end *= end if counts[index] == 1 else end ** counts[index]
            if end > start:
                total_hazard += counts[index] * (end - start) / (end + start)
        for index in range(len(counts)):
            chance = cdfs[index, cell + 1] - cdfs[index, cell]
            if chance <= 0:
                continue
            hazard = counts[index] * chance / (cdfs[index, cell] + cdfs[index, cell + 1])
            leads = (below_end - below_start) * hazard / total_hazard
            low = values[index, cell]
            high = values[index, cell + 1]
            derivatives[0, index] += leads * (scores[cell] + scores[cell + 1]) / 2
            derivatives[1, index] += leads * width / (high - low) * (low + high) / 2
    return total


@dataclass(frozen=True)
class _Phi:
    """The knots of phi. It is 0 up to the first, and rises with slope 1 after the last.

    The methods take matrices whose rows never fall.
    """

    values: FloatArray
    utilities: FloatArray

    def at(self, values: FloatArray) -> FloatArray:
        beyond = np.maximum(values - self.values[-1], 0)
        return interpolate_rising(values, self.values, self.utilities) + beyond

    def inverse(self, utilities: FloatArray) -> FloatArray:
        beyond = np.maximum(utilities - self.utilities[-1], 0)
        return interpolate_rising(utilities, self.utilities, self.values) + beyond


def chances_and_costs(price: Cdf, bids: FloatArray, first_price: bool) -> tuple[FloatArray, ...]:
    """Return each bid's chance to beat the price, and what it expects to pay."""
    chances = price.at(bids)
    return chances, bids * chances if first_price else bids * chances - price.surplus(bids)


@lru_cache(maxsize=8)
def _tabulate_phi(outside: Cdf, reserve: float, first_price: bool, count: int) -> _Phi:
    """Return phi(v), the maximum over some bids of v × the chance to win less the expected cost."""
    price = as_sampled(outside).at_least(reserve)
    bids = np.union1d(adapted_points(price, count), price.points)
    # Of bids with the same chance only the lowest matters. The margin is for rounding.
    bids = bids[np.diff(price.at(bids), prepend=0) > 1e-13 * price.at(bids)]
    chances, costs = chances_and_costs(price, bids, first_price)
    # A bid overtakes the one below it at the value where the extra chance pays for the extra
    # cost. Making those values rise drops every bid that is never the best.
    extra_chances = np.diff(chances, prepend=0)
    break_even = np.diff(costs, prepend=0) / extra_chances
    values = scipy.optimize.isotonic_regression(break_even, weights=extra_chances).x
    return _Phi(values, np.append(0, np.cumsum(chances[:-1] * np.diff(values))))


def online_bound(coalition: Coalition) -> float:
    """Return the online bound on a coalition's welfare per round, accurate to a thousandth.

    Raises:
        NotApplicable: If that accuracy cannot be confirmed.
    """
    problem = BoundProblem(
        values=coalition.values,
        value_factors=np.ones(len(coalition.values)),
        counts=coalition.sizes,
        budgets=coalition.sizes * coalition.rho,
        outside=coalition.outside_bid,
        reserve=coalition.reserve,
    )
    # One market is cheap, and its bound is printed with six decimals.
    return problem.solve(least_refinement=3)
