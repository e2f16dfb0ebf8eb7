"""The trivial baselines: a constant shade, and a shade that is linear in the pace."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.baselines.tuning.search import policy_scorer, search, tuned_on, tuning_episodes
from copace.baselines.tuning.strategies import GridSearch
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.actions import with_symbols
from copace.envs.scenarios.scenario import Scenario, return_targets

_MAX_SHADE_WITH_A_TARGET = 4.0


class PaceRule(Policy):
    """Every member's shade is level + gain × its pace. With messages, it sends symbol 0.

    Args:
        level: A number, or for tuning an array shaped (episodes, 1).
        gain: Likewise.
        options: The environment options that it plays under.
    """

    def __init__(self, level: Any, gain: Any, options: Mapping[str, Any]) -> None:
        self._level = level
        self._gain = gain
        self.options = options

    def reset(self, setup: Setup) -> None:
        """Find the pace among the features."""
        self._pace_index = setup.observation_names.index("pace")

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Return the actions that give those shades. The environment clips them."""
        shade = self._level + self._gain * observations[..., self._pace_index]
        actions = 2 * shade / self.options.get("max_shade", 1) - 1
        messages = self.options.get("messages")
        return with_symbols(actions, 0, messages) if messages else actions


def constant(scenario: Scenario, options: Mapping[str, Any]) -> Policy:
    """Return the best constant shade for this scenario, under these environment options."""
    return _tune(scenario, options, follows_pace=False)


def pace_rule(scenario: Scenario, options: Mapping[str, Any]) -> Policy:
    """Return the best `PaceRule` for this scenario, under these environment options."""
    return _tune(scenario, options, follows_pace=True)


def _tune(scenario: Scenario, options: Mapping[str, Any], follows_pace: bool) -> Policy:
    max_shade = 1.0 if return_targets(scenario) is None else _MAX_SHADE_WITH_A_TARGET
    options = {**options, "max_shade": max_shade}
    # What the rule does not read changes no result, so tuning saves the time of making it.
    tuning_options = options | {"messages": None, "observe": "own"}
    if follows_pace:
        grid = GridSearch.even([np.linspace(0.2, 1, 5), np.linspace(0.5, 5.5, 6)])
        num_stages = 5
    else:
        tuning_options["rounds_per_step"] = scenario.horizon
        grid = GridSearch.even([np.linspace(0.04, 1, 25)], reach=2)
        num_stages = 4

    def level_and_gain(point: FloatArray) -> tuple[Any, Any]:
        """Map a point of the grid so that both settings are spaced more finely near 0."""
        level = max_shade * point[0] * np.abs(point[0])
        gain = np.sinh(point[1]) / 4 if follows_pace else 0.0
        return level, gain

    scorer = policy_scorer(lambda point: PaceRule(*level_and_gain(point), tuning_options), scenario)
    best = search(scorer, grid, [tuning_episodes(scenario, times=4)] * num_stages)
    level, gain = (float(f"{setting:.4g}") for setting in level_and_gain(best))
    policy = PaceRule(level, gain, options)
    policy.label = f"{tuned_on(scenario)}: shade {level:g}"
    if follows_pace:
        policy.label += f" + {gain:g} × pace"
    return policy
