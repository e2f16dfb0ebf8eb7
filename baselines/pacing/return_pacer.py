"""The pacer for a budget and a return target, after Balseiro et al.'s field guide.

With a multiplier l for the target r and m for the budget, a member who wants value bids
value (1 + l) / (r l + m). One who wants utility has 1 more in the divisor.
"""

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.envs import limits
from copace.envs.arrays import FloatArray, Info
from copace.envs.errors import NotApplicable

_LARGEST = 1e12


class ReturnPacer(Policy):
    """Every member paces alone. It meets its target only in the long run, so may end short."""

    options = {"action": "bid", "dtype": "float64", "max_shade": limits.SHADE}  # noqa: RUF012

    def __init__(
        self,
        step_scale: FloatArray | float = 1.0,
        initial: FloatArray | float = 1.0,
        initial_for_budget: float = 0.1,
        wants_value: bool = True,
    ) -> None:
        """Multipliers move by multiplication, so one that starts at 0 stays there."""
        self._step_scale, self._initials = step_scale, (initial, initial_for_budget)
        self._money_counts = 0.0 if wants_value else 1.0

    def reset(self, setup: Setup) -> None:
        if setup.return_on_spend is None:
            raise NotApplicable("no member has a return target")
        self._targets, lengths = setup.return_on_spend, setup.lengths[:, None]
        self._step = self._step_scale / np.sqrt(lengths) / setup.top_value
        self._rho = setup.budgets / lengths
        self._for_return = np.ones_like(self._rho) * self._initials[0] * (self._targets > 0)
        self.multipliers = np.full_like(self._rho, self._initials[1])

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        assert self.multipliers is not None
        if info["round"][0, 0]:
            surplus = info["utility"] + (1 - self._targets) * info["paid"]
            self._for_return = self._moved(self._for_return, surplus)
            self.multipliers = self._moved(self.multipliers, self._rho - info["paid"])
        price = self._money_counts + self._targets * self._for_return + self.multipliers
        return info["value"] * (1 + self._for_return) / np.maximum(price, 1 / _LARGEST)

    def _moved(self, multipliers: FloatArray, slack: FloatArray) -> FloatArray:
        """Never so near 0 that it could not come back."""
        moved = multipliers * np.exp(np.clip(-self._step * slack, -30, 30))
        return np.clip(moved, (multipliers > 0) * 1e-4, _LARGEST)


class ReturnCoordinator(ReturnPacer):
    """Only the member with the highest value bids, as in Guan et al. (arXiv 2511.04993).

    They have no budgets. Here a value is first divided by 1 + the budget's multiplier.
    """

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        bids = super().act(observations, info)
        assert self.multipliers is not None
        scores = info["value"] / (1 + self.multipliers) * (info["remaining_budget"] > 0)
        tied = scores == scores.max(axis=1, keepdims=True)
        pick = np.floor(info["tie_break"] * tied.sum(axis=1, keepdims=True))
        return bids * (tied & (tied.cumsum(axis=1) == pick + 1))
