"""Policies from run folders: the user's own, and the shipped ones that `pretrained` names."""

import os
from pathlib import Path
from typing import Any

from copace.agents.inference.pretrained import PRETRAINED, pretrained_runs
from copace.envs.errors import InputError
from copace.envs.tasks.task import Task


def find_pretrained(policy: Any, task: Task | None) -> list[Path] | None:
    """Return the shipped runs of a task, one for each seed, if `policy` names them.

    Returns:
        None for any other policy, and if the current folder has a folder of that name.

    Raises:
        InputError: If there is no task.
        NotApplicable: If no run is shipped for the task.
    """
    if not isinstance(policy, str) or policy != PRETRAINED or Path(policy).is_dir():
        return None
    if task is None:
        raise InputError(
            f"{PRETRAINED!r} names the shipped runs of a task, and no task was given: pass task= "
            "or --task"
        )
    return pretrained_runs(task.name)


def resolve_pretrained(policy: Any, task: Task | None) -> Any:
    """Return the first seed's folder for `pretrained`, and any other policy as it is."""
    runs = find_pretrained(policy, task)
    return os.fspath(runs[0]) if runs else policy


def as_folder(policy: Any) -> Path | None:
    """Return the folder that a string or a path names, or None if it names none."""
    if not isinstance(policy, str | os.PathLike):
        return None
    folder = os.path.expanduser(policy)  # noqa: PTH111 (never raises)
    return Path(folder) if os.path.isdir(folder) else None  # noqa: PTH112 (never raises)
