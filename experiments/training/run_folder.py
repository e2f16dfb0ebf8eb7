"""The files of a training run."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from copace.agents.binding import origin_of
from copace.agents.inference.trained_policy import POLICY_FILE, RUN_FILE, RUN_FORMAT, SCENARIO_FILE
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import to_toml
from copace.envs.scenarios.scenario import Scenario, describe
from copace.envs.storage import prepare_folder, stamp, to_json
from copace.envs.tasks.builtin import BuiltinTask
from copace.envs.tasks.task import Task, task_table
from copace.experiments.training.plan import RunPlan

CHECKPOINT_FILE = "checkpoint.pt"
LOG_FOLDER = "tensorboard"
HISTORY_STEM = "learning_curve"
LANGUAGE_STEM = "symbols"
_RUN_FILES = (
    POLICY_FILE,
    CHECKPOINT_FILE,
    SCENARIO_FILE,
    "trace.csv",
    "trace.npz",
    f"{HISTORY_STEM}.png",
    f"{HISTORY_STEM}.csv",
    f"{LANGUAGE_STEM}.png",
    RUN_FILE,  # Last, so that a folder that is only partly cleared is still known as a run's.
)
_TABLE_FILES = (
    "results.json",
    "summary.csv",
    "episodes.csv",
    "curves.csv",
    "curves.png",
    "tasks.json",
    "tasks.md",
    "tasks.csv",
    "marl-eval.json",
)
# Every run.json of 0.2.0 has these settings, whatever its algorithm, and programs may read them.
_ALWAYS_STORED_SETTINGS = {
    "seat": 0,
    "others": "ip-tuned",
    "gae_lambda": 1.0,
    "initial_noise": 0.2,
    "critic_lambda": 0.95,
    "entropy": 0.0,
    "memory": False,
    "cost_limit": 0.0,
    "cost_rate": 2.0,
}


@contextmanager
def reserved_folder(parent: Path) -> Iterator[Path]:
    """Yield the next free run-N. It is made at once, and removed again if it stays empty."""
    prepare_folder(parent)
    for number in count(1):
        folder = parent / f"run-{number}"
        with suppress(FileExistsError):
            folder.mkdir()
            break
    try:
        yield folder
    finally:
        with suppress(OSError):
            folder.rmdir()


def claim(folder: Path, overwrite: bool) -> None:
    """Make sure that starting a run here destroys nothing unasked."""
    if (folder / RUN_FILE).exists():
        if not overwrite:
            raise InputError(
                f"{folder} already holds a run: use --resume, --overwrite or another --out"
            )
        for name in _TABLE_FILES + _RUN_FILES:
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder / LOG_FOLDER, ignore_errors=True)
    for name in _TABLE_FILES + _RUN_FILES:
        if (folder / name).exists():
            raise InputError(f"{folder} is not a run folder, and a run would replace its {name}")


def scenario_files(scenario: Scenario, task: Task | None = None) -> dict[str, bytes]:
    """Return a scenario's files by name. With any trace and any user's task, they stand alone."""
    document = scenario.settings()
    files: dict[str, bytes] = {}
    if scenario.trace:
        document["trace"], files = scenario.trace.files()
    if task is not None and not isinstance(task, BuiltinTask):
        document["task"] = task_table(task)
    return files | {SCENARIO_FILE: to_toml(document).encode()}


def run_file(plan: RunPlan, progress: Mapping[str, Any]) -> dict[str, bytes]:
    """Return run.json by its name. `progress` holds the steps done and the validations."""
    record = stamp("run", RUN_FORMAT) | {
        "seed": plan.config.seed,
        "settings": _ALWAYS_STORED_SETTINGS | plan.settings(),
        "origin": origin_of(plan.scenario),
        **progress,
        "scenario": describe(plan.scenario),
    }
    return {RUN_FILE: to_json(record)}
