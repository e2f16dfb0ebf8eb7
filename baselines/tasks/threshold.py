"""For `private`: a bid that rises steeply from a threshold, so that runners-up bid little."""

from collections.abc import Mapping

import numpy as np

from copace.baselines.tasks.base import Scripted
from copace.envs.arrays import FloatArray


class Threshold(Scripted):
    options = {"observe": "own"}  # noqa: RUF012
    settings = {"slope": 1.56, "threshold": 0.393, "gain": 0.548}  # noqa: RUF012

    def decide(self, seen: Mapping[str, FloatArray]) -> FloatArray:
        tuned, value = self.tuned, np.maximum(seen["value"], 1e-9)
        bid = tuned["slope"] * (value - tuned["threshold"]) * (1 + tuned["gain"] * seen["pace"])
        return 2 * bid / value - 1
