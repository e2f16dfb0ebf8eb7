"""What a scenario counts, from an episode's books."""

import numpy as np

from copace.envs.arrays import Episodes, Floats
from copace.envs.core.engine import shortfall
from copace.envs.core.episodes import episode_lengths
from copace.envs.scenarios.scenario import Scenario, return_targets
from copace.envs.theory.dues import dues

_SHORTFALL_PRICE = 20.0


def objective(scenario: Scenario, episodes: Episodes, value: Floats, spend: Floats) -> Floats:
    """Per round, for each episode. `value` and `spend` are totals, (episodes, members)."""
    lengths = episode_lengths(scenario, episodes)[:, None]
    if scenario.objective == "worst-gain":
        return ((value - spend) / lengths / dues(scenario, episodes)).min(axis=1) - 1
    return ((value if scenario.objective == "value" else value - spend) / lengths).sum(axis=1)


def merit(scenario: Scenario, episodes: Episodes, value: Floats, spend: Floats) -> Floats:
    """What tuning maximises: the objective, less more than a missed return target can buy."""
    earned, targets = objective(scenario, episodes, value, spend), return_targets(scenario)
    if targets is None:
        return earned
    missed = np.sum(shortfall(value, spend, targets), axis=1) / episode_lengths(scenario, episodes)
    return earned - _SHORTFALL_PRICE * missed
