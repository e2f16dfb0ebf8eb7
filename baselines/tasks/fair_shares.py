"""The scripted policy for the task `fair`."""

import numpy as np
from numpy.typing import NDArray

from copace.agents.policy import Setup
from copace.baselines.tasks.scripted import Features, Scripted
from copace.envs.arrays import FloatArray, Info


class FairShares(Scripted):
    """Members pace their budgets, and those who seem to be ahead of the others hold back.

    It is not told the IP-equilibrium utilities. Each log shade comes from a PI controller on the
    pace. It is cut at a cap that falls with the member's utility and spend so far, and rises with
    its values and budget, each taken relative to the other members'.
    """

    options = {"rotation": True, "rounds_per_step": 100}  # noqa: RUF012
    default_settings = {  # noqa: RUF012
        "log_shade": -0.604,
        "gain": 7.67,
        "integral": 19.7,
        "by_rho": 0.263,
        "by_value": -0.643,
        "log_cap": -0.114,
        "cap_by_value": 0.0892,
        "cap_by_rho": 0.767,
        "cap_by_utility": -0.319,
        "cap_by_shade": 0.521,
        "cap_by_spend": -0.397,
    }

    def reset(self, setup: Setup) -> None:
        """Clear the totals and the controllers."""
        super().reset(setup)
        self._time_left = np.ones((1, 1))
        self._utility = np.zeros(setup.budgets.shape)
        self._integral_term = np.zeros(setup.budgets.shape)

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Note each member's utility and spend so far, and return the actions."""
        self._utility += info["utility"]
        self._spend = info["spend"]
        return super().act(observations, info)

    def decide(self, features: Features) -> FloatArray:
        """Advance the controllers by one step, and return the actions that give their shades."""
        settings = self.settings
        # The row of a member that another policy plays is blank, and must count in no mean.
        is_played = features["budget_rate"] > 0
        rho = _relative_log(features["budget_rate"], is_played)
        value = _relative_log(features["mean_value"], is_played)
        elapsed = self._time_left - features["time_left"]
        self._time_left = features["time_left"]

        guess = settings["log_shade"] + settings["by_rho"] * rho + settings["by_value"] * value
        self._integral_term += settings["integral"] * features["pace"] * elapsed
        self._integral_term = np.minimum(self._integral_term, -guess)  # No wind-up at a shade of 1.
        steady_log_shade = guess + self._integral_term
        log_cap = (
            settings["log_cap"]
            + settings["cap_by_value"] * value
            + settings["cap_by_rho"] * rho
            + settings["cap_by_utility"] * _relative_log(self._utility + 1, is_played)
            + settings["cap_by_spend"] * _relative_log(self._spend + 1, is_played)
            + settings["cap_by_shade"] * _mean(steady_log_shade, is_played)
        )
        log_shade = steady_log_shade + settings["gain"] * features["pace"]
        return 2 * np.exp(np.minimum(log_shade, np.minimum(log_cap, 0))) - 1


def _mean(amounts: FloatArray, is_played: NDArray[np.bool_]) -> FloatArray:
    """Return the mean over the members that this policy plays, shaped (episodes, 1)."""
    total = amounts.sum(axis=1, keepdims=True, where=is_played)
    count = np.maximum(is_played.sum(axis=1, keepdims=True), 1)
    return total / count.astype(total.dtype)


def _relative_log(amounts: FloatArray, is_played: NDArray[np.bool_]) -> FloatArray:
    """Return the log of each amount, less the mean of those logs."""
    logs = np.log(np.maximum(amounts, 1e-9))
    return logs - _mean(logs, is_played)
