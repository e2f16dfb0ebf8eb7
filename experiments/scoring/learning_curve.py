"""Validation scores against environment steps, from any training loop."""

import math
import os
from pathlib import Path
from typing import Any, Self

from copace.envs import limits
from copace.envs.errors import InputError
from copace.envs.game import Game
from copace.envs.storage import read_json, stamp, to_json, write_files
from copace.envs.tasks.builtin import (
    OTHER_TASKS,
    TASKS,
    full_name,
    task_episodes,
    task_identity,
    task_of,
)
from copace.envs.tasks.lookup import TaskLike, find_task_game
from copace.experiments.scoring.evaluation import evaluate

CURVE_FORMAT = 1
CURVE_FILE = "curve.json"  # In a run folder.
_MOST_STEPS = 2**63


class LearningCurve:
    """One training run's validation scores on a task, against environment steps.

    Call `log` now and then during training. Give the curve, or its file, to `benchmark` as
    `curves=`, which plots it and writes it into `marl-eval.json`.

    Args:
        task: A built-in task's name, a `Task`, or the path of a task's file.
        episodes: The number of validation episodes at each point. By default, as in `evaluate`.

    Attributes:
        task_name: The task's name.
        episodes: The number of validation episodes at each point.
        points: A dict for each call of `log`: `steps`, and what `evaluate` returned.

    Raises:
        InputError: If there is no such task, or `episodes` is out of range.

    Examples:
        >>> from copace.experiments import LearningCurve
        >>> curve = LearningCurve("unseen", episodes=8)
        >>> for update in range(3):
        ...     policy = lambda observations, info: 0 * info["value"] - update / 4
        ...     point = curve.log(1000 * update, policy)
        >>> curve.save("curve.json")
        >>> [point["steps"] for point in LearningCurve.load("curve.json").points]
        [0, 1000, 2000]
    """

    task_name: str
    episodes: int
    points: list[dict[str, Any]]

    def __init__(self, task: TaskLike, episodes: int | None = None) -> None:
        game = find_task_game(task)
        self._task: Any = game if game.is_reseated else game.task
        self._identity = task_identity(game)
        self.task_name = task_of(game).name
        self.episodes = len(task_episodes(game, "validation", episodes))
        self.points = []

    def __repr__(self) -> str:
        return f"<LearningCurve on {self.task_name!r}, with {len(self.points)} points>"

    def log(self, steps: int, policy: Any) -> dict[str, Any]:
        """Score the policy on the validation episodes, and add that as a point.

        Args:
            steps: Environment steps of training so far, summed over parallel environments. One
                step is an action of all members. It must be more than at the last point.
            policy: The policy as it is now, as for `evaluate`.

        Returns:
            The new point: `steps`, `score`, `ci95`, `result` and `ceiling`.

        Raises:
            InputError: If `steps` has not risen, or the policy cannot play the task.

        Examples:
            >>> curve = LearningCurve("unseen", episodes=8)
            >>> sorted(curve.log(0, lambda observations, info: 0 * info["value"]))
            ['ceiling', 'ci95', 'result', 'score', 'steps']
        """
        steps = limits.check_count("steps", steps, _MOST_STEPS, least=0)
        if self.points and steps <= self.points[-1]["steps"]:
            raise InputError(
                f"steps must rise, but {steps:,} follows {self.points[-1]['steps']:,}; "
                "each training run needs a curve of its own"
            )
        if self._task is None:
            raise InputError(
                f"to go on with this curve, load it with its task {self.task_name!r}: "
                "LearningCurve.load(path, task)"
            )
        point = {"steps": steps} | evaluate(policy, self._task, episodes=self.episodes)
        self.points.append(point)
        return dict(point)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the curve as a JSON file. An earlier file is replaced only once this one is whole.

        Args:
            path: The file. Its folder is made if need be.

        Raises:
            InputError: If the file cannot be written.

        Examples:
            >>> LearningCurve("talk").save("runs/seed-0/curve.json")
        """
        file = Path(path).expanduser()
        write_files(file.parent, {file.name: to_json(describe_curve(self))})

    @classmethod
    def load(cls, path: str | os.PathLike[str], task: TaskLike | None = None) -> Self:
        """Read a curve that `save` wrote.

        Args:
            path: The file.
            task: The curve's task, which is checked. It is needed only to `log` more points on a
                task of your own.

        Returns:
            The curve.

        Raises:
            InputError: If the file is damaged, or the curve is of another task.

        Examples:
            >>> LearningCurve("talk").save("curve.json")
            >>> LearningCurve.load("curve.json").task_name
            'talk'
        """
        file = Path(path).expanduser()
        document = read_json(file, "curve", CURVE_FORMAT)
        curve = cls.__new__(cls)
        try:
            curve.task_name = str(document["task"])
            curve.episodes = limits.check_count("episodes", document["episodes"], limits.EPISODES)
            curve.points = _check_points(document["points"])
            curve._identity = str(document["task_identity"])
        except KeyError as key:
            raise InputError(f"{file}: is damaged (the key {key} is missing)") from None
        except (TypeError, InputError) as error:
            raise InputError(f"{file}: is damaged ({error})") from None
        builtin = {full_name(one): one for one in (TASKS | OTHER_TASKS).values()}
        curve._task = builtin.get(curve._identity) if task is None else task
        if task is not None and not is_curve_of(curve, game := find_task_game(task)):
            raise InputError(
                f"{file}: was logged on {curve.task_name!r}, which is not this task "
                f"{task_of(game).name!r}"
            )
        return curve


def is_curve_of(curve: LearningCurve, game: Game) -> bool:
    """Return whether the curve was logged on this game's market, under its task's rules."""
    return curve._identity == task_identity(game)


def describe_curve(curve: LearningCurve) -> dict[str, Any]:
    """Return the curve as the JSON data of its file."""
    return stamp("curve", CURVE_FORMAT) | {
        "task": curve.task_name,
        "task_identity": curve._identity,
        "episodes": curve.episodes,
        "points": curve.points,
    }


def _check_points(points: list[dict[str, Any]]) -> list[dict[str, Any]]:
    previous = -1
    for number, point in enumerate(points, 1):
        name = f"point {number}"
        previous = limits.check_count(f"{name}'s steps", point["steps"], _MOST_STEPS, previous + 1)
        for key in ("score", "result"):
            if not (isinstance(point[key], int | float) and math.isfinite(point[key])):
                raise InputError(f"{name}'s {key} is {point[key]!r:.40}, not a finite number")
    return list(points)
