"""Train our MAPPO on the tasks: python -m benchmarks.studies.learner RUNS [METHOD ...] [TASK ...]

By default it runs all methods on all their tasks, in this order, each with three seeds:

- copace: every task, at the learner's own budget. They ship as `pretrained`.
- copace-1m: the six tasks, at the standard baselines' budget.
- copace-no-twins, copace-unordered, copace-no-role: `talk` without one of the learner's aids.

Each finished run leaves one JSON file among the standard baselines' results, and is then skipped,
on any machine. An unfinished run goes on from its last checkpoint in RUNS.
"""

import math
import sys
from itertools import product
from pathlib import Path
from typing import Any

from copace.agents.inference.pretrained import PRETRAINED_FOLDER
from copace.agents.inference.trained_policy import POLICY_FILE, RUN_FILE, read_run
from copace.envs.storage import write_files
from copace.envs.tasks.builtin import OTHER_TASKS, TASKS
from copace.experiments import train
from copace.experiments.scoring.evaluation import evaluate
from copace.experiments.scoring.learning_curve import CURVE_FILE, LearningCurve
from copace.experiments.training.plan import plan_new_run, read_plan

from benchmarks.studies.standard_baselines.plan import (
    ABLATED_TASK,
    ABLATIONS,
    COMMON_BUDGET,
    OWN_BUDGET,
    TRAIN_HORIZONS,
)
from benchmarks.studies.standard_baselines.records import (
    BUDGET,
    FOLDER,
    SEEDS,
    record_path,
    write_record,
)

CURVE_POINTS = 6  # At the common budget, as for the standard baselines.
TASKS_BY_METHOD = {
    OWN_BUDGET: [*TASKS, *OTHER_TASKS],
    COMMON_BUDGET: list(TASKS),
    **{method: [ABLATED_TASK] for method in ABLATIONS},
}


def steps_within_budget(task: str, settings: dict[str, Any]) -> int:
    """Return the most `steps` that play no more environment steps than the common budget."""
    plan = plan_new_run(None, {"task": task} | settings)
    config = plan.config
    horizon = min(config.train_horizon, plan.game.scenario.horizon)
    env_steps_per_rollout = config.copies * math.ceil(horizon / config.rounds_per_step)
    num_rollouts = BUDGET // env_steps_per_rollout - 1  # One more initialises the statistics.
    actions_per_episode = math.ceil(horizon / (config.rounds_per_step * config.repeat))
    return num_rollouts * config.copies * plan.game.size * actions_per_episode


def settings_for(method: str, task: str) -> dict[str, Any]:
    """Return where a method departs from `copace train --task`."""
    if method == COMMON_BUDGET:
        settings = {"checkpoints": CURVE_POINTS}
        if task in TRAIN_HORIZONS:  # So that all methods at this budget have the same episodes.
            settings["train_horizon"] = TRAIN_HORIZONS[task]
        return settings | {"steps": steps_within_budget(task, settings)}
    return ABLATIONS[method].settings if method in ABLATIONS else {}


def train_and_store(method: str, task: str, seed: int, runs: Path) -> None:
    """Train one run or finish it, score it on the test episodes, and store its record."""
    folder = (runs if method == OWN_BUDGET else runs / method) / task / f"seed-{seed}"
    settings: dict[str, Any] = {"task": task, "seed": seed} | settings_for(method, task)
    is_started = (folder / RUN_FILE).exists()
    if is_started and not plan_new_run(None, settings).was_trained_in(folder):
        sys.exit(f"{folder} was started with other settings: delete it")
    train(out=folder, resume=is_started, **settings)
    if method == OWN_BUDGET:
        files = {name: (folder / name).read_bytes() for name in (POLICY_FILE, CURVE_FILE, RUN_FILE)}
        write_files(PRETRAINED_FOLDER / task / folder.name, files)
    run, _ = read_run(folder)
    test = evaluate(folder, task, split="test")
    write_record(
        record_path(FOLDER, method, task, seed),
        method=method,
        task=task,
        seed=seed,
        settings=read_plan(folder).settings(),
        curve=LearningCurve.load(folder / CURVE_FILE).points,
        kept_steps=run["kept_env_steps"],
        test=test,
        cpu_minutes=run["timing"]["cpu_seconds"] / 60,
    )
    print(f"{method}, {task}, seed {seed}: {test['score']:.3f}", flush=True)


def main(runs: Path, names: list[str]) -> None:
    """Run what is not yet finished of the methods and tasks in `names`, or else of all."""
    all_tasks = TASKS_BY_METHOD[OWN_BUDGET]
    if not set(names) <= {*TASKS_BY_METHOD, *all_tasks}:
        sys.exit(f"choose from {', '.join([*TASKS_BY_METHOD, *all_tasks])}")
    methods = [name for name in names if name in TASKS_BY_METHOD] or list(TASKS_BY_METHOD)
    tasks = [name for name in names if name in all_tasks] or all_tasks
    # Seed by seed, so that every task has a run as early as possible.
    for method, seed, task in product(methods, SEEDS, tasks):
        if task in TASKS_BY_METHOD[method] and not record_path(FOLDER, method, task, seed).exists():
            train_and_store(method, task, seed, runs)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
