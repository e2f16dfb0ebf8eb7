"""Find a scripted policy's settings again: python benchmarks/tune_scripted.py TASK [GENERATIONS]

The cross-entropy method, from the present settings, on new training markets each generation.
"""

import sys

import numpy as np

from copace.agents.policy import Policy
from copace.baselines.registry import SCRIPTED
from copace.baselines.tuning.search import merits
from copace.envs.arrays import FloatArray
from copace.envs.sampling.episodes import TUNING_EPISODES, episode_keys
from copace.envs.scenarios.scenario import draws_markets
from copace.envs.tasks.builtin import find_task

CANDIDATES, ELITE = 32, 8


def tune(name: str, generations: int) -> dict[str, float]:
    task, random = find_task(name), np.random.default_rng(0)
    kind, count = SCRIPTED[task.scripted], 48 if draws_markets(task.scenario) else 16
    mean = np.array(list(kind.settings.values()))
    covariance = np.diag(np.where(mean, 0.25 * mean, 0.15) ** 2)

    def family(settings: FloatArray) -> Policy:
        return kind(**dict(zip(kind.settings, settings, strict=True)))

    for generation in range(generations):
        episodes = episode_keys(generation, range(TUNING_EPISODES, TUNING_EPISODES + count))
        candidates = random.multivariate_normal(mean, covariance, CANDIDATES)
        scores = merits(family, candidates, task.scenario, episodes)
        elite = candidates[np.argsort(scores)[-ELITE:]]
        covariance = 0.7 * covariance + 0.3 * (elite - mean).T @ (elite - mean) / ELITE
        mean = elite.mean(axis=0)
    return {key: float(f"{entry:.3g}") for key, entry in zip(kind.settings, mean, strict=True)}


if __name__ == "__main__":
    print(tune(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 20))
