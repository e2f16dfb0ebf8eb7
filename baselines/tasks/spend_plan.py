"""For `unseen` and `first-price`: spend most while the average day is cheapest."""

from collections.abc import Mapping

import numpy as np

from copace.agents.policy import Setup
from copace.baselines.tasks.base import Scripted, read_clock
from copace.envs.arrays import FloatArray

_SWING = 0.65  # Of the average day.
_HOURS = (np.arange(96) + 0.5) / 96
_USUAL_RHO, _USUAL_VALUE = 0.006, 0.15


def dearness(time_left: FloatArray) -> FloatArray:
    """The outside bid at this time of the average day, over its mean."""
    return 1 - _SWING * np.sin(2 * np.pi * time_left)


class SpendPlan(Scripted):
    """Plans to spend in proportion to a power of cheapness, and steers its shade to that plan."""

    options: Mapping[str, object] = {"rotation": True, "rounds_per_step": 50}
    settings = {  # noqa: RUF012
        **{"plan": 0.489, "log_shade": -0.858, "gain": 1.44, "integral": 2.46},
        **{"by_day": 0.0768, "by_rho": 0.556, "by_value": -1.09},
    }

    def reset(self, setup: Setup) -> None:
        super().reset(setup)
        self._whole_plan = np.mean(
            [dearness(hour) ** -self.tuned["plan"] for hour in _HOURS], axis=0
        )
        self._time_left, self._plan_left = np.ones((2, 1, 1))
        self._correction = np.zeros((1, 1))

    def shade(self, seen: Mapping[str, FloatArray]) -> FloatArray:
        tuned, time_left, left = (
            self.tuned,
            read_clock(seen).astype(float),
            seen["budget_left"],
        )
        elapsed, self._time_left = self._time_left - time_left, time_left
        rate = dearness(time_left + elapsed / 2) ** -tuned["plan"] / self._whole_plan
        self._plan_left = np.maximum(self._plan_left - rate * elapsed, 1e-6)
        ahead = (left - self._plan_left) / (left + self._plan_left)
        self._correction = self._correction + tuned["integral"] * ahead * elapsed
        log_shade = (
            tuned["log_shade"]
            + tuned["by_day"] * np.log(dearness(time_left))
            + tuned["by_rho"] * np.log(np.maximum(seen["budget_rate"], 1e-30) / _USUAL_RHO)
            + tuned["by_value"] * np.log(np.maximum(seen["mean_value"], 1e-3) / _USUAL_VALUE)
            + tuned["gain"] * ahead
        )
        return np.exp(np.minimum(log_shade + self._correction, 0))

    def decide(self, seen: Mapping[str, FloatArray]) -> FloatArray:
        return 2 * self.shade(seen) - 1


class FirstPricePlan(SpendPlan):
    """The same, but never above a ceiling: at the first price, spare money is better kept."""

    settings = {  # noqa: RUF012
        **{"plan": 0.489, "log_shade": -1.09, "gain": 2.01, "integral": 1.19},
        **{"by_day": 0.355, "by_rho": 0.393, "by_value": -0.749, "highest": 0.56},
    }

    def shade(self, seen: Mapping[str, FloatArray]) -> FloatArray:
        return np.minimum(super().shade(seen), self.tuned["highest"])
