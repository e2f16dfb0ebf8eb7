"""Finding run folders: the user's own, and those of our MAPPO that ship as `pretrained`."""

import os
import re
from pathlib import Path
from typing import Any

from copace.agents.inference.trained_policy import RUN_FILE
from copace.envs.errors import InputError, NotApplicable
from copace.envs.game import Game

PRETRAINED = "pretrained"
PRETRAINED_FOLDER = Path(__file__).with_name("pretrained_runs")  # Holds TASK/seed-N.
SEED_FOLDERS = "seed-*"
_SHIPPED_NAME = re.compile(rf"{PRETRAINED}(?:/(?!seed-)([^/]+))?(?:/(seed-[^/]*))?/?")


def as_folder(policy: Any) -> Path | None:
    """Return the folder that a string or a path names, or None if it names none."""
    if not isinstance(policy, str | os.PathLike):
        return None
    folder = os.path.expanduser(policy)  # noqa: PTH111 (never raises)
    return Path(folder) if os.path.isdir(folder) else None  # noqa: PTH112 (never raises)


def seed_folders(folder: Path) -> list[Path]:
    """Return the seed-N runs in a folder, in numerical order, so that seed-10 follows seed-9."""
    runs = [file.parent for file in folder.glob(f"{SEED_FOLDERS}/{RUN_FILE}")]
    return sorted(runs, key=lambda run: (len(run.name), run.name))


def pretrained_runs(task_name: str) -> list[Path]:
    """Return a built-in task's shipped runs. Raises NotApplicable if it has none."""
    tasks = {folder.name: folder for folder in PRETRAINED_FOLDER.glob("*")}
    if task_name not in tasks or not (runs := seed_folders(tasks[task_name])):
        raise NotApplicable(f"no pretrained runs are shipped for the task {task_name!r}")
    return runs


def shipped_runs(name: Any, game: Game) -> list[Path]:
    """Return the runs that "pretrained", "pretrained/seed-2" or "pretrained/talk/seed-2" names.

    Without a task in the name, it is the game's. Any other policy has none.
    """
    match = _SHIPPED_NAME.fullmatch(name) if isinstance(name, str) else None
    if not match:
        return []
    task_name = match[1] or (game.task.name if game.task else game.default_task)
    if task_name is None:
        raise InputError(
            f"{name!r} names shipped runs of a task, and no task was given: pass task= or --task, "
            f"or name one, as in {PRETRAINED}/talk/seed-0"
        )
    runs = {run.name: run for run in pretrained_runs(task_name)}
    if match[2] and match[2] not in runs:
        raise InputError(f"{name!r}: the task {task_name} has the runs {', '.join(runs)}")
    return [runs[match[2]]] if match[2] else list(runs.values())
