"""The trivial ladder: a constant shade, and a shade that follows the pace in a straight line."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.baselines.tuning.search import merits, tuned_on, tuning_episodes, zoom
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.actions import with_symbols
from copace.envs.scenarios.scenario import Scenario, return_targets

_HIGHEST_SHADE_WITH_A_TARGET = 4.0


class PaceRule(Policy):
    """Shade = level + gain * pace, the same for every member. With messages, it says symbol 0."""

    def __init__(self, level: Any, gain: Any, options: Mapping[str, Any]) -> None:
        self._level, self._gain, self.options = level, gain, options

    def reset(self, setup: Setup) -> None:
        self._pace = setup.observation_names.index("pace")

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        shade = self._level + self._gain * observations[..., self._pace]
        actions = 2 * shade / self.options.get("max_shade", 1) - 1
        messages = self.options.get("messages")
        return with_symbols(actions, 0, messages) if messages else actions


def _tune(scenario: Scenario, options: Mapping[str, Any], paces: bool) -> Policy:
    most = 1.0 if return_targets(scenario) is None else _HIGHEST_SHADE_WITH_A_TARGET
    options = {**options, "max_shade": most}
    # What the rule does not read changes no result, so tuning does without it.
    lean = options | {"messages": None, "observe": "own"}
    lean |= {} if paces else {"rounds_per_step": scenario.horizon}
    episodes = tuning_episodes(scenario, times=4)

    def settings(point: FloatArray) -> tuple[Any, Any]:
        """Both are finer near 0."""
        return most * point[0] * np.abs(point[0]), np.sinh(point[1]) / 4 if paces else 0.0

    def score(points: FloatArray) -> FloatArray:
        return merits(lambda point: PaceRule(*settings(point), lean), points, scenario, episodes)

    if paces:
        best = zoom(score, [np.linspace(0.2, 1, 5), np.linspace(0.5, 5.5, 6)], stages=4)
    else:
        best = zoom(score, [np.linspace(0.04, 1, 25)], stages=3, reach=2)
    level, gain = (float(f"{one:.4g}") for one in settings(best))
    policy = PaceRule(level, gain, options)
    policy.label = f"{tuned_on(scenario)}: shade {level:g}" + (f" + {gain:g} × pace" * paces)
    return policy


def constant(scenario: Scenario, options: Mapping[str, Any]) -> Policy:
    return _tune(scenario, options, paces=False)


def pace_rule(scenario: Scenario, options: Mapping[str, Any]) -> Policy:
    return _tune(scenario, options, paces=True)
