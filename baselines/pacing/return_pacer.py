"""The pacer for a budget and a return target, after Balseiro et al.'s field guide.

With a multiplier l for the target r and m for the budget, a member who wants value bids
value (1 + l) / (r l + m). One who wants utility has 1 more in the divisor.
"""

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.envs import limits
from copace.envs.arrays import FloatArray, Info
from copace.envs.errors import NotApplicable

_LARGEST_MULTIPLIER = 1e12
_SMALLEST_MULTIPLIER = 1e-4  # From nearer 0, it would take too long to come back.


class ReturnPacer(Policy):
    """Every member paces by itself. It meets its target only in the long run, so may end short.

    Multipliers move by multiplication, so one that starts at 0 stays there.

    Args:
        step_scale: The step in the multipliers' logs is step_scale / sqrt(horizon), for money in
            units of the top value. For tuning, this and `initial` may be shaped (episodes, 1).
        initial: The first multiplier for the return target.
        initial_for_budget: The first multiplier for the budget.
        wants_value: Whether members maximise the value won, or else their utility.
    """

    options = {"action": "bid", "dtype": "float64", "max_shade": limits.SHADE}  # noqa: RUF012

    def __init__(
        self,
        step_scale: FloatArray | float = 1.0,
        initial: FloatArray | float = 1.0,
        initial_for_budget: float = 0.1,
        wants_value: bool = True,
    ) -> None:
        self._step_scale = step_scale
        self._initial_for_return = initial
        self._initial_for_budget = initial_for_budget
        self._cost_of_money = 0.0 if wants_value else 1.0

    def reset(self, setup: Setup) -> None:
        if setup.return_on_spend is None:
            raise NotApplicable("no member has a return target")
        lengths = setup.lengths[:, None]
        self._targets = setup.return_on_spend
        self._step = self._step_scale / np.sqrt(lengths) / setup.top_value
        self._rho = setup.budgets / lengths
        has_target = np.broadcast_to(self._targets > 0, self._rho.shape)
        self._return_multipliers = np.where(has_target, self._initial_for_return, 0.0)
        self.multipliers = np.full_like(self._rho, self._initial_for_budget)  # The budget's.

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        assert self.multipliers is not None
        if info["round"][0, 0] > 0:
            return_slack = info["utility"] + (1 - self._targets) * info["paid"]
            self._return_multipliers = self._updated(self._return_multipliers, return_slack)
            self.multipliers = self._updated(self.multipliers, self._rho - info["paid"])
        divisor = self._cost_of_money + self._targets * self._return_multipliers + self.multipliers
        divisor = np.maximum(divisor, 1 / _LARGEST_MULTIPLIER)
        return info["value"] * (1 + self._return_multipliers) / divisor

    def _updated(self, multipliers: FloatArray, slack: FloatArray) -> FloatArray:
        moved = multipliers * np.exp(np.clip(-self._step * slack, -30, 30))
        lowest = np.where(multipliers > 0, _SMALLEST_MULTIPLIER, 0.0)
        return np.clip(moved, lowest, _LARGEST_MULTIPLIER)


class ReturnCoordinator(ReturnPacer):
    """Only the member with the highest value bids, as in Guan et al. (arXiv 2511.04993).

    They have no budgets. Here a value is first divided by 1 + the budget's multiplier.
    """

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        bids = super().act(observations, info)
        assert self.multipliers is not None
        scores = info["value"] / (1 + self.multipliers) * (info["remaining_budget"] > 0)
        # Of n members tied at the top, number floor(tie_break * n) leads.
        is_top = scores == scores.max(axis=1, keepdims=True)
        chosen = np.floor(info["tie_break"] * is_top.sum(axis=1, keepdims=True))
        is_leader = is_top & (is_top.cumsum(axis=1) == chosen + 1)
        return bids * is_leader
