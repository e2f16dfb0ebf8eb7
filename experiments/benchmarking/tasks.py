"""Scoring policies on the tasks."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from copace.agents.inference.trained_policy import RUN_FILE
from copace.agents.policy import Policy
from copace.agents.wrappers.decentralised import TaskPolicy
from copace.agents.wrappers.mixed_team import without_teammates
from copace.baselines.registry import TRIVIAL_BASELINES
from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError, NotApplicable
from copace.envs.scenarios.scenario import describe
from copace.envs.storage import stamp
from copace.envs.tasks.builtin import TASKS, find_task
from copace.envs.tasks.task import SEED, Task
from copace.envs.theory.ceilings import ceilings
from copace.envs.theory.objective import objective
from copace.experiments.benchmarking.entrants import Entrant, unless_it_fails
from copace.experiments.benchmarking.task_scores import rank, score_row
from copace.experiments.jobs.runner import Job, Progress, run_jobs
from copace.experiments.scoring.comparison import EvaluationSet
from copace.experiments.scoring.evaluation import play_policies
from copace.experiments.scoring.metrics import episode_figures, feasible
from copace.experiments.scoring.naming import Policies, describe_policy, named_pairs

TASKS_FORMAT = 1
REFERENCES = ("adaptive", "ip-tuned", "cp-tuned", "hp-tuned")
_QUICK_EPISODES, _QUICK_SHORTER = 32, 10


def chosen_tasks(names: str | Sequence[str]) -> list[Task]:
    listed = [name.strip() for name in names.split(",")] if isinstance(names, str) else list(names)
    if not listed:
        raise InputError("no task was named")
    found = TASKS.values() if listed == ["all"] else map(find_task, listed)
    return list({task.name: task for task in found}.values())


def _sitting(task: Task, quick: bool) -> EvaluationSet:
    if not quick:
        return EvaluationSet.of(task.scenario, task.episodes, SEED, "test")
    shorter = task.scenario.replace(horizon=task.horizon // _QUICK_SHORTER)
    return EvaluationSet.of(shorter, _QUICK_EPISODES, SEED, "test")


def _role(task: Task, entrant: Entrant) -> str:
    """Our other baselines need more than the task gives, and play under their own options."""
    if entrant.baseline in TRIVIAL_BASELINES:
        return "ladder"
    if entrant.baseline == task.scripted:
        return "scripted"
    return "reference" if entrant.baseline else "entrant"


def _build(task: Task, entrant: Entrant, sitting: EvaluationSet) -> Policy:
    if entrant.baseline in TRIVIAL_BASELINES:
        return TaskPolicy(TRIVIAL_BASELINES[entrant.baseline](sitting.scenario, task.options), task)
    policy = entrant.build(sitting.scenario)
    return (
        policy
        if _role(task, entrant) == "reference"
        else TaskPolicy(without_teammates(policy), task)
    )


def _play(name: str, entrant: Entrant, quick: bool) -> dict[str, Any]:
    def play() -> dict[str, Any]:
        sitting = _sitting(TASKS[name], quick)
        policy = _build(TASKS[name], entrant, sitting)
        (outcome,) = play_policies(sitting.scenario, [policy], sitting.episodes)
        return {
            "description": describe_policy(policy, sitting.scenario),
            "value": outcome.value.tolist(),
            "spend": outcome.spend.tolist(),
            "feasible": float(feasible(episode_figures(outcome, sitting.scenario)).mean()),
        }

    return unless_it_fails(play, entrant)


def _ceilings(name: str, quick: bool) -> list[float]:
    sitting = _sitting(TASKS[name], quick)
    return ceilings(sitting.scenario, sitting.episodes).tolist()


def _seeds(policy: Any, task: Task) -> list[Any]:
    """One method's runs: a list, a folder that `train --seeds` wrote, or a single policy."""
    if isinstance(policy, list | tuple):
        return [seed for one in policy for seed in _seeds(one, task)]
    if not isinstance(policy, str | os.PathLike):
        return [policy]
    named = os.fspath(policy).replace("{task}", task.name)
    seeds = [run.parent for run in Path(named).glob(f"seed-*/{RUN_FILE}")]
    seeds.sort(key=lambda seed: (len(seed.name), seed.name))
    return seeds or [named if isinstance(policy, str) else Path(named)]


def _entrants(policies: Policies | None, task: Task, quick: bool) -> dict[str, list[Entrant]]:
    always = (*REFERENCES, *TRIVIAL_BASELINES, task.scripted)
    entrants = {name: [Entrant.of(name)] for name in always}
    for name, policy in [] if policies is None else named_pairs(policies):
        seeds = [Entrant.of(seed) for seed in _seeds(policy, task)]
        if name in always and seeds == entrants[name]:
            continue
        if name in always or not seeds or any(seed in entrants.get(name, ()) for seed in seeds):
            raise InputError(
                f"{name!r} is taken, empty or given twice; name each, as in NAME=policy"
            )
        for entrant in seeds:
            try:
                if not entrant.baseline:
                    _build(task, entrant, _sitting(task, quick))
            except NotApplicable:
                continue  # The table will say why.
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        entrants.setdefault(name, []).extend(seeds)
    return entrants


def _table(
    task: Task,
    quick: bool,
    entrants: Mapping[str, list[Entrant]],
    bounds: FloatArray,
    played: Mapping[str, list[dict[str, Any]]],
) -> tuple[dict[str, Any], dict[str, FloatArray]]:
    """The task's table, and each policy's results, shaped (seeds, episodes)."""
    scenario, _, _, episodes = _sitting(task, quick)
    skipped = {
        name: run["skipped"] for name, runs in played.items() for run in runs if "skipped" in run
    }
    whole = {name: runs for name, runs in played.items() if name not in skipped}
    runs = [run for own in whole.values() for run in own]
    ledger = (np.concatenate([run[key] for run in runs]) for key in ("value", "spend"))
    earned = objective(scenario, np.tile(episodes, len(runs)), *ledger).reshape(len(runs), -1)
    ends = np.cumsum([len(own) for own in whole.values()])
    results = dict(zip(whole, np.split(earned, ends[:-1]), strict=True))
    rows = {
        name: score_row(results[name], results["pace-rule"][0], bounds)
        | {"role": _role(task, entrants[name][0]), **own[0]["description"]}
        | {"feasible": float(np.mean([run["feasible"] for run in own]))}
        | {"steps": [entrant.steps for entrant in entrants[name]]}
        for name, own in whole.items()
    }
    return {
        "task": f"a reduced {task.full_name}, not to be cited" if quick else task.full_name,
        "problem": task.problem,
        "objective": scenario.objective,
        "episodes": len(episodes),
        "ceiling": float(bounds.mean()),
        "policies": rank(rows),
        "skipped": skipped,
        "scenario": describe(scenario),
    }, results


def score_tasks(
    policies: Policies | None,
    tasks: Sequence[Task],
    quick: bool,
    executor: Executor | None,
    folder: Path | None,
    progress: Progress | None,
) -> tuple[dict[str, Any], dict[str, dict[str, FloatArray]]]:
    """What `--json` prints, and by task and policy, every episode's result."""
    fields = {task.name: _entrants(policies, task, quick) for task in tasks}
    jobs = []
    for name, entrants in fields.items():
        jobs.append(Job(_ceilings, {"name": name, "quick": quick}))
        jobs += [
            Job(_play, {"name": name, "entrant": seed, "quick": quick}, seed.is_known_in_full)
            for seeds in entrants.values()
            for seed in seeds
        ]
    done, tables, results = iter(run_jobs(jobs, executor, folder, progress)), {}, {}
    for task in tasks:
        entrants, bounds = fields[task.name], np.array(next(done))
        played = {name: [next(done) for _ in seeds] for name, seeds in entrants.items()}
        tables[task.name], results[task.name] = _table(task, quick, entrants, bounds, played)
    return stamp("tasks", TASKS_FORMAT) | {"seed": SEED, "tasks": tables}, results
