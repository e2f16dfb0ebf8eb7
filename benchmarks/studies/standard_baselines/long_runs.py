"""Train examples/mappo_jax.py for 10M to 30M steps. README.md gives the command.

As in run.py, a search on validation episodes chooses the settings, and a stored run is skipped.
"""

import argparse
import importlib
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

from copace.experiments import LearningCurve, evaluate

from benchmarks.studies.standard_baselines.plan import CANDIDATE_NAMES, SEARCH_SEED, Run, Settings
from benchmarks.studies.standard_baselines.records import (
    FOLDER,
    SEEDS,
    read_record,
    record_path,
    write_record,
)

METHODS = FEED_FORWARD, RECURRENT = "mappo-jax", "mappo-jax-gru"
SEARCH_STEPS = 10_000_000
# By method and task, fixed before any run: the environment steps, and whose search applies.
BUDGETS = {
    (FEED_FORWARD, "talk"): (30_000_000, "talk"),
    (FEED_FORWARD, "private"): (30_000_000, "private"),
    (FEED_FORWARD, "strangers"): (30_000_000, "strangers"),
    (RECURRENT, "strangers"): (20_000_000, "strangers"),
    (FEED_FORWARD, "unseen"): (30_000_000, "unseen"),
    (FEED_FORWARD, "first-price"): (30_000_000, "unseen"),
    (FEED_FORWARD, "fair"): (20_000_000, "fair"),
    (FEED_FORWARD, "talk-unseen"): (30_000_000, "talk-unseen"),
    (RECURRENT, "talk-unseen"): (15_000_000, "talk-unseen"),
}
_CONTINUOUS = {"levels": 0, "entropy_coef": 0.0, "gamma": 1.0, "num_minibatches": 8}
_DAYS = _CONTINUOUS | {"horizon": 0}
_GUEST = {"horizon": 100, "num_minibatches": 8, "gamma": 0.95}
# Each search task's candidates, as changes to the example's defaults. On `strangers`, they are
# tried with the GRU.
CANDIDATES: dict[str, list[Settings]] = {
    "talk": [{"gamma": 0.95}, {}],
    "private": [{}, _CONTINUOUS | {"gae_lambda": 0.5}],
    "strangers": [
        _GUEST,
        _GUEST | {"learning_rate": 3e-3, "gae_lambda": 0.6},
    ],
    "unseen": [
        _DAYS | {"reward": "own", "gae_lambda": 0.95},
        _DAYS | {"gae_lambda": 1.0},
        _DAYS | {"reward": "own", "gae_lambda": 1.0},
    ],
    "fair": [_DAYS | {"reward": "own", "gae_lambda": 0.95}, _DAYS | {"gae_lambda": 0.9}],
    "talk-unseen": [
        _CONTINUOUS | {"horizon": 400, "reward": "own", "gae_lambda": 1.0},
        {"horizon": 400},
        {"horizon": 400, "gamma": 0.995},
        _CONTINUOUS | {"horizon": 400, "gae_lambda": 0.9},
    ],
}


def search_runs(task: str) -> list[Run]:
    """Return the runs of a task's search. They never play test episodes."""
    method = RECURRENT if task == "strangers" else FEED_FORWARD
    common = {"task": task, "seed": SEARCH_SEED, "total_steps": SEARCH_STEPS, "num_checkpoints": 4}
    common |= {"recurrent": method == RECURRENT}
    return [
        Run(method, common | settings, Path("search", task, f"{method}-{name}.json"), False)
        for name, settings in zip(CANDIDATE_NAMES, CANDIDATES[task], strict=False)
    ]


def search_scores(folder: Path, task: str) -> list[float]:
    """Return each candidate's best validation score, or none until all are stored."""
    files = [folder / run.path for run in search_runs(task)]
    if not all(file.exists() for file in files):
        return []
    return [max(point["score"] for point in read_record(file)["curve"]) for file in files]


def table_runs(folder: Path) -> list[Run]:
    """Return the table's runs, for the tasks whose search is stored in `folder`."""
    runs = []
    for ((method, task), (steps, searched)), seed in product(BUDGETS.items(), SEEDS):
        if scores := search_scores(folder, searched):
            settings = CANDIDATES[searched][scores.index(max(scores))] | {"task": task}
            settings |= {"seed": seed, "total_steps": steps, "recurrent": method == RECURRENT}
            runs.append(Run(method, settings, record_path(Path(), method, task, seed), True))
    return runs


def train_and_store(run: Run, results: Path) -> str:
    """Train one run, score its checkpoints, store its record, and return a line for the log."""
    import jax

    example: Any = importlib.import_module("mappo_jax")
    args = example.Args(**run.settings)
    start = time.process_time()
    trained = jax.block_until_ready(jax.jit(example.make_train(args))(jax.random.key(args.seed)))
    cpu_minutes = (time.process_time() - start) / 60
    curve = LearningCurve(args.task)
    policies = []
    for steps, _, policy in example.checkpoints(args, trained):
        curve.log(steps, policy)
        policies.append(policy)
    scores = [point["score"] for point in curve.points]
    best = scores.index(max(scores))
    write_record(
        results / run.path,
        method=run.method,
        task=args.task,
        seed=args.seed,
        settings=asdict(args),
        curve=curve.points,
        kept_steps=curve.points[best]["steps"],
        test=evaluate(policies[best], args.task, split="test") if run.is_tested else None,
        cpu_minutes=cpu_minutes,
    )
    return f"{run.path}: {' '.join(f'{score:.1%}' for score in scores)}, {cpu_minutes:.1f} minutes"


def main() -> None:
    """Finish the search, and then the runs of the table, each in a process of its own."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", help="default: all")
    parser.add_argument("--results", type=Path, default=FOLDER, help="folder of the JSON files")
    parser.add_argument("--search-only", action="store_true")
    parser.add_argument("--core", type=int, default=0, help="XLA would use every core")
    args = parser.parse_args()
    os.sched_setaffinity(0, {args.core})
    searches = {searched for (_, task), (_, searched) in BUDGETS.items() if task in args.tasks}
    context = multiprocessing.get_context("spawn")

    def train_missing(runs: list[Run]) -> None:
        for run in runs:
            if not (args.results / run.path).exists():
                with ProcessPoolExecutor(1, context) as executor:
                    print(executor.submit(train_and_store, run, args.results).result(), flush=True)

    for task in CANDIDATES:
        if task in searches or not args.tasks:
            train_missing(search_runs(task))
    runs = [] if args.search_only else table_runs(args.results)
    train_missing([run for run in runs if run.settings["task"] in args.tasks or not args.tasks])


if __name__ == "__main__":
    main()
