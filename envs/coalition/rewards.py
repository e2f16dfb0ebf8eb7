"""Rewards. Over an episode the team's add up to the scenario's objective."""

import numpy as np

from copace.envs.arrays import Episodes, FloatArray, Info
from copace.envs.scenarios.scenario import Scenario, objective_of
from copace.envs.theory.ip_utility import ip_equilibrium_utility


class Rewards:
    """The rewards of one batch of episodes. `team` is the members that a team's reward counts."""

    def __init__(
        self, scenario: Scenario, episodes: Episodes, team: slice | list[int] | None
    ) -> None:
        self._team = team
        self._horizon = scenario.horizon
        self._objective = objective_of(scenario)
        if self._objective.is_relative:
            self._ip_utility = ip_equilibrium_utility(scenario, episodes) * scenario.horizon
            self._gains = np.zeros_like(self._ip_utility)
            self._last_round = 0

    def of(self, info: Info) -> FloatArray:
        """Return the rewards of a step's info: (num_envs, members), or (num_envs,) for a team."""
        if self._objective.is_relative:
            return self._relative(info["utility"], int(info["round"][0, 0]))
        payoffs = info["utility"]
        if not self._objective.subtracts_spend:
            payoffs = payoffs + info["paid"]
        return payoffs.copy("K") if self._team is None else payoffs[:, self._team].sum(axis=1)

    def _relative(self, utility: FloatArray, now: int) -> FloatArray:
        """Return the change in each member's gain, or for a team the change in the smallest gain.

        A gain is utility so far / the episode's IP-equilibrium utility - the share of time gone.
        """
        before = self._gains
        changes = utility / self._ip_utility - (now - self._last_round) / self._horizon
        self._gains = before + changes
        self._last_round = now
        if self._team is None:
            return changes
        return self._gains[:, self._team].min(axis=1) - before[:, self._team].min(axis=1)
