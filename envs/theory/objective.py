"""What a scenario counts, from an episode's books."""

import numpy as np

from copace.envs.arrays import Episodes, FloatArray
from copace.envs.core.engine import shortfall
from copace.envs.sampling.episodes import episode_lengths
from copace.envs.scenarios.scenario import Scenario, objective_of, return_targets
from copace.envs.theory.ip_utility import ip_equilibrium_utility

_SHORTFALL_PRICE = 20.0


def objective(
    scenario: Scenario, episodes: Episodes, value: FloatArray, spend: FloatArray
) -> FloatArray:
    """Per round, for each episode. `value` and `spend` are totals, (episodes, members)."""
    lengths = episode_lengths(scenario, episodes)[:, None]
    if objective_of(scenario).is_relative:
        return ((value - spend) / lengths / ip_equilibrium_utility(scenario, episodes)).min(
            axis=1
        ) - 1
    return (objective_of(scenario).payoff(value, spend) / lengths).sum(axis=1)


def tuning_objective(
    scenario: Scenario, episodes: Episodes, value: FloatArray, spend: FloatArray
) -> FloatArray:
    """What tuning maximises: the objective, less more than a missed return target can buy."""
    earned, targets = objective(scenario, episodes, value, spend), return_targets(scenario)
    if targets is None:
        return earned
    missed = np.sum(shortfall(value, spend, targets), axis=1) / episode_lengths(scenario, episodes)
    return earned - _SHORTFALL_PRICE * missed
