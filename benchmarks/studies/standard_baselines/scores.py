"""Each policy's score on a task, from the stored runs and baselines.

A run's score is worked out again from its raw result and the ceiling in the baselines' file, so
all rows share one ceiling.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from copace.envs.arrays import FloatArray
from copace.experiments.scoring.statistics import add_seed_spread

from benchmarks.studies.standard_baselines import long_runs, plan
from benchmarks.studies.standard_baselines.records import (
    BASELINES_FILE,
    SEEDS,
    Record,
    read_record,
    read_seeds,
)

LEARNERS = {name: method.label for name, method in plan.METHODS.items()} | {
    long_runs.FEED_FORWARD: "MAPPO in JAX",
    long_runs.RECURRENT: "MAPPO-GRU in JAX",
    plan.COMMON_BUDGET: "Our MAPPO",
    plan.OWN_BUDGET: "Our MAPPO, at its own budget",
}
LONG_RUNS = (*long_runs.METHODS, plan.OWN_BUDGET)


@dataclass
class Score:
    """One policy on one task.

    Attributes:
        name: The baseline's or the method's.
        role: "entrant" for a learner, and otherwise the baseline's role in the task's table.
        mean: The test score, as a mean over seeds.
        ci95: The half-width of its 95% interval, over seeds and episodes.
        seeds: Each seed's test score. Empty for a baseline.
        records: Each seed's stored run. Empty for a baseline.
        validation: A baseline's validation score, or a learner's, shaped (seeds, checkpoints).
    """

    name: str
    role: str
    mean: float
    ci95: float
    seeds: list[float] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    validation: Any = None

    @property
    def steps(self) -> list[int]:
        """A learner's environment steps at each checkpoint."""
        return _checkpoint_steps(self.records)


@dataclass
class TaskScores:
    """A task's ceiling on its test episodes, and its policies' scores by name, best first."""

    ceiling: float
    policies: dict[str, Score]

    def best(self, *roles: str) -> Score:
        """Return the best of the policies that have one of these roles."""
        return next(score for score in self.policies.values() if score.role in roles)


def read_scores(folder: Path, task: str, methods: Iterable[str] = LEARNERS) -> TaskScores:
    """Return the scores of the task's baselines, and of those methods that have all their runs."""
    baselines = read_record(folder / task / BASELINES_FILE)
    scores = []
    for name, row in baselines["policies"].items():
        validation = row.get("validation", {}).get("score")
        scores.append(Score(name, row["role"], row["score"], row["ci95"], validation=validation))
    validation_ceiling = baselines["policies"]["constant"]["validation"]["ceiling"]
    for method in methods:
        if len(records := read_seeds(folder, method, task)) == len(SEEDS):
            scores.append(_score_runs(records, baselines["ceiling"], validation_ceiling))
    scores.sort(key=lambda score: -score.mean)
    return TaskScores(baselines["ceiling"], {score.name: score for score in scores})


def _checkpoint_steps(records: list[Record]) -> list[int]:
    """Those of the longest curve, since a run that diverged has fewer."""
    longest = max((record["curve"] for record in records), key=len)
    return [point["steps"] for point in longest]


def _score_runs(records: list[Record], ceiling: float, validation_ceiling: float) -> Score:
    seeds: FloatArray = np.array([record["test"]["result"] for record in records]) / ceiling
    over_episodes = np.mean([record["test"]["ci95"] for record in records])
    results = [[point["result"] for point in record["curve"]] for record in records]
    # A run that diverged stays at its last point.
    longest = len(_checkpoint_steps(records))
    results = [curve + curve[-1:] * (longest - len(curve)) for curve in results]
    return Score(
        name=records[0]["method"],
        role="entrant",
        mean=float(seeds.mean()),
        ci95=float(add_seed_spread(np.array(over_episodes), seeds)),
        seeds=seeds.tolist(),
        records=records,
        validation=np.array(results) / validation_ceiling,
    )
