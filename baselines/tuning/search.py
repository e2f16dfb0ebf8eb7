"""What all tuning shares: episodes that evaluation never plays, and a search over them."""

from collections.abc import Callable
from itertools import product

import numpy as np

from copace.agents.policy import Policy
from copace.agents.rollout import rollout
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.core.rules import SPEND, VALUE
from copace.envs.sampling.episodes import TUNING_EPISODES, episode_keys
from copace.envs.scenarios.scenario import Scenario, draws_budgets, draws_markets
from copace.envs.theory.objective import tuning_objective

_ROUNDS_A_CANDIDATE = 40_000
_MOST_LANES = 4096
Family = Callable[[FloatArray], Policy]  # From settings, shaped (settings, lanes, 1), to a policy.


def tuning_episodes(scenario: Scenario, times: int = 1) -> Episodes:
    """Enough for a first look at a candidate, `times` over. Of a trace, training episodes only."""
    count = min(max(_ROUNDS_A_CANDIDATE // scenario.horizon, 1), 64)
    count = times * max(count, 8 * draws_budgets(scenario), 16 * draws_markets(scenario))
    numbers = np.arange(count)
    if scenario.trace and (recorded := len(scenario.trace.episodes(False))) > 1:
        numbers = np.unique(np.linspace(0, recorded - 1, max(count, 4 * times)).round())
    return episode_keys(0, (TUNING_EPISODES + int(number) for number in numbers))


def tuned_on(scenario: Scenario) -> str:
    if not scenario.trace:
        return "tuned on training markets" if draws_markets(scenario) else "tuned for the market"
    return "tuned on the " + (
        "training episodes" if scenario.trace.tests else "very trace it plays"
    )


def merits(
    family: Family, candidates: FloatArray, scenario: Scenario, episodes: Episodes
) -> FloatArray:
    """`candidates` is (n, settings). All meet the same auctions."""
    found, at_once = [], max(_MOST_LANES // len(episodes), 1)
    for some in np.array_split(candidates, -(-len(candidates) // at_once)):
        lanes = np.tile(episodes, len(some))
        policy = family(np.repeat(some, len(episodes), axis=0).T[..., None])
        ledger = rollout(policy, scenario, lanes).market.ledger
        found.append(tuning_objective(scenario, lanes, ledger[VALUE].T, ledger[SPEND].T))
    return np.concatenate(found).reshape(len(candidates), -1).mean(axis=1)


def zoom(
    score: Callable[[FloatArray], FloatArray],
    axes: list[FloatArray],
    stages: int = 3,
    reach: int = 1,
) -> FloatArray:
    """The best point of a grid of even axes, and then of ever finer ones about it."""
    candidates = np.array(list(product(*axes)))
    best, steps = (
        candidates[score(candidates).argmax()],
        np.array([one[1] - one[0] for one in axes]),
    )
    offsets = np.array(list(product(range(-reach, reach + 1), repeat=len(axes))))
    for _ in range(stages):
        steps = steps / (reach + 1)
        candidates = best + offsets * steps
        best = candidates[score(candidates).argmax()]
    return best


def tune_pacer(kind: Callable[..., Policy], scenario: Scenario) -> Policy:
    """For one that takes `step_scale` and `initial`, and is played step by step."""
    episodes = tuning_episodes(scenario, times=2)

    def pacer(point: FloatArray) -> Policy:
        return kind(step_scale=10 ** point[0], initial=10 ** point[1])

    axes = [np.linspace(-1, 1.5, 6), np.linspace(-1.5, 1.5, 6)]
    best = zoom(lambda points: merits(pacer, points, scenario, episodes), axes, stages=2)
    policy = pacer(best)
    policy.label = (
        f"{tuned_on(scenario)}: step_scale {10 ** best[0]:.3g}, initial {10 ** best[1]:.3g}"
    )
    return policy
