"""For `fair`: members pace their budgets, and those who seem to be ahead hold back."""

from collections.abc import Mapping

import numpy as np

from copace.agents.policy import Setup
from copace.baselines.tasks.base import Scripted
from copace.envs.arrays import FloatArray, Info


def _mean(amounts: FloatArray, is_played: FloatArray) -> FloatArray:
    total = amounts.sum(axis=1, keepdims=True, where=is_played)
    return total / np.maximum(is_played.sum(axis=1, keepdims=True), 1).astype(total.dtype)


def _relative(amounts: FloatArray, is_played: FloatArray) -> FloatArray:
    logs = np.log(np.maximum(amounts, 1e-9))
    return logs - _mean(logs, is_played)


class FairShares(Scripted):
    """It is told no due. A member's cap falls with its earnings, given its values and budget."""

    options = {"rotation": True, "rounds_per_step": 100}  # noqa: RUF012
    settings = {  # noqa: RUF012
        **{
            "log_shade": -0.604,
            "gain": 7.67,
            "integral": 19.7,
            "by_rho": 0.263,
            "by_value": -0.643,
        },
        **{
            "log_cap": -0.114,
            "cap_by_value": 0.0892,
            "cap_by_rho": 0.767,
            "cap_by_utility": -0.319,
        },
        **{"cap_by_shade": 0.521, "cap_by_spend": -0.397},
    }

    def reset(self, setup: Setup) -> None:
        super().reset(setup)
        self._time_left, self._utility = np.ones((1, 1)), np.zeros(setup.budgets.shape)
        self._correction = np.zeros(setup.budgets.shape)

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        self._utility += info["utility"]
        self._spend = info["spend"]
        return super().act(observations, info)

    def decide(self, seen: Mapping[str, FloatArray]) -> FloatArray:
        is_played = seen["budget_rate"] > 0
        tuned, rho, value = (
            self.tuned,
            _relative(seen["budget_rate"], is_played),
            _relative(seen["mean_value"], is_played),
        )
        elapsed, self._time_left = self._time_left - seen["time_left"], seen["time_left"]
        steady = tuned["log_shade"] + tuned["by_rho"] * rho + tuned["by_value"] * value
        self._correction += tuned["integral"] * seen["pace"] * elapsed
        self._correction = np.minimum(self._correction, -steady)
        steady = steady + self._correction
        cap = (
            tuned["log_cap"]
            + tuned["cap_by_value"] * value
            + tuned["cap_by_rho"] * rho
            + tuned["cap_by_utility"] * _relative(self._utility + 1, is_played)
            + tuned["cap_by_spend"] * _relative(self._spend + 1, is_played)
            + tuned["cap_by_shade"] * _mean(steady, is_played)
        )
        return 2 * np.exp(np.minimum(steady + tuned["gain"] * seen["pace"], np.minimum(cap, 0))) - 1
