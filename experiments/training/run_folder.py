"""The files of a training run."""

import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from copace.agents.binding import origin_of
from copace.agents.inference.pretrained import SEED_FOLDERS, seed_folders
from copace.agents.inference.spec import DEFAULT_OTHERS
from copace.agents.inference.trained_policy import POLICY_FILE, RUN_FILE, RUN_FORMAT, SCENARIO_FILE
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import to_toml
from copace.envs.scenarios.scenario import Market, describe
from copace.envs.storage import prepare_folder, stamp, to_json
from copace.envs.tasks.builtin import details_of
from copace.envs.tasks.task import Task, task_table
from copace.experiments.jobs.runner import STORE_FOLDER
from copace.experiments.output import file_names
from copace.experiments.output.folders import earlier_task_files, hold_folder, is_ours
from copace.experiments.scoring.learning_curve import CURVE_FILE
from copace.experiments.training.plan import RunPlan

CHECKPOINT_FILE = "checkpoint.pt"
LOG_FOLDER = "tensorboard"
HISTORY_STEM = "learning_curve"
LANGUAGE_STEM = "symbols"
SWEEP_FOLDER = f"{STORE_FOLDER}/sweep"  # The plan and the seeds of a sweep, until it is finished.
_FIGURE_FILES = (f"{HISTORY_STEM}.png", f"{HISTORY_STEM}.csv", f"{LANGUAGE_STEM}.png")
_RUN_FILES = (
    POLICY_FILE,
    CHECKPOINT_FILE,
    CURVE_FILE,
    SCENARIO_FILE,
    "trace.csv",
    "trace.npz",
    *_FIGURE_FILES,
    RUN_FILE,  # Last, so that a folder that is only partly cleared is still known as a run's.
)
_COMPARISON_FILES = ("results.json", "summary.csv", "episodes.csv", "curves.csv", "curves.png")
_TABLE_FILES = (
    *_COMPARISON_FILES,
    file_names.TASKS_JSON,
    file_names.TASKS_MARKDOWN,
    file_names.TASKS_CSV,
    file_names.MARL_EVAL_JSON,
)
# Every run.json of 0.2.0 has these settings, whatever its algorithm, and programs may read them.
_ALWAYS_STORED_SETTINGS = {
    "seat": 0,
    "others": DEFAULT_OTHERS,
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


def holds_run(folder: Path) -> bool:
    """Return whether a folder itself is a run's."""
    return (folder / RUN_FILE).exists()


def claim(folder: Path, overwrite: bool) -> None:
    """Make a folder ready for one new run. With `overwrite`, its run or its seeds are deleted.

    Raises:
        InputError: If the run would destroy or be confused with anything else. Then nothing is
            deleted.
    """
    if folder.match(SEED_FOLDERS) and holds_run(folder.parent):
        raise InputError(
            f"{folder.parent} holds a run, so it cannot hold seeds too: use another --out"
        )
    seeds = seed_folders(folder)
    if not overwrite:
        if holds_run(folder):
            raise InputError(
                f"{folder} already holds a run: use --resume, --overwrite or another --out"
            )
        if seeds:
            raise InputError(
                f"{folder} already holds the runs {list_names(seeds)}: use --seeds to add to "
                "them, --overwrite to delete them, or another --out"
            )
    check_no_foreign_files(folder)
    with ExitStack() as stack:
        for run in seeds:
            stack.enter_context(hold_folder(run))
        for run in (folder, *seeds):
            delete_run(run)
    for run in seeds:
        with suppress(OSError):  # It stays if the user has put files in it.
            run.rmdir()


def check_no_foreign_files(folder: Path) -> None:
    """Raise InputError if a run here would replace a file that no training wrote."""
    if holds_run(folder):
        return
    names = _RUN_FILES if seed_folders(folder) else _TABLE_FILES + _RUN_FILES
    for name in names:
        if (folder / name).exists():
            raise InputError(f"{folder} is not a run folder, and a run would replace its {name}")


def check_not_mixed(folder: Path) -> None:
    """Raise InputError if a folder holds both a run and seeds, as 0.2.0 could leave it."""
    seeds = seed_folders(folder)
    if seeds and holds_run(folder):
        raise InputError(
            f"{folder} holds both a run and the runs {list_names(seeds)}, so its name is "
            "ambiguous: move those to another folder"
        )


def delete_run(folder: Path) -> None:
    """Delete the files that training wrote in a folder, but no seeds and no files of the user's."""
    delete_results(folder)
    shutil.rmtree(folder / SWEEP_FOLDER, ignore_errors=True)
    if holds_run(folder):
        shutil.rmtree(folder / LOG_FOLDER, ignore_errors=True)
        for name in _RUN_FILES:
            (folder / name).unlink(missing_ok=True)


def delete_results(folder: Path) -> None:
    """Delete the tables and figures of a folder's runs, since those are about to change."""
    names = (*_FIGURE_FILES, *_COMPARISON_FILES, *earlier_task_files(folder))
    stale = {folder / name for name in names if is_ours(folder / name)}
    if folder / file_names.TASKS_JSON in stale:
        stale |= {folder / name for name in file_names.UNSTAMPED_FILES}
    for file in stale:
        file.unlink(missing_ok=True)


def list_names(folders: Iterable[Path]) -> str:
    """Return the folders' names, for a message."""
    return ", ".join(folder.name for folder in folders)


def scenario_files(scenario: Market, task: Task | None = None) -> dict[str, bytes]:
    """Return a scenario's files by name. With any trace and any user's task, they stand alone."""
    document = scenario.settings()
    files: dict[str, bytes] = {}
    if scenario.trace:
        document["trace"], files = scenario.trace.files()
    if task is not None and details_of(task).version is None:
        document["task"] = task_table(task)
    return files | {SCENARIO_FILE: to_toml(document).encode()}


def run_file(plan: RunPlan, progress: Mapping[str, Any]) -> dict[str, bytes]:
    """Return run.json by its name. `progress` holds the steps done and the validations."""
    seats = plan.config.seats
    seating = {"seats": None} | ({"seat": seats[0]} if isinstance(seats, tuple) else {})
    record = stamp("run", RUN_FORMAT) | {
        "seed": plan.config.seed,
        "settings": _ALWAYS_STORED_SETTINGS | seating | plan.settings(),
        "origin": origin_of(plan.game.scenario),
        **progress,
        "scenario": describe(plan.game.scenario),
    }
    return {RUN_FILE: to_json(record)}
