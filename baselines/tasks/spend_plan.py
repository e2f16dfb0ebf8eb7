"""The scripted policies for `unseen` and `first-price`: spend most when prices are usually low."""

from collections.abc import Mapping

import numpy as np

from copace.agents.policy import Setup
from copace.baselines.tasks.scripted import Features, Scripted, read_clock
from copace.envs.arrays import FloatArray

# The average market of those tasks.
_USUAL_AMPLITUDE = 0.65
_USUAL_RHO = 0.006
_USUAL_VALUE = 0.15
_TIMES_OF_DAY = (np.arange(96) + 0.5) / 96


def usual_price_level(time_left: FloatArray) -> FloatArray:
    """Return the outside bid at this time of the average day, over the day's mean."""
    return 1 - _USUAL_AMPLITUDE * np.sin(2 * np.pi * time_left)


class SpendPlan(Scripted):
    """Plans to spend faster when prices are usually low, and steers its shade to that plan.

    The planned rate of spending is in proportion to the usual price level to the power `-plan`.
    The log shade is a first guess, which is linear in the logs of that level, the budget and the
    mean value, plus a PI controller on how far the remaining budget is above the plan.
    """

    options: Mapping[str, object] = {"rotation": True, "rounds_per_step": 50}
    default_settings = {  # noqa: RUF012
        "plan": 0.489,
        "log_shade": -0.858,
        "gain": 1.44,
        "integral": 2.46,
        "by_day": 0.0768,
        "by_rho": 0.556,
        "by_value": -1.09,
    }

    def reset(self, setup: Setup) -> None:
        """Start the plan with the whole budget, and clear the controller."""
        super().reset(setup)
        rates = [usual_price_level(time) ** -self.settings["plan"] for time in _TIMES_OF_DAY]
        self._mean_rate = np.mean(rates, axis=0)
        self._time_left = np.ones((1, 1))
        self._planned_left = np.ones((1, 1))  # The share of the budget that should remain.
        self._integral_term = np.zeros((1, 1))

    def next_shade(self, features: Features) -> FloatArray:
        """Advance the plan and the controller by one step, and return each member's shade."""
        settings = self.settings
        time_left = read_clock(features).astype(float)
        elapsed = self._time_left - time_left
        self._time_left = time_left
        rate = usual_price_level(time_left + elapsed / 2) ** -settings["plan"] / self._mean_rate
        self._planned_left = np.maximum(self._planned_left - rate * elapsed, 1e-6)

        budget_left = features["budget_left"]
        error = (budget_left - self._planned_left) / (budget_left + self._planned_left)
        self._integral_term = self._integral_term + settings["integral"] * error * elapsed
        budget_rate = np.maximum(features["budget_rate"], 1e-30)  # It is 0 in a blank row.
        mean_value = np.maximum(features["mean_value"], 1e-3)
        log_shade = (
            settings["log_shade"]
            + settings["by_day"] * np.log(usual_price_level(time_left))
            + settings["by_rho"] * np.log(budget_rate / _USUAL_RHO)
            + settings["by_value"] * np.log(mean_value / _USUAL_VALUE)
            + settings["gain"] * error
        )
        return np.exp(np.minimum(log_shade + self._integral_term, 0))

    def decide(self, features: Features) -> FloatArray:
        """Return the actions that give the plan's shades."""
        return 2 * self.next_shade(features) - 1


class FirstPricePlan(SpendPlan):
    """The spend plan with a highest shade: at the first price, spare money is better kept."""

    default_settings = {  # noqa: RUF012
        "plan": 0.489,
        "log_shade": -1.09,
        "gain": 2.01,
        "integral": 1.19,
        "by_day": 0.355,
        "by_rho": 0.393,
        "by_value": -0.749,
        "highest": 0.56,
    }

    def next_shade(self, features: Features) -> FloatArray:
        """Advance the plan by one step, and return its shades, cut at the highest."""
        return np.minimum(super().next_shade(features), self.settings["highest"])
