"""Matching learning curves with the entrants' seeds."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from copace.baselines.entrants import Source
from copace.envs.errors import InputError
from copace.envs.game import Game
from copace.envs.schema import is_list, suggest
from copace.experiments.benchmarking.stored_curves import take_stored
from copace.experiments.scoring.entrants import Entrants
from copace.experiments.scoring.learning_curve import CURVE_FILE, LearningCurve, is_curve_of
from copace.experiments.scoring.play import naming_errors

CurveLike = LearningCurve | str | os.PathLike[str]
Curves = CurveLike | Sequence[CurveLike] | Mapping[str, CurveLike | Sequence[CurveLike]]


def match_curves(
    curves: Curves | None,
    tasks: Mapping[str, Game],
    seeds: Mapping[str, Entrants],
) -> dict[str, dict[str, list[LearningCurve]]]:
    """Return, by task and entrant, a curve for each seed. An entrant without any is left out.

    Run folders bring their own curves, unless others are given. A standard baseline that is named
    has its stored curves, under a name that is no entrant's.

    Args:
        curves: As for `benchmark`.
        tasks: By name, each one's game.
        seeds: By task and entrant, the policy of each seed.

    Raises:
        InputError: If a curve fits no entrant or task, or there is not one for each seed.
    """
    entrants = {
        name: None
        for by_name in seeds.values()
        for name, policies in by_name.items()
        if not policies[0].baseline
    }
    curves, matched = take_stored(curves, tasks)
    for name, sources in _sources_by_entrant(curves, list(entrants)).items():
        with naming_errors(name):
            for task_name, task_curves in _load_by_task(sources, tasks).items():
                num_seeds = len(seeds[task_name].get(name, ()))
                if len(task_curves) != num_seeds:
                    raise InputError(
                        f"has {num_seeds} seed(s) on {task_name}, but {len(task_curves)} "
                        "curve(s); give one for each seed, in the same order"
                    )
                matched[task_name][name] = task_curves
    for task_name, task in tasks.items():
        for name, policies in seeds[task_name].items():
            if name not in matched[task_name] and (own := _runs_curves(policies, task)):
                matched[task_name][name] = own
    return matched


def _as_list(sources: Any) -> list[Any]:
    return list(sources) if is_list(sources) else [sources]


def _sources_by_entrant(curves: Curves | None, entrants: Sequence[str]) -> dict[str, list[Any]]:
    by_name: dict[str, list[Any]] = {}
    if isinstance(curves, Mapping):
        by_name = {str(name): _as_list(sources) for name, sources in curves.items()}
    elif curves is not None:
        for source in _as_list(curves):
            if isinstance(source, str) and "=" in source and not os.path.isfile(source):  # noqa: PTH113
                name, _, source = source.partition("=")
            elif len(entrants) == 1:
                name = entrants[0]
            else:
                raise InputError("curves: say whose each is, as in NAME=FILE or a dict")
            by_name.setdefault(name, []).append(source)
    for name in by_name:
        if name not in entrants:
            advice = suggest(name, entrants) if entrants else "give its policy too"
            raise InputError(f"curves: there is no entrant {name!r}; {advice}")
    return by_name


def _load_by_task(sources: list[Any], tasks: Mapping[str, Game]) -> dict[str, list[LearningCurve]]:
    """Each curve goes to the task that it was logged on."""
    expanded: list[LearningCurve | Path] = []
    for source in sources:
        if isinstance(source, LearningCurve):
            expanded.append(source)
        elif isinstance(source, str | os.PathLike):
            paths = dict.fromkeys(os.fspath(source).replace("{task}", name) for name in tasks)
            expanded += [Path(path).expanduser().resolve() for path in paths]
        else:
            raise InputError(f"a curve is a LearningCurve or its file, not {source!r:.60}")
    if len(set(expanded)) < len(expanded):
        raise InputError("a curve is given twice; each seed needs its own")

    by_task: dict[str, list[LearningCurve]] = {}
    for source in expanded:
        curve = source if isinstance(source, LearningCurve) else LearningCurve.load(source)
        if not curve.points:
            raise InputError(f"{source} has no points")
        fitting = [name for name, task in tasks.items() if is_curve_of(curve, task)]
        if not fitting:
            raise InputError(
                f"{source} was logged on a task {curve.task_name!r} that is not played here, or "
                "that has changed since"
            )
        # Two tasks of a user's may differ only in their name or number of test episodes.
        task_name = curve.task_name if curve.task_name in fitting else fitting[0]
        by_task.setdefault(task_name, []).append(curve)
    return by_task


def _runs_curves(seeds: Sequence[Source], game: Game) -> list[LearningCurve]:
    """Return the curves in the seeds' run folders, if every seed has one of this task."""
    files = [seed.folder / CURVE_FILE for seed in seeds if seed.folder]
    if len(files) < len(seeds) or not all(file.exists() for file in files):
        return []
    curves = [LearningCurve.load(file) for file in files]
    return curves if all(curve.points and is_curve_of(curve, game) for curve in curves) else []
