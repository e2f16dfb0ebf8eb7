"""Truthful bidding."""

import numpy as np

from copace.agents.policy import Policy
from copace.envs.arrays import FloatArray, Info


class Truthful(Policy):
    """Bids the value, until the budget is gone."""

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Return the action for a shade of 1, for every member."""
        return np.ones(observations.shape[:2])
