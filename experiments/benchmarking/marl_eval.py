"""The tasks' results in the JSON format of the library marl-eval.

Its reader takes the algorithms, runs and steps of the first task's first algorithm, expects them
everywhere else, and lowers the case of every name. It draws point i of every curve, counted from 0,
at i times the mean interval of the whole environment, so no true `step_count` is drawn truly.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from copace.envs.arrays import FloatArray
from copace.experiments.output.file_names import CURVES_CSV

Table = Mapping[str, Any]
Points = list[dict[str, Any]]  # Of a learning curve.
SCRIPTED = "scripted"  # Stands for each task's best scripted policy.
_READERS_OWN_KEY = "extra"


class Algorithm(NamedTuple):
    """A policy that is ranked in each of several tasks."""

    rows: dict[str, str]  # by task, the name of its row
    seeds: int | None  # the fewest that it has in a task; None for a baseline, which has none


def common_algorithms(tables: Mapping[str, Table]) -> dict[str, Algorithm]:
    """Return the policies that are ranked in all of these tasks, with the fewest seeds first.

    Their names have no comma, and differ in more than case. Where two would not, ours keeps its
    name, and a user's gets a number: "scripted (2)".
    """
    first = next(iter(tables.values()))
    candidates = [(SCRIPTED, {task: table["scripted"] for task, table in tables.items()})]
    for name in sorted(first["policies"]):
        rows = dict.fromkeys(tables, name)
        if rows != candidates[0][1]:
            candidates.append((name, rows))

    ranked = []
    for name, rows in candidates:
        entries = [tables[task]["policies"].get(row) for task, row in rows.items()]
        if all(entry and entry["rank"] for entry in entries):
            is_entrant = entries[0]["role"] == "entrant"
            seeds = min(len(entry["seeds"]) for entry in entries) if is_entrant else None
            ranked.append((name, Algorithm(rows, seeds)))

    taken = {_READERS_OWN_KEY}
    algorithms = {}
    for name, algorithm in sorted(ranked, key=lambda pair: pair[1].seeds is not None):
        algorithms[_unused_name(name.replace(",", ";"), taken)] = algorithm
    most = most_seeds(algorithms)
    return dict(sorted(algorithms.items(), key=lambda pair: (pair[1].seeds or most, pair[0])))


def most_seeds(algorithms: Mapping[str, Algorithm]) -> int:
    """Return the number of runs that a baseline stands for: the most that any entrant has."""
    return max((algorithm.seeds or 1 for algorithm in algorithms.values()), default=1)


def _unused_name(name: str, taken: set[str]) -> str:
    """Return the name, with a number if it is `taken` in any case, and add it to those."""
    unique = name
    number = 1
    while unique.upper().casefold() in taken:
        number += 1
        unique = f"{name} ({number})"
    taken.add(unique.upper().casefold())
    return unique


def _environments(tables: Mapping[str, Table]) -> dict[str, dict[str, Table]]:
    """The reader pools an environment's tasks, so one whose score is no share gets its own."""
    with_ceiling = {task: table for task, table in tables.items() if table["ceiling"]}
    groups = [with_ceiling] if with_ceiling else []
    groups += [{task: table} for task, table in tables.items() if task not in with_ceiling]
    return {"copace": groups[0]} | {f"copace-{next(iter(group))}": group for group in groups[1:]}


def _curves_in(
    group: Mapping[str, Table], algorithms: Mapping[str, Algorithm]
) -> dict[str, list[Points]]:
    """Return, by task, every learning curve of these algorithms."""
    return {
        task: [
            curve["points"]
            for algorithm in algorithms.values()
            for curve in table["policies"][algorithm.rows[task]]["curves"]
        ]
        for task, table in group.items()
    }


def marl_eval_notes(tables: Mapping[str, Table]) -> list[str]:
    """Return what a user must know before reading the file with marl-eval."""
    notes = []
    for group in _environments(tables).values():
        algorithms = common_algorithms(group)
        for name, algorithm in algorithms.items():
            row = next(iter(algorithm.rows.values()))
            if algorithm.seeds and row != name:
                notes.append(f'In marl-eval.json, {row} is called "{name}".')
        fewest = next((one.seeds for one in algorithms.values() if one.seeds), 1)
        if fewest < most_seeds(algorithms):
            notes.append(
                f"marl-eval reads only the first {fewest} seed(s) of every entrant, as one has no "
                "more, so its figures differ from these."
            )
        if any(_curves_in(group, algorithms).values()):
            notes.append(
                "marl-eval draws learning curves at the wrong steps: it pairs points by position, "
                "starts at 0, and spaces them by one mean interval over all tasks and runs. Draw "
                f"them from {CURVES_CSV}."
            )
    return list(dict.fromkeys(notes))


def for_marl_eval(
    tables: Mapping[str, Table], episode_results: Mapping[str, Mapping[str, FloatArray]]
) -> dict[str, Any]:
    """Return the document: by environment, task, algorithm, run and step, each metric.

    A run's steps are the points of its learning curve, and `absolute_metrics` has its test
    episodes. All runs have as many steps as the longest curve has points.

    Args:
        tables: By task.
        episode_results: By task and policy, the results shaped (seeds, episodes).
    """
    document: dict[str, Any] = {}
    for environment, group in _environments(tables).items():
        algorithms = common_algorithms(group)
        curves = _curves_in(group, algorithms)
        longest = {task: max(curves[task], key=len, default=[]) for task in group}
        num_steps = max(1, *map(len, longest.values()))
        document[environment] = {task: {} for task in group}
        for name, algorithm in algorithms.items():
            for task, row in algorithm.rows.items():
                runs = []
                for seed, results in enumerate(episode_results[task][row]):
                    points = _points(group[task], row, seed, results, longest[task])
                    points = points + [points[-1]] * (num_steps - len(points))
                    runs.append(_run(points, results, group[task]["ceiling"]))
                if algorithm.seeds is None:
                    runs *= most_seeds(algorithms)
                document[environment][task][name] = _numbered("run", runs)
    return document


def _points(table: Table, name: str, seed: int, results: FloatArray, other: Points) -> Points:
    """Return a run's curve. One that has none is level, at the steps of the `other` curve."""
    row = table["policies"][name]
    if row["curves"]:
        return row["curves"][seed]["points"]
    level = {
        "result": float(results.mean()),
        "score": float(_scores(results, table["ceiling"]).mean()),
    }
    steps = [point["steps"] for point in other]
    if steps:
        level = table["validation"]["baselines"].get(name, level)
    return [level | {"steps": count} for count in steps or [row["steps"][seed]]]


def _scores(results: FloatArray, ceiling: float | None) -> FloatArray:
    return results / (ceiling or 1)


def _run(points: Points, results: FloatArray, ceiling: float | None) -> dict[str, Any]:
    steps = [
        {"step_count": point["steps"], "return": [point["result"]], "score": [point["score"]]}
        for point in points
    ]
    absolute = {
        "return": results.round(7).tolist(),
        "score": _scores(results, ceiling).round(7).tolist(),
    }
    return _numbered("step", steps) | {"absolute_metrics": absolute}


def _numbered(prefix: str, entries: Sequence[Any]) -> dict[str, Any]:
    return {f"{prefix}_{number}": entry for number, entry in enumerate(entries, 1)}
