"""The search that tunes every baseline, and the episodes that are kept for it."""

from collections.abc import Callable, Iterable
from math import ceil

import numpy as np

from copace.agents.policy import Policy
from copace.agents.rollout import rollout
from copace.baselines.tuning.strategies import Strategy
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.core.rules import SPEND, VALUE
from copace.envs.sampling.episodes import TUNING_EPISODES, episode_keys
from copace.envs.scenarios.scenario import Scenario, draws_budgets, draws_markets
from copace.envs.theory.objective import tuning_objective

# Plays each episode with settings of its own, and returns a score for each episode. The settings
# are shaped (settings, episodes, 1), so that each one broadcasts over the members.
Scorer = Callable[[FloatArray, Episodes], FloatArray]

_ROUNDS_PER_CANDIDATE = 40_000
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


def policy_scorer(build: Callable[[FloatArray], Policy], scenario: Scenario) -> Scorer:
    """Return a scorer that plays `build(settings)`, and counts the scenario's objective."""

    def score(settings: FloatArray, episodes: Episodes) -> FloatArray:
        ledger = rollout(build(settings), scenario, episodes).market.ledger
        return tuning_objective(scenario, episodes, ledger[VALUE].T, ledger[SPEND].T)

    return score


def tuning_episodes(scenario: Scenario, times: int = 1) -> Episodes:
    """Return episodes that evaluation never plays. Of a replay, only training episodes.

    They are enough for a first look at a candidate, `times` over.
    """
    count = min(max(_ROUNDS_PER_CANDIDATE // scenario.horizon, 1), 64)
    if draws_budgets(scenario):
        count = max(count, 8)
    if draws_markets(scenario):
        count = max(count, 16)
    count *= times
    numbers = np.arange(count)
    recorded = len(scenario.trace.episodes(False)) if scenario.trace else 0
    if recorded > 1:  # Spread over the whole replay, and none twice.
        numbers = np.unique(np.linspace(0, recorded - 1, max(count, 4 * times)).round())
    return episode_keys(0, (TUNING_EPISODES + int(number) for number in numbers))


def tuned_on(scenario: Scenario) -> str:
    """Return the start of a tuned policy's label, which says what it was tuned on."""
    if not scenario.trace:
        return "tuned on training markets" if draws_markets(scenario) else "tuned for the market"
    if scenario.trace.tests:
        return "tuned on the training episodes"
    return "tuned on the very trace it plays"
