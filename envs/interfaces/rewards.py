"""Rewards. Over an episode the team's add up to the scenario's objective."""

import numpy as np

from copace.envs.arrays import FloatArray, Info
from copace.envs.core.engine import Engine
from copace.envs.scenarios.scenario import objective_of
from copace.envs.theory.ip_utility import ip_equilibrium_utility


class Rewards:
    """The rewards of one batch of episodes. Make one after each reset of the engine."""

    def __init__(self, engine: Engine, team: bool) -> None:
        self._engine = engine
        self._team = team
        self._objective = objective_of(engine.scenario)
        if self._objective.is_relative:
            per_round = ip_equilibrium_utility(engine.scenario, engine.episodes)
            self._ip_utility = per_round * engine.horizon
            self._gains = np.zeros_like(self._ip_utility)
            self._last_round = 0

    def of(self, info: Info) -> FloatArray:
        """Return the rewards of a step's info: (num_envs, members), or (num_envs,) for a team."""
        if self._objective.is_relative:
            return self._relative(info["utility"])
        payoffs = info["utility"]
        if not self._objective.subtracts_spend:
            payoffs = payoffs + info["paid"]
        return payoffs.sum(axis=1) if self._team else payoffs.copy("K")

    def _relative(self, utility: FloatArray) -> FloatArray:
        """Return the change in each member's gain, or for a team the change in the smallest gain.

        A gain is utility so far / the episode's IP-equilibrium utility - the share of time gone.
        """
        now = self._engine.require_started()
        worst_before = self._gains.min(axis=1)
        changes = utility / self._ip_utility - (now - self._last_round) / self._engine.horizon
        self._gains = self._gains + changes
        self._last_round = now
        return self._gains.min(axis=1) - worst_before if self._team else changes
