"""RLB (Cai et al. 2017): a dynamic programme over the auctions and the money that are left.

Money is counted in whole units, which are called levels.
"""

from collections.abc import Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from copace.agents.policy import Policy, Setup
from copace.envs import limits
from copace.envs.arrays import FloatArray, Info, IntArray
from copace.envs.errors import InputError, NotApplicable
from copace.envs.game import game_of
from copace.envs.jit.compiler import kernel
from copace.envs.scenarios.distributions import Kind
from copace.envs.scenarios.scenario import Scenario, expand_groups, is_papers_format, objective_of

MOST_CELLS = 200_000_000  # Rounds × money levels × members.
_KEPT_CELLS = 25_000_000  # 200 MB. Of a larger table, only every second to eighth row is kept.
_HIGHEST_PRICE = 1024  # In levels. A higher price is never paid.
# The number of levels in a mean price.
_MOST_WHOLE_LEVELS = 128  # Up to this, prices that are whole numbers keep a unit of 1.
_FINE_LEVELS = 32
_COARSE_LEVELS = 4


class Belief(NamedTuple):
    """What one member expects of an auction.

    Attributes:
        prices: The chance of each price: 0, 1, 2, ... units.
        mean_value: The mean value of an auction that is worth anything to the member.
        unit: The money in one unit.
        presence: The chance that an auction is worth anything to the member.
    """

    prices: FloatArray
    mean_value: float
    unit: float = 1.0
    presence: float = 1.0


class RLB(Policy):
    """Each member bids as if alone: the highest price at which a win is worth the money it takes.

    Args:
        scenario: The market, for its horizon, budgets and objective.
        beliefs: One for each member.

    Raises:
        InputError: If there is not one belief for each member.
        NotApplicable: If the value function would be too large, or the bids too far above the
            values.
    """

    def __init__(self, scenario: Scenario, beliefs: Sequence[Belief]) -> None:
        if len(beliefs) != scenario.size:
            raise InputError(f"there are {len(beliefs)} beliefs for {scenario.size} members")
        subtracts_spend = objective_of(scenario).subtracts_spend
        self._horizon = scenario.horizon
        self._units = np.array([belief.unit for belief in beliefs])
        self._highest_prices = np.array([len(belief.prices) - 1 for belief in beliefs])
        self._unit_costs = self._units if subtracts_spend else np.zeros(scenario.size)

        most_spend = scenario.horizon * self._highest_prices
        levels = int(np.minimum(_largest_budgets(scenario) / self._units, most_spend).max()) + 1
        cells = scenario.horizon * levels * scenario.size
        if cells > MOST_CELLS:
            raise NotApplicable(
                f"rlb needs a table of {scenario.horizon:,} rounds × {levels:,} money levels × "
                f"{scenario.size:,} members, above its limit of {MOST_CELLS:,}; "
                "use shorter episodes"
            )
        max_shade = ((self._highest_prices + 1) * self._units).max() / scenario.top_value
        if max_shade > limits.SHADE and not subtracts_spend:
            raise NotApplicable(
                f"rlb would have to bid {max_shade:,.0f} times the top value, above the limit of "
                f"{limits.SHADE:g}; put values in money with value_scale"
            )
        self.options = {
            "action": "bid",
            "dtype": "float64",
            "observe": "own",
            "max_shade": float(np.clip(max_shade, 1, limits.SHADE)),
        }

        self._stride = ceil(cells / _KEPT_CELLS)
        self._tables = np.zeros((scenario.size, self._row(scenario.horizon - 1) + 1, levels))
        for belief, unit_cost, table in zip(beliefs, self._unit_costs, self._tables, strict=True):
            chances = belief.presence * np.ravel(belief.prices).astype(float)
            _fill_value_function(chances, float(belief.mean_value), unit_cost, self._stride, table)

    def _row(self, auctions_to_come: Any) -> Any:
        """Return the nearest row of the value function that is kept."""
        return (auctions_to_come + self._stride // 2) // self._stride

    def reset(self, setup: Setup) -> None:
        if setup.horizon > self._horizon:
            raise InputError(f"this rlb was fitted for {self._horizon:,} rounds at most")
        self._lengths = setup.lengths[:, None]
        self._members = np.arange(len(self._units)) if setup.member is None else [setup.member]

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Return bids in money, each found by bisection over the price levels."""
        members = self._members
        values = info["value"]
        remaining = info["remaining_budget"]
        units = self._units[members]
        unit_costs = self._unit_costs[members]
        row = self._row(np.maximum(self._lengths - 1 - info["round"], 0).astype(np.int64))
        money = np.clip(remaining / units, 0, self._tables.shape[2] - 1).astype(np.int64)
        after_a_loss = self._tables[members, row, money]

        def is_worth(price: IntArray) -> NDArray[np.bool_]:
            after_a_win = self._tables[members, row, money - price]
            return values - unit_costs * price + after_a_win >= after_a_loss

        low = np.zeros_like(money)
        high = np.minimum(money, self._highest_prices[members])
        while (low < high).any():
            middle = (low + high + 1) // 2
            pays = is_worth(middle)
            low = np.where(pays, middle, low)
            high = np.where(pays, high, middle - 1)
        # Half a unit more wins every price that rounds to this level, a price of 0 included.
        bids = np.minimum((low + 0.5) * units, remaining)
        return np.where(unit_costs > 0, np.minimum(bids, values), bids * (values > 0))


@kernel
def _fill_value_function(
    prices: FloatArray, mean_value: float, unit_cost: float, stride: int, table: FloatArray
) -> None:
    """Set table[n, m] to the expected payoff of m units with n × stride auctions to come.

    Paying one unit takes `unit_cost` from the payoff.
    """
    for row in range(1, len(table)):
        payoff = table[row]
        for money in range(len(payoff)):
            payoff[money] = table[row - 1, money]
        for _ in range(stride):
            for money in range(len(payoff) - 1, -1, -1):  # Downwards, so it can work in place.
                expected_gain = 0.0
                for price in range(min(len(prices), money + 1)):
                    gain = mean_value - unit_cost * price + payoff[money - price] - payoff[money]
                    if gain <= 0:
                        break
                    expected_gain += prices[price] * gain
                payoff[money] += expected_gain


def _largest_budgets(scenario: Scenario) -> FloatArray:
    """Return each member's largest budget in any episode."""
    trace = scenario.trace
    budgets = []
    for index, member in enumerate(expand_groups(scenario.members)):
        if member.rho is not None:
            rho = member.rho.top if isinstance(member.rho, Kind) else member.rho
            budgets.append(scenario.horizon * rho)
        elif member.budget is not None:
            budgets.append(member.budget)
        elif trace and trace.budgets is not None:
            budgets.append(trace.budgets[:, index].max())
    return np.array(budgets)


def rlb(scenario: Scenario) -> Policy:
    """Return RLB, fitted to the prices and mean values of a replay's training episodes.

    Raises:
        NotApplicable: If the market is no replay of one slot at the second price.
    """
    trace = scenario.trace
    if trace is None:
        raise NotApplicable("rlb is fitted on recorded auctions, and this market has no trace")
    if scenario.rivals or not is_papers_format(scenario):
        raise NotApplicable(
            "rlb is for one slot at the second price, with no rivals and no return target"
        )
    training_rows = slice(trace.starts[trace.episodes(False).stop])
    prices = np.maximum(trace.outside[training_rows, 0], scenario.reserve)
    members = zip(trace.values[training_rows].T, _largest_budgets(scenario), strict=True)
    beliefs = [_fit_belief(scenario, values, prices, budget) for values, budget in members]
    policy = RLB(scenario, beliefs)
    fitted_on = game_of(scenario).tuning.label.replace("tuned", "fitted")
    policy.label = f"{fitted_on}: prices and mean value"
    unit = max(belief.unit for belief in beliefs)
    if unit != 1:
        policy.label += f"; money in steps of {unit:.3g}"
    return policy


def _fit_belief(
    scenario: Scenario, values: FloatArray, prices: FloatArray, budget: float
) -> Belief:
    takes_part = values > 0
    if takes_part.any():
        prices = prices[takes_part]
    unit = _choose_unit(scenario, prices, budget)
    levels = np.minimum(np.rint(prices / unit), _HIGHEST_PRICE + 1).astype(np.int64)
    counts = np.bincount(levels).astype(float)
    # The paper adds one to each count. With few rows that would outweigh them.
    counts += min(1, len(prices) / len(counts) / 10)
    mean_value = float(values.sum() / max(takes_part.sum(), 1))
    chances = counts[: _HIGHEST_PRICE + 1] / counts.sum()
    return Belief(chances, mean_value, unit, float(takes_part.mean()))


def _choose_unit(scenario: Scenario, prices: FloatArray, budget: float) -> float:
    """Return the money in one level: fine, but coarser where the table would not fit."""
    mean_price = float(prices.mean()) or 1.0
    has_whole_prices = 1 <= mean_price <= _MOST_WHOLE_LEVELS and not (prices % 1).any()
    finest = 1.0 if has_whole_prices else mean_price / _FINE_LEVELS
    most_levels = max(_KEPT_CELLS // (scenario.horizon * scenario.size) - 2, 1)
    most_spend = min(budget, scenario.horizon * float(prices.max()))
    return max(finest, min(most_spend / most_levels, mean_price / _COARSE_LEVELS))
