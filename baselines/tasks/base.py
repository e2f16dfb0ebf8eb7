"""What the scripted policies share."""

from collections.abc import Mapping
from typing import Any, ClassVar

from copace.agents.policy import Policy, Setup
from copace.envs.arrays import FloatArray, Info


def read_clock(features: Mapping[str, FloatArray]) -> FloatArray:
    """Return the share of each episode that is left, shaped (episodes, 1).

    It is the largest over the members, because the row of a member that another policy plays may
    be blank.
    """
    return features["time_left"].max(axis=1, keepdims=True)


class Scripted(Policy):
    """Reads features by name. To be tuned, each setting may be an array shaped (episodes, 1)."""

    settings: ClassVar[Mapping[str, float]]
    label = "scripted; tuned on training markets"

    def __init__(self, **settings: Any) -> None:
        self.tuned = {**self.settings, **settings}

    def reset(self, setup: Setup) -> None:
        self._columns = {name: at for at, name in enumerate(setup.observation_names)}

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        return self.decide({name: observations[..., at] for name, at in self._columns.items()})

    def decide(self, seen: Mapping[str, FloatArray]) -> FloatArray:
        raise NotImplementedError
