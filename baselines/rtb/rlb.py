"""RLB (Cai et al. 2017): a dynamic programme over the auctions and the money that are left."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.baselines.tuning.search import tuned_on
from copace.envs import limits
from copace.envs.arrays import FloatArray, Info, IntArray
from copace.envs.errors import InputError, NotApplicable
from copace.envs.jit.compiler import kernel
from copace.envs.scenarios.distributions import Kind
from copace.envs.scenarios.scenario import Scenario, expand_groups, is_papers_format, objective_of

MOST_CELLS = 200_000_000  # Rounds × money levels × members.
_KEPT_CELLS = 25_000_000  # 200 MB. Of a larger table, only every second to eighth row is kept.
_DEAREST = 1024  # In levels. A higher price is never paid.
# The levels in a mean price: the most for whole prices, and the range for others.
_WHOLE_LEVELS, _FINE_LEVELS, _COARSE_LEVELS = 128, 32, 4


class Belief(NamedTuple):
    """What one member expects of an auction."""

    prices: FloatArray  # The chance of each price: 0, 1, 2, ... units.
    mean_value: float
    unit: float = 1.0
    presence: float = 1.0  # The chance that the auction is worth anything to it.


@kernel
def _solve(
    prices: FloatArray, mean_value: float, cost: float, stride: int, table: FloatArray
) -> None:
    """table[n, m] is the worth of m units with n × stride auctions to come.

    Paying one unit costs `cost`.
    """
    for row in range(1, len(table)):
        worth = table[row]
        for money in range(len(worth)):
            worth[money] = table[row - 1, money]
        for _ in range(stride):
            for money in range(len(worth) - 1, -1, -1):  # Downwards, so it can work in place.
                gains = 0.0
                for price in range(min(len(prices), money + 1)):
                    gain = mean_value - cost * price + worth[money - price] - worth[money]
                    if gain <= 0:
                        break
                    gains += prices[price] * gain
                worth[money] += gains


def _most_budgets(scenario: Scenario) -> FloatArray:
    trace, most = scenario.trace, []
    for at, member in enumerate(expand_groups(scenario.members)):
        if member.rho is not None:
            rho = member.rho.top if isinstance(member.rho, Kind) else member.rho
            most.append(scenario.horizon * rho)
        elif member.budget is not None:
            most.append(member.budget)
        elif trace and trace.budgets is not None:
            most.append(trace.budgets[:, at].max())
    return np.array(most)


class RLB(Policy):
    """Each member bids as if alone: the most at which a win is worth the money that it takes."""

    def __init__(self, scenario: Scenario, beliefs: Sequence[Belief]) -> None:
        if len(beliefs) != scenario.size:
            raise InputError(f"there are {len(beliefs)} beliefs for {scenario.size} members")
        self._units = np.array([belief.unit for belief in beliefs])
        self._dearest = np.array([len(belief.prices) - 1 for belief in beliefs])
        self._costs = self._units * objective_of(scenario).subtracts_spend
        useful = np.minimum(_most_budgets(scenario) / self._units, scenario.horizon * self._dearest)
        levels = int(useful.max()) + 1
        if (cells := scenario.horizon * levels * scenario.size) > MOST_CELLS:
            raise NotApplicable(
                f"rlb needs a table of {scenario.horizon:,} rounds × {levels:,} money levels × "
                f"{scenario.size:,} members, above its limit of {MOST_CELLS:,}; "
                "use shorter episodes"
            )
        reach = ((self._dearest + 1) * self._units).max() / scenario.top_value
        if reach > limits.SHADE and not objective_of(scenario).subtracts_spend:
            raise NotApplicable(
                f"rlb would have to bid {reach:,.0f} times the top value, above the limit of "
                f"{limits.SHADE:g}; put values in money with value_scale"
            )
        self.options = {"action": "bid", "dtype": "float64", "observe": "own"}
        self.options |= {"max_shade": float(np.clip(reach, 1, limits.SHADE))}
        self._horizon, self._stride = scenario.horizon, -(-cells // _KEPT_CELLS)
        self._tables = np.zeros((scenario.size, self._row(scenario.horizon - 1) + 1, levels))
        for belief, cost, table in zip(beliefs, self._costs, self._tables, strict=True):
            chances = belief.presence * np.ravel(belief.prices).astype(float)
            _solve(chances, float(belief.mean_value), cost, self._stride, table)

    def _row(self, to_come: Any) -> Any:
        return (to_come + self._stride // 2) // self._stride

    def reset(self, setup: Setup) -> None:
        if setup.horizon > self._horizon:
            raise InputError(f"this rlb was fitted for {self._horizon:,} rounds at most")
        self._lengths = setup.lengths[:, None]
        self._who = np.arange(len(self._units)) if setup.member is None else [setup.member]

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        who, values, remaining = self._who, info["value"], info["remaining_budget"]
        units, costs = self._units[who], self._costs[who]
        row = self._row(np.maximum(self._lengths - 1 - info["round"], 0).astype(np.int64))
        money = np.clip(remaining / units, 0, self._tables.shape[2] - 1).astype(np.int64)

        def is_worth(price: IntArray) -> FloatArray:
            after, before = (self._tables[who, row, left] for left in (money - price, money))
            return values - costs * price + after >= before

        low, high = np.zeros_like(money), np.minimum(money, self._dearest[who])
        while (low < high).any():
            middle = (low + high + 1) // 2
            fits = is_worth(middle)
            low, high = np.where(fits, middle, low), np.where(fits, high, middle - 1)
        # Half a unit more wins every price that rounds to this level, a price of 0 included.
        bids = np.minimum((low + 0.5) * units, remaining)
        return np.where(costs > 0, np.minimum(bids, values), bids * (values > 0))


def rlb(scenario: Scenario) -> Policy:
    """Fitted on a trace's training episodes: their prices and each member's mean value."""
    trace = scenario.trace
    if trace is None:
        raise NotApplicable("rlb is fitted on recorded auctions, and this market has no trace")
    if scenario.rivals or not is_papers_format(scenario):
        raise NotApplicable(
            "rlb is for one slot at the second price, with no rivals and no return target"
        )
    end = trace.starts[trace.episodes(False).stop]
    prices = np.maximum(trace.outside[:end, 0], scenario.reserve)
    beliefs = [
        _fit(scenario, values, prices, budget)
        for values, budget in zip(trace.values[:end].T, _most_budgets(scenario), strict=True)
    ]
    policy = RLB(scenario, beliefs)
    policy.label = f"{tuned_on(scenario).replace('tuned', 'fitted')}: prices and mean value"
    if (unit := max(belief.unit for belief in beliefs)) != 1:
        policy.label += f"; money in steps of {unit:.3g}"
    return policy


def _fit(scenario: Scenario, values: FloatArray, prices: FloatArray, budget: float) -> Belief:
    takes_part = values > 0
    prices = prices[takes_part] if takes_part.any() else prices
    mean, room = float(prices.mean()) or 1.0, _KEPT_CELLS // (scenario.horizon * scenario.size) - 2
    is_whole = 1 <= mean <= _WHOLE_LEVELS and not (prices % 1).any()
    useful = min(budget, scenario.horizon * float(prices.max()))
    finest = 1.0 if is_whole else mean / _FINE_LEVELS
    unit = max(finest, min(useful / max(room, 1), mean / _COARSE_LEVELS))
    levels = np.minimum(np.rint(prices / unit), _DEAREST + 1).astype(np.int64)
    counts = np.bincount(levels).astype(float)
    # The paper adds one to each count. With few rows that would drown them.
    counts += min(1, len(prices) / len(counts) / 10)
    mean_value = float(values.sum() / max(takes_part.sum(), 1))
    return Belief(counts[: _DEAREST + 1] / counts.sum(), mean_value, unit, float(takes_part.mean()))
