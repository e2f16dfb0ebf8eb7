"""The study's stored form: one small JSON file for each training run."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from copace.envs.storage import to_json, write_files

FOLDER = Path(__file__).parents[3] / "docs" / "results" / "standard-baselines"
BUDGET = 1_000_000  # Environment steps of training. In one step, all five members act.
SEEDS = (0, 1, 2)
BASELINES_FILE = "baselines.json"  # In each task's folder: the scores of what does not learn.
_LIBRARIES = ("copace", "numpy", "torch", "benchmarl", "torchrl", "tensordict", "jax", "flax")

Record = dict[str, Any]


def record_path(folder: Path, method: str, task: str, seed: int) -> Path:
    """Return the file of one of the runs in the table."""
    return folder / task / f"{method}-seed{seed}.json"


def write_record(
    path: Path,
    *,
    method: str,
    task: str,
    seed: int,
    settings: Mapping[str, Any],
    curve: Sequence[Mapping[str, Any]],
    kept_steps: int,
    test: Mapping[str, Any] | None,
    cpu_minutes: float,
    diverged: bool = False,
) -> None:
    """Store a finished run. The file appears only once it is whole.

    Args:
        path: The file.
        method: The name of the method, and so of its column in the table.
        task: The task's name.
        seed: The training seed.
        settings: All that is needed to train it again.
        curve: `LearningCurve(task).points`, on the default validation episodes.
        kept_steps: The environment steps at the checkpoint that was kept.
        test: `evaluate(policy, task, split="test")` of that checkpoint. None in the search.
        cpu_minutes: The CPU time of training, without that of validation and the test.
        diverged: Whether the actor became NaN, which ended the run and its curve early.
    """
    versions = {}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    record = {
        "method": method,
        "task": task,
        "seed": seed,
        "settings": dict(settings),
        "versions": versions,
        "cpu_minutes": round(cpu_minutes, 2),
        "curve": list(curve),
        "kept_steps": kept_steps,
        "test": test,
    }
    if diverged:
        record["diverged"] = True
    write_files(path.parent, {path.name: to_json(record)})


def read_record(path: Path) -> Record:
    """Return a stored run."""
    return json.loads(path.read_bytes())


def read_seeds(folder: Path, method: str, task: str) -> list[Record]:
    """Return a method's stored runs on a task, in the order of their seeds."""
    paths = [record_path(folder, method, task, seed) for seed in SEEDS]
    return [read_record(path) for path in paths if path.exists()]
