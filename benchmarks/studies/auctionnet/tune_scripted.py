"""Tune the scripted rows of the task `auctionnet`, on days that no table or learner plays.

    python -m benchmarks.studies.auctionnet.tune_scripted

It prints the constants of baselines/auctionnet/scripted.py, in about five minutes.
"""

from collections.abc import Callable

import numpy as np

from copace.agents import Policy
from copace.baselines.auctionnet.scripted import OPTIONS, BudgetAndCpaPID
from copace.baselines.heuristics.trivial import PaceRule
from copace.baselines.tuning.search import policy_scorer, search
from copace.baselines.tuning.strategies import CrossEntropySearch, GridSearch, Strategy
from copace.envs.arrays import FloatArray
from copace.envs.auctionnet.markets import AuctionNetMarket
from copace.envs.game import game_of
from copace.envs.sampling.episodes import TUNING_EPISODES, episode_keys

GAME = game_of(AuctionNetMarket(seats="rotating"))
OPPORTUNITIES = 3000


def tune(
    build: Callable[..., Policy], strategy: Strategy, num_stages: int, num_days: int
) -> tuple[float, ...]:
    """Return the settings of `build` that score best. Each stage plays new days."""

    def thinned(settings: FloatArray) -> Policy:
        policy = build(*settings)
        policy.options = {**policy.options, "opportunities": OPPORTUNITIES}
        return policy

    score = policy_scorer(thinned, GAME)
    numbers = range(TUNING_EPISODES, TUNING_EPISODES + num_days)
    stages = (episode_keys(stage, numbers) for stage in range(num_stages))
    return tuple(np.round(search(score, strategy, stages), 2).tolist())


if __name__ == "__main__":
    shades = np.linspace(0.8, 1.4, 5)
    grid = GridSearch.even([shades])
    constant = tune(lambda shade: PaceRule(shade, 0.0, OPTIONS), grid, 4, 3840)
    print(f"CONSTANT = {constant}", flush=True)
    grid = GridSearch.even([shades, np.linspace(0.5, 2, 4)])
    pace_rule = tune(lambda level, gain: PaceRule(level, gain, OPTIONS), grid, 4, 3840)
    print(f"PACE_RULE = {pace_rule}", flush=True)
    cross_entropy = CrossEntropySearch(np.array([0.0, 1.0, 0.0, 0.0, 0.0, 0.0]))
    print(f"PID_GAINS = {tune(BudgetAndCpaPID, cross_entropy, 20, 480)}")
