"""The files of a training run."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from copace.agents.inference.trained_policy import POLICY_FILE, RUN_FILE, RUN_FORMAT, origin_of
from copace.agents.training.config import TrainSettings
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import to_toml
from copace.envs.scenarios.scenario import Scenario, describe
from copace.envs.storage import prepare_folder, stamp, to_json

CHECKPOINT_FILE, SCENARIO_FILE, LOG_FOLDER = "checkpoint.pt", "scenario.toml", "tensorboard"
CURVE_STEM, LANGUAGE_STEM = "learning_curve", "symbols"
_OWN_FILES = (
    *(RUN_FILE, POLICY_FILE, CHECKPOINT_FILE, SCENARIO_FILE, "trace.csv", "trace.npz"),
    *(f"{CURVE_STEM}.png", f"{CURVE_STEM}.csv", f"{LANGUAGE_STEM}.png"),
    *("results.json", "summary.csv", "episodes.csv", "curves.csv", "curves.png"),
    *("tasks.json", "tasks.md", "tasks.csv", "marl-eval.json"),
)


@contextmanager
def reserved_folder(parent: Path) -> Iterator[Path]:
    """The next free run-N, made at once so that no other command takes it. It goes if unused."""
    prepare_folder(parent)
    for number in count(1):
        with suppress(FileExistsError):
            (folder := parent / f"run-{number}").mkdir()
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
        for name in _OWN_FILES:
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder / LOG_FOLDER, ignore_errors=True)
    for name in _OWN_FILES:
        if (folder / name).exists():
            raise InputError(f"{folder} is not a run folder, and a run would replace its {name}")


def scenario_files(scenario: Scenario) -> dict[str, bytes]:
    """The scenario, with a copy of any trace, so that the folder depends on nothing outside it."""
    if not scenario.trace:
        return {SCENARIO_FILE: to_toml(scenario.settings()).encode()}
    entry, files = scenario.trace.files()
    return files | {SCENARIO_FILE: to_toml(scenario.settings() | {"trace": entry}).encode()}


def run_file(
    scenario: Scenario, settings: TrainSettings, progress: dict[str, Any]
) -> dict[str, bytes]:
    record = stamp("run", RUN_FORMAT) | {
        "seed": settings.seed,
        "settings": settings.settings(),
        "origin": origin_of(scenario),
        **progress,
        "scenario": describe(scenario),
    }
    return {RUN_FILE: to_json(record)}
