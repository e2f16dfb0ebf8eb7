"""The linear bidder of the real-time bidding literature: the value times a constant."""

import numpy as np

from copace.agents.policy import Policy
from copace.baselines.heuristics.trivial import PaceRule
from copace.baselines.tuning.search import policy_scorer, remember, search, tuning_episodes
from copace.baselines.tuning.strategies import GridSearch
from copace.envs import limits
from copace.envs.arrays import FloatArray
from copace.envs.game import game_of
from copace.envs.scenarios.scenario import Scenario


def linear(scenario: Scenario) -> Policy:
    """Return the policy that bids the best constant multiple of the value.

    Unlike `constant`, it may bid above the value, whose scale is often arbitrary in a log.
    """
    options = {
        "max_shade": limits.SHADE,
        "dtype": "float64",
        "observe": "own",
        "rounds_per_step": scenario.horizon,
    }

    def factor(exponent: FloatArray) -> FloatArray:
        return np.minimum(10**exponent, limits.SHADE)

    game = game_of(scenario)
    scorer = policy_scorer(lambda point: PaceRule(factor(point[0]), 0, options), game)
    exponents = np.arange(-3, np.log10(limits.SHADE) + 0.1, 0.125)
    grid = GridSearch.even([exponents], reach=2)
    stages = [tuning_episodes(game, times=4)] * 4
    best = remember(game, "linear", lambda: search(scorer, grid, stages))
    constant = float(f"{factor(best)[0]:.4g}")
    policy = PaceRule(constant, 0, options)
    policy.label = f"{game.tuning.label}: bid {constant:g} × value"
    return policy
