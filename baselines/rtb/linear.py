"""The field's linear bidder: the value times a constant."""

import numpy as np

from copace.agents.policy import Policy
from copace.baselines.heuristics.trivial import PaceRule
from copace.baselines.tuning.search import merits, tuned_on, tuning_episodes, zoom
from copace.envs import limits
from copace.envs.arrays import FloatArray
from copace.envs.scenarios.scenario import Scenario


def linear(scenario: Scenario) -> Policy:
    """Unlike `constant`, it may bid above the value, whose scale is often arbitrary in a log."""
    episodes = tuning_episodes(scenario, times=4)
    whole = {"max_shade": limits.SHADE, "dtype": "float64", "observe": "own"}
    whole["rounds_per_step"] = scenario.horizon

    def factor(exponent: FloatArray) -> FloatArray:
        return np.minimum(10**exponent, limits.SHADE)

    def score(exponents: FloatArray) -> FloatArray:
        return merits(lambda at: PaceRule(factor(at[0]), 0, whole), exponents, scenario, episodes)

    best = zoom(score, [np.arange(-3, np.log10(limits.SHADE) + 0.1, 0.125)], stages=3, reach=2)
    constant = float(f"{factor(best)[0]:.4g}")
    policy = PaceRule(constant, 0, whole)
    policy.label = f"{tuned_on(scenario)}: bid {constant:g} × value"
    return policy
