"""The search that tunes every baseline, and the episodes that are kept for it.

At each stage a strategy proposes candidates, and all of them play the same tuning episodes in one
batch. IP, CP and HP get a coarse grid and then a finer one, the trivial baselines and the other
pacers an even grid and ever finer ones, and the tasks' scripted policies the cross-entropy method.
"""

from collections.abc import Callable, Iterable
from math import ceil
from typing import Any, TypeVar

import numpy as np

from copace.agents.policy import Policy
from copace.agents.rollout import rollout
from copace.baselines.tuning.strategies import Strategy
from copace.baselines.unchanged import is_unchanged
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.cache import cached
from copace.envs.game import Game
from copace.envs.sampling.episodes import TUNING_EPISODES, episode_keys

# Plays each episode with settings of its own, and returns a score for each episode. The settings
# are shaped (settings, episodes, 1), so that each one broadcasts over the members.
Scorer = Callable[[FloatArray, Episodes], FloatArray]

T = TypeVar("T")
_LARGEST_BATCH = 4096  # Episodes that are played at once.


def search(scorer: Scorer, strategy: Strategy, stages: Iterable[Episodes]) -> FloatArray:
    """Return the settings that a strategy finds best.

    Args:
        scorer: Plays a batch of episodes, in any game, and scores each.
        strategy: Chooses each stage's candidates.
        stages: The episodes of each stage. Every candidate of a stage plays them all, so
            candidates are compared on common random numbers, by their mean score.
    """
    for episodes in stages:
        candidates = strategy.propose()
        num_batches = ceil(len(candidates) / max(_LARGEST_BATCH // len(episodes), 1))
        scores = []
        for batch in np.array_split(candidates, num_batches):
            settings = np.repeat(batch, len(episodes), axis=0).T[..., None]
            scores.append(scorer(settings, np.tile(episodes, len(batch))))
        mean_scores = np.concatenate(scores).reshape(len(candidates), -1).mean(axis=1)
        strategy.update(candidates, mean_scores)
    return strategy.best


def remember(game: Game, what: Any, compute: Callable[[], T]) -> T:
    """Return `compute()` from the user's cache, unless a policy of the user's takes part in it.

    `what` is JSON data that says, with the game, what is computed.
    """
    is_ours = is_unchanged() and (game.seats is None or game.partners.are_baselines)
    return cached([what, game.identity()], compute) if is_ours else compute()


def policy_scorer(build: Callable[[FloatArray], Policy], game: Game) -> Scorer:
    """Return a scorer that plays `build(settings)`, and counts the game's objective."""

    def score(settings: FloatArray, episodes: Episodes) -> FloatArray:
        size = game.batch_size(game.options_for({}).settings())
        scores = []
        for part in (slice(first, first + size) for first in range(0, len(episodes), size)):
            engine = rollout(build(settings[:, part]), game, episodes[part])
            scores.append(game.tuning_score(engine.measure(), episodes[part]))
        return np.concatenate(scores)

    return score


def tuning_episodes(game: Game, times: int = 1) -> Episodes:
    """Return episodes that evaluation never plays. Of a replay, only training episodes.

    They are enough for a first look at a candidate, `times` over.
    """
    count = game.tuning.episodes * times
    numbers = np.arange(count)
    trace = game.scenario.trace
    recorded = len(trace.episodes(False)) if trace else 0
    if recorded > 1:  # Spread over the whole replay, and none twice.
        numbers = np.unique(np.linspace(0, recorded - 1, max(count, 4 * times)).round())
    return episode_keys(0, (TUNING_EPISODES + int(number) for number in numbers))
