"""Train the runs of the study that are not stored yet. README.md gives the command."""

import argparse
import copy
import importlib
import multiprocessing
import os
import time
import traceback
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch

from copace.agents import from_model
from copace.envs import vector_env
from copace.envs.errors import NonFiniteAction
from copace.experiments import LearningCurve, evaluate

from benchmarks.studies.standard_baselines import plan
from benchmarks.studies.standard_baselines.records import FOLDER, write_record


def train_and_store(run: plan.Run, results: Path, weights: Path) -> str:
    """Train one run, store its record and its best checkpoint, and return a line for the log."""
    torch.set_num_threads(1)
    example = importlib.import_module(plan.METHODS[run.method].example)
    args = example.Args(**run.settings)
    envs = vector_env(task=args.task, levels=args.levels or None)
    curve = LearningCurve(args.task)
    actors = []
    validation_seconds = 0.0

    def as_policy(actor: Any) -> Any:
        return from_model(actor, envs, recurrent=plan.METHODS[run.method].is_recurrent)

    def on_checkpoint(steps: int, actor: Any) -> None:
        nonlocal validation_seconds
        validation_start = time.process_time()
        curve.log(steps, as_policy(actor))
        actors.append(copy.deepcopy(actor))
        validation_seconds += time.process_time() - validation_start

    start = time.process_time()
    diverged = False
    try:
        example.train(args, on_checkpoint)
    except NonFiniteAction:
        if not actors:
            raise
        diverged = True  # The seed would diverge again, so its best checkpoint so far stands.
    cpu_minutes = (time.process_time() - start - validation_seconds) / 60

    scores = [point["score"] for point in curve.points]
    best = scores.index(max(scores))
    weights_path = (weights / run.path).with_suffix(".pt")
    weights_path.parent.mkdir(parents=True, exist_ok=True)
    torch.save(actors[best], weights_path)
    test = evaluate(as_policy(actors[best]), args.task, split="test") if run.is_tested else None
    write_record(
        results / run.path,
        method=run.method,
        task=args.task,
        seed=args.seed,
        settings=asdict(args),
        curve=curve.points,
        kept_steps=curve.points[best]["steps"],
        test=test,
        cpu_minutes=cpu_minutes,
        diverged=diverged,
    )
    shown = " ".join(f"{score:.1%}" for score in scores)
    ending = "diverged after" if diverged else "in"
    return f"{run.path}: validation {shown}, {ending} {cpu_minutes:.1f} CPU minutes"


def train_missing(runs: list[plan.Run], executor: Executor, results: Path, weights: Path) -> int:
    """Train, in order, the runs that have no file in `results`. Return how many failed."""
    futures = {
        executor.submit(train_and_store, run, results, weights): run
        for run in runs
        if not (results / run.path).exists()
    }
    failures = 0
    for count, future in enumerate(as_completed(futures), 1):
        if error := future.exception():
            failures += 1
            line = f"{futures[future].path} failed:\n{''.join(traceback.format_exception(error))}"
        else:
            line = future.result()
        print(f"[{count}/{len(futures)}] {line}", flush=True)
    return failures


def main() -> None:
    """Finish the search, and then the runs of the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=FOLDER, help="folder of the JSON files")
    parser.add_argument("--weights", type=Path, default=Path("runs/standard-baselines"))
    parser.add_argument("--workers", type=int, default=2, help="processes, of one core each")
    args = parser.parse_args()
    os.environ["TQDM_DISABLE"] = "1"  # BenchMARL's progress bars.

    with ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn")) as executor:
        if train_missing(plan.search_runs(), executor, args.results, args.weights):
            raise SystemExit("The search is not complete, so no settings can be chosen.")
        if train_missing(plan.table_runs(args.results), executor, args.results, args.weights):
            raise SystemExit("Some runs failed. The same command tries them again.")


if __name__ == "__main__":
    main()
