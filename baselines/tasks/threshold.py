"""The scripted policy for the task `private`."""

import numpy as np

from copace.baselines.tasks.base import Features, Scripted
from copace.envs.arrays import FloatArray


class Threshold(Scripted):
    """Bids nothing below a threshold and rises steeply above it, so that runners-up bid little."""

    options = {"observe": "own"}  # noqa: RUF012
    default_settings = {"slope": 1.56, "threshold": 0.393, "gain": 0.548}  # noqa: RUF012

    def decide(self, features: Features) -> FloatArray:
        """Return the actions that bid slope × (value - threshold) × (1 + gain × pace)."""
        settings = self.settings
        value = np.maximum(features["value"], 1e-9)
        pace_factor = 1 + settings["gain"] * features["pace"]
        bid = settings["slope"] * (value - settings["threshold"]) * pace_factor
        return 2 * bid / value - 1
