"""The trivial baselines: truthful, random and constant shades, and one linear in the pace."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.baselines.tuning.search import policy_scorer, remember, search, tuning_episodes
from copace.baselines.tuning.strategies import GridSearch
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.actions import with_symbols
from copace.envs.errors import InputError
from copace.envs.game import Game
from copace.envs.sampling.hashing import uniforms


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
        self._pace_index = setup.observation_names.index("pace")

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        shade = self._level + self._gain * observations[..., self._pace_index]
        actions = 2 * shade / self.options.get("max_shade", 1) - 1
        messages = self.options.get("messages")
        return with_symbols(actions, 0, messages) if messages else actions


class Truthful(Policy):
    """Bids the value, until the budget is gone."""

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        return np.ones(observations.shape[:2])


class RandomShading(Policy):
    """Bids a uniformly random share of the value."""

    def reset(self, setup: Setup) -> None:
        self._seeds = setup.seeds

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        # A hash rather than a generator, so that an episode is the same in any batch.
        shares = uniforms(self._seeds, int(info["round"][0, 0]), range(observations.shape[1]))
        return 2 * shares.T - 1


class BestOf(Policy):
    """Stands for playing each episode with every candidate, and keeping the best of the plays.

    A task's table gives it only the first `most_episodes`.
    """

    def __init__(self, candidates: Sequence[Policy], most_episodes: int, label: str) -> None:
        self.candidates = candidates
        self.most_episodes = most_episodes
        self.label = label

    def reset(self, setup: Setup) -> None:
        raise InputError(
            "it is the best of many plays, so it can fill a table's row, but cannot play"
        )


def constant(game: Game, options: Mapping[str, Any] = {}) -> Policy:
    """Return the best constant shade in a game's seats, under its task's options and these."""
    return _tune(game, options, follows_pace=False)


def pace_rule(game: Game, options: Mapping[str, Any] = {}) -> Policy:
    """Return the best `PaceRule` in a game's seats, under its task's options and these."""
    return _tune(game, options, follows_pace=True)


def _tune(game: Game, options: Mapping[str, Any], follows_pace: bool) -> Policy:
    max_shade = game.tuning.max_shade
    options = {**(game.task.options if game.task else {}), **options, "max_shade": max_shade}
    # What the rule does not read changes no result, so tuning saves the time of making it.
    tuning_options = options | {"messages": None, "observe": "own", "feedback": "own"}
    if follows_pace:
        grid = GridSearch.even([np.linspace(0.2, 1, 5), np.linspace(0.5, 5.5, 6)])
        num_stages = 5
    else:
        tuning_options |= game.tuning.constant_options
        grid = GridSearch.even([np.linspace(0.04, 1, 25)], reach=2)
        num_stages = 4

    def level_and_gain(point: FloatArray) -> tuple[Any, Any]:
        """Map a point of the grid so that both settings are spaced more finely near 0."""
        level = max_shade * point[0] * np.abs(point[0])
        gain = np.sinh(point[1]) / 4 if follows_pace else 0.0
        return level, gain

    scorer = policy_scorer(lambda point: PaceRule(*level_and_gain(point), tuning_options), game)
    stages = [tuning_episodes(game, times=4)] * num_stages
    best = remember(
        game, ["pace rule", follows_pace, options], lambda: search(scorer, grid, stages)
    )
    level, gain = (float(f"{setting:.4g}") for setting in level_and_gain(best))
    policy = PaceRule(level, gain, options)
    policy.label = f"{game.tuning.label}: shade {level:g}"
    if follows_pace:
        policy.label += f" + {gain:g} × pace"
    return policy
