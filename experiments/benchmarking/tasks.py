"""Scoring policies on the tasks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError
from copace.envs.interfaces.game import game_of
from copace.envs.storage import stamp
from copace.envs.tasks.builtin import BuiltinTask, TaskLike, find_tasks
from copace.envs.tasks.task import SEED, Task
from copace.experiments.benchmarking.entrants import Entrant, refusing_only_bad_input
from copace.experiments.benchmarking.pipeline import Contest, ContestResults, rank_rows
from copace.experiments.benchmarking.task_publishing import task_files
from copace.experiments.benchmarking.task_scores import score_row
from copace.experiments.jobs.runner import Job
from copace.experiments.scoring.naming import Policies, named_pairs, naming_errors
from copace.experiments.scoring.seeds import describe_seeds, find_seeds
from copace.experiments.scoring.task_rules import baselines_of, role_of
from copace.experiments.scoring.task_scorer import scorer_for

TASKS_FORMAT = 1


def _play(policy: Any, task: Task) -> dict[str, Any]:
    scorer = scorer_for(task)
    return scorer.play(scorer.build(policy), scorer.episodes("test"))


def _solve_ceilings(task: Task) -> list[float] | None:
    scorer = scorer_for(task)
    ceilings = scorer.ceilings(scorer.episodes("test"))
    return None if ceilings is None else ceilings.tolist()


class TaskBenchmark:
    """The tasks' contests, and the tables that are made from their results.

    Args:
        policies: The entrants, named as for `compare`. None for each task's own rows alone.
        tasks: As for `benchmark`.
        quick: Whether to play a few short episodes.
    """

    def __init__(
        self, policies: Policies | None, tasks: TaskLike | Sequence[TaskLike], quick: bool
    ) -> None:
        self._quick = quick
        self._tasks = {task.name: task for task in find_tasks(tasks)}
        pairs = [] if policies is None else named_pairs(policies)
        # By task and entrant: its seeds as the user named them, and packed for jobs.
        self._seeds: dict[str, dict[str, list[Any]]] = {}
        self._entrants: dict[str, dict[str, list[Entrant]]] = {}
        for task_name, task in self._tasks.items():
            self._seeds[task_name] = _find_entrants(pairs, task)
            self._entrants[task_name] = {
                name: [_pack(name, seed, task) for seed in seeds]
                for name, seeds in self._seeds[task_name].items()
            }
        # By task and policy, shaped (seeds, episodes). `score` fills it, for `files`.
        self._episode_results: dict[str, dict[str, FloatArray]] = {}

    def contests(self) -> dict[str, Contest]:
        """Return a contest for each task."""
        contests = {}
        for name in self._tasks:
            arguments = {"task": self._task_as_played(name)}
            other_jobs = {"ceilings": Job(_solve_ceilings, arguments)}
            contests[name] = Contest(_play, arguments, self._entrants[name], other_jobs)
        return contests

    def score(self, results: Mapping[str, ContestResults]) -> dict[str, Any]:
        """Return what `--json` prints, from the results of `contests`."""
        tables = {name: self._score_task(name, results[name]) for name in self._tasks}
        return stamp("tasks", TASKS_FORMAT) | {"seed": SEED, "tasks": tables}

    def files(self, result: Mapping[str, Any]) -> dict[str, bytes]:
        """Return the files of a result from `score`, by name."""
        return task_files(result, self._episode_results)

    def _task_as_played(self, name: str) -> Task:
        task = self._tasks[name]
        return scorer_for(task).reduced_task() if self._quick else task

    def _score_task(self, task_name: str, contest: ContestResults) -> dict[str, Any]:
        task = self._task_as_played(task_name)
        ceilings = contest.other["ceilings"]
        if ceilings is not None:
            ceilings = np.array(ceilings)
        results = {
            name: np.array([play["results"] for play in plays])
            for name, plays in contest.played.items()
        }
        self._episode_results[task_name] = results

        rows = {}
        for name, plays in contest.played.items():
            seeds = self._seeds[task_name][name]
            descriptions = [play["description"] for play in plays]
            rows[name] = {
                **score_row(results[name], results["pace-rule"][0], ceilings),
                "role": role_of(seeds[0], task),
                **describe_seeds(seeds, descriptions, results[name]),
                "feasible": float(np.mean([play["feasible"] for play in plays])),
                "steps": [seed.steps for seed in self._entrants[task_name][name]],
                "metrics": {
                    key: float(np.mean([play["metrics"][key] for play in plays]))
                    for key in plays[0]["metrics"]
                },
            }

        scorer = scorer_for(task)
        builtin = task if isinstance(task, BuiltinTask) else None
        title = builtin.full_name if builtin else task.name
        return {
            "task": f"a reduced {title}, not to be cited" if self._quick else title,
            "problem": task.problem,
            "episodes": task.episodes,
            "ceiling": None if ceilings is None else float(ceilings.mean()),
            "scripted": builtin.scripted if builtin else None,
            "columns": [column._asdict() for column in builtin.columns] if builtin else [],
            "policies": rank_rows(rows, "score", lambda row: row["role"] != "reference"),
            "skipped": contest.skipped,
            **scorer.describe(scorer.episodes("test")),
        }


def _find_entrants(pairs: Sequence[tuple[str, Any]], task: Task) -> dict[str, list[Any]]:
    """Return the task's own rows and the user's, by name. Each is a list of seeds."""
    baselines = baselines_of(task)
    by_name: dict[str, list[Any]] = {}
    for name, policy in pairs:
        if name not in baselines:
            by_name.setdefault(name, []).append(policy)
        elif policy not in (name, [name]):
            raise InputError(f"{name!r} is taken by a baseline; name yours, as in NAME=policy")
    entrants = {name: [name] for name in baselines}
    for name, policies in by_name.items():
        with naming_errors(name):
            entrants[name] = find_seeds(policies, task)
    return entrants


def _pack(name: str, policy: Any, task: Task) -> Entrant:
    """Pack one seed. An option that conflicts with the task is refused before any work is done."""
    if role_of(policy, task) != "entrant":
        return Entrant(baseline=policy)
    entrant = Entrant.of(policy, game_of(task.scenario).options_type)
    with naming_errors(name), refusing_only_bad_input():
        scorer_for(task).build(policy)
    return entrant
