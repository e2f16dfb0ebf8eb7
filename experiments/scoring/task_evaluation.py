"""A policy's score on a task, by itself."""

import random
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from copace.agents.binding import BindablePolicy
from copace.agents.policy import Policy
from copace.agents.wrappers.isolation import IsolatedPolicy
from copace.baselines.registry import is_run_folder
from copace.envs.errors import InputError
from copace.envs.tasks.builtin import TaskLike, find_task
from copace.envs.tasks.task import Task
from copace.experiments.scoring.seeds import find_seeds, seed_warnings
from copace.experiments.scoring.task_rules import role_of
from copace.experiments.scoring.task_scorer import score_results, scorer_for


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


def _build_copy(policy: Any, task: Task) -> Policy:
    """The caller may be training with this very object, whose memory and mode must not change."""
    built = scorer_for(task).build(policy)
    # Decentralised execution plays copies anyway, and a trained network is a frozen one.
    is_copied = task.apart or isinstance(policy, BindablePolicy) or is_run_folder(policy)
    if is_copied or role_of(policy, task) != "entrant":
        return built
    try:
        return IsolatedPolicy(built)
    except InputError:  # It cannot be copied.
        return built


def evaluate(
    policy: Any, task: TaskLike, *, split: str = "validation", episodes: int | None = None
) -> dict[str, Any]:
    """Score a policy on a task, under the task's rules. It is quick enough to call in training.

    It plays no baselines and writes no files. Every call plays the same episodes, with a copy of
    the policy, and leaves the global random state of Python, NumPy and torch as it was.

    Args:
        policy: Named as for `compare`. A list of policies, or a folder that `train --seeds` wrote,
            is one entrant, whose score is the mean over those seeds. So is "pretrained".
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

    Warns:
        UserWarning: If the task's table would not rank the policy, or its seeds are not alike.

    Examples:
        >>> from copace.experiments import evaluate
        >>> def half_shade(observations, info):
        ...     return 0 * info["value"]
        >>> scores = evaluate(half_shade, task="unseen", episodes=8)
        >>> scores["score"] == scores["result"] / scores["ceiling"]
        True
    """
    task = find_task(task)
    seeds = find_seeds(policy, task)
    scorer = scorer_for(task)
    chosen_episodes = scorer.episodes(split, episodes)
    with _keep_random_state():
        plays = [scorer.play(_build_copy(seed, task), chosen_episodes) for seed in seeds]
    results = np.array([play["results"] for play in plays])

    doubts = seed_warnings(seeds, [play["description"] for play in plays], results)
    if role_of(seeds[0], task) == "reference":
        doubts.append("it is a reference, which plays under its own options and not the task's")
    if any(play["feasible"] < 1 for play in plays):
        doubts.append("it overspends or misses a return target")
    if doubts:
        warnings.warn(f"Read this policy's score with care: {'; '.join(doubts)}.", stacklevel=2)
    return score_results(results, scorer.ceilings(chosen_episodes))
