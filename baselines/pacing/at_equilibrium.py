"""IP, CP and HP, held at their equilibrium multipliers."""

import numpy as np

from copace.agents.policy import Setup
from copace.baselines.pacing.base import PacingPolicy
from copace.baselines.pacing.cp import CP
from copace.baselines.pacing.hp import HP
from copace.baselines.pacing.ip import IP
from copace.envs.arrays import FloatArray
from copace.envs.core.pacing import CAP, MULTIPLIER, PSEUDO_MULTIPLIER, RHO
from copace.envs.errors import NotApplicable
from copace.envs.scenarios.scenario import Scenario
from copace.envs.theory.complementarity import solve_all
from copace.envs.theory.quadrature import Coalition


class _AtEquilibrium(PacingPolicy):
    label = "knows the distributions; multipliers held at their equilibrium"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(step_scale=0)
        Coalition.of(scenario, np.ones(scenario.size))  # Refuses a market that has no equilibrium.
        self._scenario = scenario

    def _start(self, setup: Setup) -> FloatArray:
        if setup.member is not None:
            raise NotApplicable("an equilibrium needs every member's budget, and this has one row")
        pacer = super()._start(setup)
        pacer[CAP] = np.inf
        distinct_budgets, budgets_of = np.unique(pacer[RHO], axis=1, return_inverse=True)
        for index, rho in enumerate(distinct_budgets.T):
            equilibria = solve_all(Coalition.of(self._scenario, rho), ["ip", self.rule])
            episodes = budgets_of.ravel() == index
            pacer[PSEUDO_MULTIPLIER][:, episodes] = equilibria["ip"].multiplier[:, None]
            pacer[MULTIPLIER][:, episodes] = equilibria[self.rule].multiplier[:, None]
        return pacer


class EquilibriumIP(_AtEquilibrium, IP):
    """IP, held at the equilibrium of each episode's budgets."""


class EquilibriumCP(_AtEquilibrium, CP):
    """CP, held at the equilibrium of each episode's budgets."""


class EquilibriumHP(_AtEquilibrium, HP):
    """HP, held at the equilibrium of each episode's budgets."""
