"""Rewards. Over an episode they add up to the scenario's objective."""

import numpy as np

from copace.envs.arrays import Floats, Info
from copace.envs.core.engine import Engine
from copace.envs.theory.dues import dues


class Rewards:
    """Make one after each reset."""

    def __init__(self, engine: Engine, team: bool) -> None:
        self._engine, self._team, self._objective = engine, team, engine.scenario.objective
        if self._objective == "worst-gain":
            self._dues = dues(engine.scenario, engine.episodes) * engine.horizon
            self._gains, self._round = np.zeros_like(self._dues), 0

    def of(self, info: Info) -> Floats:
        """For the step that `info` ends: (lanes, members), or (lanes,) for the team."""
        if self._objective == "worst-gain":
            return self._of_gains(info["utility"])
        own = info["utility"] + info["paid"] if self._objective == "value" else info["utility"]
        return own.sum(axis=1) if self._team else own.copy("K")

    def _of_gains(self, utility: Floats) -> Floats:
        """A member's gain is its utility over its due, less the share of the episode gone."""
        now, worst = self._engine.require_started(), self._gains.min(axis=1)
        own = utility / self._dues - (now - self._round) / self._engine.horizon
        self._gains, self._round = self._gains + own, now
        return self._gains.min(axis=1) - worst if self._team else own
