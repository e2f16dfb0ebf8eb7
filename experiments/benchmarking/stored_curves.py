"""The standard baselines' learning curves, which a user can name among their own."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from copace.envs.errors import InputError
from copace.envs.game import Game
from copace.envs.schema import is_list
from copace.envs.tasks.builtin import task_identity, task_of
from copace.experiments.scoring.learning_curve import LearningCurve

# By method and task, each seed's steps and scores. The study of standard baselines writes it.
CURVES_FILE = Path(__file__).with_name("stored_curves.json")


def take_stored(curves: Any, games: Mapping[str, Game]) -> tuple[Any, dict[str, dict[str, Any]]]:
    """Take the names of stored baselines out of a `curves=` argument.

    Returns:
        What is left of it, and by task and label, the curve of each of the baseline's seeds.

    Raises:
        InputError: If a baseline is unknown, or was trained on none of the tasks.
    """
    found: dict[str, dict[str, Any]] = {name: {} for name in games}
    if curves is None:
        return None, found
    stored = json.loads(CURVES_FILE.read_bytes())

    def is_stored(entry: Any) -> bool:
        is_name = isinstance(entry, str) and re.fullmatch(r"[\w-]+", entry)
        if not is_name or os.path.exists(entry):  # noqa: PTH110 (never raises)
            return False
        if entry not in stored:
            raise InputError(
                f"curves: {entry!r} is neither a file nor a standard baseline; those are "
                f"{', '.join(stored)}"
            )
        return True

    if isinstance(curves, Mapping):
        methods = [entry for entry in curves.values() if is_stored(entry)]
        rest: Any = {name: entry for name, entry in curves.items() if not is_stored(entry)}
    else:
        entries = curves if is_list(curves) else [curves]
        if isinstance(curves, str):
            entries = [part.strip() for part in curves.split(",") if part.strip()]
        methods = [entry for entry in entries if is_stored(entry)]
        rest = [entry for entry in entries if not is_stored(entry)]
    for method in methods:
        trained = [name for name, game in games.items() if task_identity(game) in stored[method]]
        if not trained:
            raise InputError(f"curves: {method} was trained only on {', '.join(stored[method])}")
        for name in trained:
            seeds = stored[method][task_identity(games[name])]
            found[name][f"stored {method}"] = [_curve(games[name], seed) for seed in seeds]
    return rest, found


def _curve(game: Game, points: list[list[Any]]) -> LearningCurve:
    curve = LearningCurve(task_of(game))
    curve.points = [{"steps": steps, "score": score} for steps, score in points]
    return curve
