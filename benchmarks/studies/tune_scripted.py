"""Find a scripted policy's settings again.

    python -m benchmarks.studies.tune_scripted TASK [GENERATIONS [POLICY]]

It runs the cross-entropy method from the present settings, on new training markets in each
generation.
"""

import sys
from typing import Any, cast

import numpy as np

from copace.agents.policy import Policy
from copace.baselines.registry import SCRIPTED
from copace.baselines.tuning.search import policy_scorer, search
from copace.baselines.tuning.strategies import CrossEntropySearch
from copace.envs.arrays import FloatArray
from copace.envs.sampling.episodes import TUNING_EPISODES, episode_keys
from copace.envs.scenarios.scenario import draws_markets
from copace.envs.tasks.builtin import details_of, task_of
from copace.envs.tasks.lookup import find_game


def tune(task_name: str, generations: int, policy: str | None) -> dict[str, float]:
    """Return the settings that are found for a task's scripted policy, to three digits."""
    game = find_game(task=task_name)
    kind = SCRIPTED[str(policy or details_of(task_of(game)).scripted)]
    names = list(kind.default_settings)

    def build(settings: FloatArray) -> Policy:
        return kind(**dict(zip(names, settings, strict=True)))

    num_episodes = 48 if draws_markets(cast(Any, game.scenario)) or game.seats else 16
    numbers = range(TUNING_EPISODES, TUNING_EPISODES + num_episodes)
    best = search(
        policy_scorer(build, game),
        CrossEntropySearch(np.array(list(kind.default_settings.values()))),
        stages=(episode_keys(generation, numbers) for generation in range(generations)),
    )
    return {name: float(f"{setting:.3g}") for name, setting in zip(names, best, strict=True)}


if __name__ == "__main__":
    task, generations, policy = (*sys.argv[1:], None, None)[:3]
    print(tune(str(task), int(generations or 20), policy))
