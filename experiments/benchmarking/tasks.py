"""Scoring policies on the tasks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError, NotApplicable
from copace.envs.storage import stamp
from copace.envs.tasks.builtin import BuiltinTask, TaskLike, find_tasks
from copace.envs.tasks.task import SEED, Task
from copace.experiments.benchmarking.entrants import Entrant
from copace.experiments.benchmarking.pipeline import Contest, ContestResults, rank_rows
from copace.experiments.benchmarking.task_publishing import task_files
from copace.experiments.benchmarking.task_scores import score_row
from copace.experiments.jobs.runner import Job
from copace.experiments.scoring.naming import Policies, named_pairs
from copace.experiments.scoring.seeds import find_seeds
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
        self._entrants = {name: _pack_entrants(pairs, task) for name, task in self._tasks.items()}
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
            seeds = self._entrants[task_name][name]
            rows[name] = {
                **score_row(results[name], results["pace-rule"][0], ceilings),
                "role": role_of(seeds[0].baseline, task),
                **plays[0]["description"],
                "feasible": float(np.mean([play["feasible"] for play in plays])),
                "steps": [seed.steps for seed in seeds],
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


def _pack_entrants(pairs: Sequence[tuple[str, Any]], task: Task) -> dict[str, list[Entrant]]:
    """Return the task's own rows and the user's, by name. Each is a list of seeds."""
    baselines = baselines_of(task)
    entrants = {name: [Entrant(baseline=name)] for name in baselines}
    for name, policy in pairs:
        seeds = [_pack(name, seed, task) for seed in find_seeds(policy, task)]
        if name in baselines and seeds == entrants[name]:
            continue
        if name in baselines or not seeds or any(seed in entrants.get(name, ()) for seed in seeds):
            raise InputError(
                f"{name!r} is taken, empty or given twice; name each, as in NAME=policy"
            )
        entrants.setdefault(name, []).extend(seeds)
    return entrants


def _pack(name: str, policy: Any, task: Task) -> Entrant:
    """Pack one seed. An option that conflicts with the task is refused before any work is done."""
    if role_of(policy, task) != "entrant":
        return Entrant(baseline=policy)
    entrant = Entrant.of(policy)
    try:
        scorer_for(task).build(policy)
    except NotApplicable:
        pass  # The table will say why.
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return entrant
