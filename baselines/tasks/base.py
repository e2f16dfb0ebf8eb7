"""What the scripted policies share."""

from collections.abc import Mapping
from typing import Any, ClassVar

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
        """Note the names of the features."""
        self._feature_names = setup.observation_names

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Split the observations into named features, and return the actions for them."""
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
