"""Rewards. Over an episode they add up to the scenario's objective."""

import numpy as np

from copace.envs.arrays import FloatArray, Info
from copace.envs.core.engine import Engine
from copace.envs.scenarios.scenario import objective_of
from copace.envs.theory.ip_utility import ip_equilibrium_utility


class Rewards:
    """Make one after each reset."""

    def __init__(self, engine: Engine, team: bool) -> None:
        self._engine, self._team, self._objective = engine, team, objective_of(engine.scenario)
        if self._objective.is_relative:
            self._dues = ip_equilibrium_utility(engine.scenario, engine.episodes) * engine.horizon
            self._gains, self._round = np.zeros_like(self._dues), 0

    def of(self, info: Info) -> FloatArray:
        """For the step that `info` ends: (lanes, members), or (lanes,) for the team."""
        if self._objective.is_relative:
            return self._of_gains(info["utility"])
        own = info["utility"] if self._objective.subtracts_spend else info["utility"] + info["paid"]
        return own.sum(axis=1) if self._team else own.copy("K")

    def _of_gains(self, utility: FloatArray) -> FloatArray:
        """A member's gain is its utility over its due, less the share of the episode gone."""
        now, worst = self._engine.require_started(), self._gains.min(axis=1)
        own = utility / self._dues - (now - self._round) / self._engine.horizon
        self._gains, self._round = self._gains + own, now
        return self._gains.min(axis=1) - worst if self._team else own
