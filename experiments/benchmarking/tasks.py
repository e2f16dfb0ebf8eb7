"""Scoring policies on the tasks.

A task is a market with fixed options and test episodes. An episode's result is the task's
objective, and its ceiling is an upper bound on the expected result. A score is the mean result over
the mean ceiling. A reference row is a baseline that is given more than the task allows, and is not
ranked.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError, NotApplicable
from copace.envs.interfaces.game import game_of
from copace.envs.storage import stamp
from copace.envs.tasks.builtin import BuiltinTask, TaskLike, find_tasks, full_name
from copace.envs.tasks.task import SEED, Task
from copace.experiments.benchmarking.aggregate import aggregate_tasks
from copace.experiments.benchmarking.curves import Curves, match_curves
from copace.experiments.benchmarking.entrants import Entrant, suppress_all_but_input_errors
from copace.experiments.benchmarking.pipeline import Contest, ContestResults, rank_rows
from copace.experiments.benchmarking.task_publishing import task_files
from copace.experiments.benchmarking.task_scores import paired_difference, score_row
from copace.experiments.jobs.runner import Job
from copace.experiments.scoring.learning_curve import LearningCurve
from copace.experiments.scoring.naming import Policies, group_by_name, naming_errors
from copace.experiments.scoring.seeds import describe_seeds, find_seeds
from copace.experiments.scoring.task_rules import baselines_of, role_of
from copace.experiments.scoring.task_scorer import score_results, scorer_for

TASKS_FORMAT = 1


def _play(policy: Any, task: Task) -> dict[str, Any]:
    scorer = scorer_for(task)
    return scorer.play(scorer.build(policy), scorer.episodes("test"))


def _solve_ceilings(task: Task) -> list[float] | None:
    scorer = scorer_for(task)
    ceilings = scorer.ceilings(scorer.episodes("test"))
    return None if ceilings is None else ceilings.tolist()


def _validate_baseline(name: str, task: Task, episodes: int) -> dict[str, Any]:
    scorer = scorer_for(task)
    validation = scorer.episodes("validation", episodes)
    results = scorer.play(scorer.build(name), validation)["results"]
    return score_results(np.array([results]), scorer.ceilings(validation))


def _played_task(task: Task, quick: bool, episodes: int | None) -> Task:
    """Return the task itself, unless less of it is to be played."""
    if episodes is None:
        return scorer_for(task).reduced_task() if quick else task
    if quick:
        raise InputError("quick sets the number of episodes, so it cannot go with episodes")
    return scorer_for(task).with_test_episodes(episodes)


class TaskBenchmark:
    """The tasks' contests, and the tables that are made from their results.

    Args:
        policies: The entrants, named as for `compare`. None for each task's own rows alone.
        tasks: As for `benchmark`.
        quick: Whether to play a few short episodes.
        episodes: As for `benchmark`.
        curves: As for `benchmark`.
    """

    def __init__(
        self,
        policies: Policies | None,
        tasks: TaskLike | Sequence[TaskLike],
        quick: bool,
        episodes: int | None,
        curves: Curves | None,
    ) -> None:
        by_name = {task.name: task for task in find_tasks(tasks)}
        entrants = {} if policies is None else group_by_name(policies)
        self._tables = {
            name: _TaskTable(task, _played_task(task, quick, episodes), entrants)
            for name, task in by_name.items()
        }
        seeds = {name: table.seeds for name, table in self._tables.items()}
        for name, task_curves in match_curves(curves, by_name, seeds).items():
            self._tables[name].curves = task_curves

    def contests(self) -> dict[str, Contest]:
        """Return a contest for each task."""
        return {name: table.contest() for name, table in self._tables.items()}

    def score(self, results: Mapping[str, ContestResults]) -> dict[str, Any]:
        """Return what `--json` prints, from the results of `contests`."""
        tables = {name: table.score(results[name]) for name, table in self._tables.items()}
        return stamp("tasks", TASKS_FORMAT) | {
            "seed": SEED,
            "tasks": tables,
            "aggregate": aggregate_tasks(tables),
        }

    def files(self, result: Mapping[str, Any]) -> dict[str, bytes]:
        """Return the files of a result from `score`, by name."""
        return task_files(result, {name: table.results for name, table in self._tables.items()})


class _TaskTable:
    """One task's rows, from their names to their scores.

    Attributes:
        seeds: By row, the policy of each training seed, as the user named it.
        curves: By row, each seed's learning curve, for those that have them.
        results: By row, each episode's result, shaped (seeds, episodes). `score` sets it.
    """

    def __init__(self, task: Task, played_task: Task, entrants: Mapping[str, list[Any]]) -> None:
        self._task = task
        self._played_task = played_task
        self._inapplicable: dict[str, str] = {}
        self.curves: dict[str, list[LearningCurve]] = {}
        self.results: dict[str, FloatArray] = {}
        self.seeds: dict[str, list[Any]] = {name: [name] for name in baselines_of(task)}
        for name, policies in entrants.items():
            self._add_entrant(name, policies)
        self._packed = {
            name: [self._pack(name, seed) for seed in seeds] for name, seeds in self.seeds.items()
        }

    def _add_entrant(self, name: str, policies: list[Any]) -> None:
        if name in baselines_of(self._task):
            if any(policy not in (name, [name]) for policy in policies):
                raise InputError(f"{name!r} is taken by a baseline; name yours, as in NAME=policy")
            return
        with naming_errors(name):
            try:
                self.seeds[name] = find_seeds(policies, self._task)
            except NotApplicable as reason:
                self._inapplicable[name] = str(reason)

    def _pack(self, name: str, policy: Any) -> Entrant:
        """An option that conflicts with the task is refused here, before any work is done."""
        if role_of(policy, self._task) != "entrant":
            return Entrant(baseline=policy)
        entrant = Entrant.of(policy, game_of(self._task.scenario).options_type)
        with naming_errors(name), suppress_all_but_input_errors():
            scorer_for(self._task).build(policy)
        return entrant

    def _validation_sizes(self) -> list[int]:
        """The distinct numbers of episodes that the curves were logged on, from the least."""
        return sorted({curve.episodes for curves in self.curves.values() for curve in curves})

    def _plotted_baselines(self) -> list[str]:
        """Those that the plot of learning curves has as levels."""
        if not self.curves:
            return []
        return [name for name, role in baselines_of(self._task).items() if role != "reference"]

    def contest(self) -> Contest:
        """Return the jobs that the table needs."""
        arguments = {"task": self._played_task}
        other_jobs = {"ceilings": Job(_solve_ceilings, arguments)}
        for name in self._plotted_baselines():
            # On the curves' own episodes, which are those of the whole task even if less is played.
            validation = {
                "name": name,
                "task": self._task,
                "episodes": self._validation_sizes()[-1],
            }
            other_jobs[f"validate {name}"] = Job(_validate_baseline, validation)
        return Contest(_play, arguments, self._packed, other_jobs)

    def score(self, contest: ContestResults) -> dict[str, Any]:
        """Return the task's table, as JSON data."""
        task = self._played_task
        ceilings = contest.other["ceilings"]
        if ceilings is not None:
            ceilings = np.array(ceilings)
        self.results = {
            name: np.array([play["results"] for play in plays])
            for name, plays in contest.played.items()
        }
        rows = {name: self._row(name, plays, ceilings) for name, plays in contest.played.items()}
        scorer = scorer_for(task)
        builtin = task if isinstance(task, BuiltinTask) else None
        title = full_name(task)
        table = {
            "task": f"a reduced {title}, not to be cited" if task is not self._task else title,
            "problem": task.problem,
            "episodes": task.episodes,
            "ceiling": None if ceilings is None else float(ceilings.mean()),
            "scripted": builtin.scripted if builtin else None,
            "columns": [column._asdict() for column in builtin.columns] if builtin else [],
            "policies": rank_rows(rows, "score", lambda row: row["role"] != "reference"),
            "skipped": self._inapplicable | contest.skipped,
            "validation": None,
            **scorer.describe(scorer.episodes("test")),
        }
        if any(row["curves"] for row in rows.values()):
            sizes = self._validation_sizes()
            levels = {name: contest.other[f"validate {name}"] for name in self._plotted_baselines()}
            table["validation"] = {"task": title, "episodes": sizes[-1], "baselines": levels}
            if len(sizes) > 1:
                table["notes"].append(
                    f"The curves were logged on {' or '.join(map(str, sizes))} validation "
                    f"episodes, so they are not paired. The baselines' lines are on {sizes[-1]}."
                )
        return table

    def _row(
        self, name: str, plays: list[dict[str, Any]], ceilings: FloatArray | None
    ) -> dict[str, Any]:
        results = self.results[name]
        seeds = self.seeds[name]
        return {
            **score_row(results, self.results["pace-rule"][0], ceilings),
            "role": role_of(seeds[0], self._task),
            **describe_seeds(seeds, [play["description"] for play in plays], results),
            "feasible": float(np.mean([play["feasible"] for play in plays])),
            "steps": [entrant.steps for entrant in self._packed[name]],
            "metrics": {
                key: float(np.mean([play["metrics"][key] for play in plays]))
                for key in plays[0]["metrics"]
            },
            "over": {
                other: paired_difference(results, other_results, ceilings)
                for other, other_results in self.results.items()
                if other != name
            },
            "curves": [
                {"episodes": curve.episodes, "points": [dict(point) for point in curve.points]}
                for curve in self.curves.get(name, ())
            ],
        }
