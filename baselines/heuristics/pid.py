"""A PID pacer, as ad servers commonly run."""

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.envs.arrays import FloatArray, Info

_LOWEST_LOG_SHADE = -8.0
_ROUNDS_A_STEP = 10


class PID(Policy):
    """Each member alone steers its log shade by how far its spend is behind an even schedule.

    The error is a share of the budget and time a share of the horizon, so the gains have no unit.
    """

    options = {"observe": "own", "rounds_per_step": _ROUNDS_A_STEP, "dtype": "float64"}  # noqa: RUF012

    def __init__(
        self, proportional: float = 20, integral: float = 400, derivative: float = 0.01
    ) -> None:
        self._gains = proportional, integral, derivative

    def reset(self, setup: Setup) -> None:
        self._budgets, self._horizon = setup.budgets, setup.lengths[:, None]
        self._error, self._log_shade = np.zeros((2, *setup.budgets.shape))
        self._held = np.full(setup.budgets.shape, np.log(0.5))  # The integral term: start at half.

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        proportional, integral, derivative = self._gains
        elapsed = _ROUNDS_A_STEP / self._horizon
        error = info["round"] / self._horizon - info["spend"] / self._budgets
        # Clipped, or it would wind up while a member cannot spend its budget.
        self._held = np.clip(self._held + integral * error * elapsed, _LOWEST_LOG_SHADE, 0)
        trend = (error - self._error) / elapsed
        control = self._held + proportional * error + derivative * trend
        self._error, self._log_shade = error, np.clip(control, _LOWEST_LOG_SHADE, 0)
        return 2 * np.exp(self._log_shade) - 1

    @property
    def multipliers(self) -> FloatArray:  # type: ignore[override]
        return np.expm1(-self._log_shade)
