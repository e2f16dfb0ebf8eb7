"""What the scripted policies share, and the simplest of them, for the task `private`."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.envs.arrays import FloatArray, Info

Features = Mapping[str, FloatArray]  # By name, each shaped (episodes, members).


class Scripted(Policy):
    """A policy that reads features by name, and has tunable settings.

    Args:
        **settings: Replace those of `default_settings`. For tuning, each may be an array shaped
            (episodes, 1).
    """

    default_settings: ClassVar[Mapping[str, float]]
    label = "scripted; tuned on training markets"

    def __init__(self, **settings: Any) -> None:
        self.settings = {**self.default_settings, **settings}

    def reset(self, setup: Setup) -> None:
        self._feature_names = setup.observation_names

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        names = enumerate(self._feature_names)
        return self.decide({name: observations[..., index] for index, name in names})

    def decide(self, features: Features) -> FloatArray:
        """Return every member's action."""
        raise NotImplementedError


def read_clock(features: Features) -> FloatArray:
    """Return the share of each episode that is left, shaped (episodes, 1).

    It is the largest over the members, because the row of a member that another policy plays may
    be blank.
    """
    return features["time_left"].max(axis=1, keepdims=True)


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
