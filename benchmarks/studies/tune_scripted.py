"""Find a scripted policy's settings again.

    python -m benchmarks.studies.tune_scripted TASK [GENERATIONS]

It runs the cross-entropy method from the present settings, on new training markets in each
generation.
"""

import sys

import numpy as np

from copace.agents.policy import Policy
from copace.baselines.registry import SCRIPTED
from copace.baselines.tuning.search import policy_scorer, search
from copace.baselines.tuning.strategies import CrossEntropySearch
from copace.envs.arrays import FloatArray
from copace.envs.game import game_of
from copace.envs.sampling.episodes import TUNING_EPISODES, episode_keys
from copace.envs.scenarios.scenario import draws_markets
from copace.envs.tasks.builtin import TASKS, details_of


def tune(task_name: str, generations: int) -> dict[str, float]:
    """Return the settings that are found for a task's scripted policy, to three digits."""
    task = TASKS[task_name]
    kind = SCRIPTED[str(details_of(task).scripted)]
    names = list(kind.default_settings)

    def build(settings: FloatArray) -> Policy:
        return kind(**dict(zip(names, settings, strict=True)))

    num_episodes = 48 if draws_markets(task.scenario) else 16
    numbers = range(TUNING_EPISODES, TUNING_EPISODES + num_episodes)
    best = search(
        policy_scorer(build, game_of(task.scenario)),
        CrossEntropySearch(np.array(list(kind.default_settings.values()))),
        stages=(episode_keys(generation, numbers) for generation in range(generations)),
    )
    return {name: float(f"{setting:.3g}") for name, setting in zip(names, best, strict=True)}


if __name__ == "__main__":
    print(tune(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 20))
