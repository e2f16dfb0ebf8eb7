"""One method's training seeds, as one entrant."""

import os
from pathlib import Path
from typing import Any

from copace.agents.inference.trained_policy import RUN_FILE
from copace.envs.tasks.task import Task


def find_seeds(policy: Any, task: Task) -> list[Any]:
    """Return one policy for each seed: of a list, a folder of seed-N runs, or a single policy."""
    if isinstance(policy, list | tuple):
        return [seed for entry in policy for seed in find_seeds(entry, task)]
    if not isinstance(policy, str | os.PathLike):
        return [policy]
    name = os.fspath(policy).replace("{task}", task.name)
    seeds = [run.parent for run in Path(name).glob(f"seed-*/{RUN_FILE}")]
    seeds.sort(key=lambda seed: (len(seed.name), seed.name))
    return seeds or [name if isinstance(policy, str) else Path(name)]
