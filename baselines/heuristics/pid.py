"""A PID pacer, as ad servers commonly run."""

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.envs.arrays import FloatArray, Info

_LOWEST_LOG_SHADE = -8.0
_FIRST_SHADE = 0.5
_ROUNDS_PER_STEP = 10


class PID(Policy):
    """Each member steers its own log shade by how far its spend is behind an even schedule.

    The error is a share of the budget and time a share of the horizon, so the gains have no unit.
    """

    options = {"observe": "own", "rounds_per_step": _ROUNDS_PER_STEP, "dtype": "float64"}  # noqa: RUF012

    def __init__(
        self, proportional: float = 20, integral: float = 400, derivative: float = 0.01
    ) -> None:
        self._gains = (proportional, integral, derivative)

    def reset(self, setup: Setup) -> None:
        """Clear each member's controller."""
        self._budgets = setup.budgets
        self._lengths = setup.lengths[:, None]
        self._last_error = np.zeros(setup.budgets.shape)
        self._log_shade = np.zeros(setup.budgets.shape)
        self._integral_term = np.full(setup.budgets.shape, np.log(_FIRST_SHADE))

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Update the controllers, and return the actions that give their shades."""
        proportional, integral, derivative = self._gains
        elapsed = _ROUNDS_PER_STEP / self._lengths
        error = info["round"] / self._lengths - info["spend"] / self._budgets
        # Clipped, or it would wind up while a member cannot spend its budget.
        integral_term = self._integral_term + integral * error * elapsed
        self._integral_term = np.clip(integral_term, _LOWEST_LOG_SHADE, 0)
        trend = (error - self._last_error) / elapsed
        self._last_error = error
        control = self._integral_term + proportional * error + derivative * trend
        self._log_shade = np.clip(control, _LOWEST_LOG_SHADE, 0)
        return 2 * np.exp(self._log_shade) - 1

    @property
    def multipliers(self) -> FloatArray:  # type: ignore[override]
        """The pacing multipliers that would give the latest shades: 1 / shade - 1."""
        return np.expm1(-self._log_shade)
