"""A policy's score on a task."""

import hashlib
import json
import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from copace.envs import limits
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.errors import InputError, NotApplicable
from copace.envs.sampling.episodes import check_split, episode_keys
from copace.envs.scenarios.scenario import Scenario, describe, fingerprint
from copace.envs.tasks.builtin import BuiltinTask, TaskLike, find_task
from copace.envs.tasks.task import SEED, Task
from copace.envs.theory.ceilings import ceilings
from copace.envs.theory.objective import objective
from copace.experiments.scoring.evaluation import play_policies
from copace.experiments.scoring.seeds import find_seeds
from copace.experiments.scoring.statistics import score_half_width
from copace.experiments.scoring.task_rules import make_task_policy

_VALIDATION_EPISODES = 64  # At most, in a user's task.
_CACHED_CEILINGS = 32
_ceilings: dict[tuple[str, bytes], FloatArray | None] = {}


def task_episodes(task: Task, split: str, count: int | None = None) -> Episodes:
    """Return the first `count` episodes of a split, or by default as many as the task says."""
    check_split(split, task.scenario)
    trace = task.scenario.trace
    if split == "test":
        default = task.episodes
        most = task.episodes
    else:
        is_builtin = isinstance(task, BuiltinTask)
        most = len(trace.episodes(False)) if trace else limits.EPISODES
        default = task.validation_episodes if is_builtin else _VALIDATION_EPISODES  # type: ignore[attr-defined]
    if count is None:
        count = min(default, most)
    count = limits.check_batch("episodes", count, most, task.scenario.size)
    return episode_keys(SEED, range(count), split)


def task_identity(task: Task) -> str:
    """Return a built-in task's versioned name, or a digest of the market and rules of a user's."""
    if isinstance(task, BuiltinTask):
        return task.full_name
    rules = task.options_for({}).settings(), task.apart
    market = fingerprint(task.scenario), task.scenario.horizon
    return hashlib.sha256(json.dumps([market, rules]).encode()).hexdigest()


def cached_ceilings(scenario: Scenario, episodes: Episodes) -> FloatArray | None:
    """Return each episode's ceiling, or None if the market has none. It is solved only once."""
    key = json.dumps(describe(scenario)), episodes["key"].tobytes()
    if key not in _ceilings:
        if len(_ceilings) >= _CACHED_CEILINGS:
            _ceilings.clear()
        try:
            _ceilings[key] = ceilings(scenario, episodes)
        except NotApplicable:
            _ceilings[key] = None
    return _ceilings[key]


@contextmanager
def _keep_random_state() -> Iterator[None]:
    """Put the global generators of Python, NumPy and torch back as they were."""
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        if torch := sys.modules.get("torch"):
            devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
            stack.enter_context(torch.random.fork_rng(devices))
        yield


def evaluate(
    policy: Any, task: TaskLike, *, split: str = "validation", episodes: int | None = None
) -> dict[str, Any]:
    """Score a policy on a task, under the task's rules. It is quick enough to call in training.

    It plays no baselines and writes no files. Every call plays the same episodes, and leaves the
    global random state of Python, NumPy and torch as it was.

    Args:
        policy: Named as for `compare`. A list of policies, or a folder that `train --seeds` wrote,
            is one entrant, whose score is the mean over those seeds.
        task: A built-in task's name, a `Task`, or the path of a task's file.
        split: "validation", or "test" for the number in the task's table. Choose settings and
            checkpoints on the former only.
        episodes: Play only the first so many. By default, all the test episodes, or as many
            validation episodes as a small network plays in a few seconds.

    Returns:
        A dict of `result` (the task's objective, as a mean over episodes), `ceiling` (its mean
        upper bound, or None), `score` (`result / ceiling`, or without a ceiling `result`) and
        `ci95` (the half-width of the score's 95% interval, over episodes and any seeds).

    Raises:
        InputError: If the policy cannot play the task, or an argument cannot be used.

    Example:
        >>> from copace.experiments import evaluate
        >>> def half_shade(observations, info):
        ...     return 0 * info["value"]
        >>> scores = evaluate(half_shade, task="unseen", episodes=8)
        >>> scores["score"] == scores["result"] / scores["ceiling"]
        True
    """
    task = find_task(task)
    keys = task_episodes(task, split, episodes)
    seeds = find_seeds(policy, task)
    if not seeds:
        raise InputError("no policy was given")
    with _keep_random_state():
        played = play_policies(task.scenario, [make_task_policy(s, task) for s in seeds], keys)
    results = np.array([objective(task.scenario, keys, run.value, run.spend) for run in played])
    bounds = cached_ceilings(task.scenario, keys)
    scale = np.ones(len(keys)) if bounds is None else bounds
    return {
        "score": float((results.mean(axis=1) / scale.mean()).mean()),
        "ci95": score_half_width(results, scale),
        "result": float(results.mean()),
        "ceiling": None if bounds is None else float(bounds.mean()),
    }
