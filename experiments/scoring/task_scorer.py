"""How a task is played and scored. `evaluate` and the benchmark both go through this."""

import copy
import hashlib
import json
import pkgutil
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from copace.agents.policy import Policy
from copace.envs import limits
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.errors import NotApplicable
from copace.envs.sampling.episodes import check_split, episode_keys
from copace.envs.scenarios.scenario import Scenario, describe, fingerprint, objective_of, resized
from copace.envs.tasks.builtin import BuiltinTask
from copace.envs.tasks.task import SEED, Task
from copace.envs.theory.ceilings import ceilings
from copace.envs.theory.ip_utility import ip_equilibrium_utility
from copace.envs.theory.objective import objective
from copace.experiments.scoring.evaluation import PolicyResults, play_policies
from copace.experiments.scoring.metrics import episode_figures, feasible
from copace.experiments.scoring.naming import describe_policy
from copace.experiments.scoring.notes import scenario_notes
from copace.experiments.scoring.statistics import score_half_width, to_json_numbers
from copace.experiments.scoring.task_rules import make_task_policy

_VALIDATION_EPISODES = 64  # By default, in a user's task.
_QUICK_EPISODES = 32
_QUICK_HORIZON_DIVISOR = 10
_MOST_SOLUTIONS = 32
_solutions: dict[tuple[Any, ...], FloatArray] = {}
_solutions_lock = threading.Lock()  # Jobs in threads wait for one solve, and do not repeat it.


class TaskScorer:
    """Plays and scores a task of the coalition game.

    A task of another game subclasses this, and names the subclass as its `scorer`. Nothing
    else in `evaluate`, `LearningCurve` or a task's table knows the game.
    """

    def __init__(self, task: Task) -> None:
        self.task = task

    def identity(self) -> str:
        """Return a built-in task's full name, or a digest of a user's task's market and rules."""
        task = self.task
        if isinstance(task, BuiltinTask):
            return task.full_name
        market = fingerprint(task.scenario), task.scenario.horizon
        rules = task.options_for({}).settings(), task.apart
        return hashlib.sha256(json.dumps([market, rules]).encode()).hexdigest()

    def reduced_task(self) -> Task:
        """Return the task with fewer and shorter episodes, for `quick`. A replay's stay whole."""
        scenario = self.task.scenario
        if not scenario.trace:
            scenario = resized(scenario, max(scenario.horizon // _QUICK_HORIZON_DIVISOR, 1))
        reduced = self.with_test_episodes(min(self.task.episodes, _QUICK_EPISODES))
        vars(reduced).update(scenario=scenario)
        return reduced

    def with_test_episodes(self, count: int) -> Task:
        """Return a copy of the task that has only its first `count` test episodes."""
        reduced = copy.copy(self.task)
        vars(reduced).update(episodes=len(self.episodes("test", count)))
        return reduced

    def episodes(self, split: str, count: int | None = None) -> Episodes:
        """Return the first `count` episodes of a split, or by default as many as the task says."""
        task = self.task
        check_split(split, task.scenario)
        if split == "test":
            available = task.episodes
            default = task.episodes
        else:
            trace = task.scenario.trace
            available = len(trace.episodes(False)) if trace else limits.EPISODES
            default = getattr(task, "validation_episodes", _VALIDATION_EPISODES)
        if count is None:
            count = min(default, available)
        count = limits.check_batch("episodes", count, available, task.scenario.size)
        return episode_keys(SEED, range(count), split)

    def ceilings(self, episodes: Episodes) -> FloatArray | None:
        """Return each episode's ceiling, or None if the market has no ceiling above 0."""
        try:
            bounds = _solve_once(ceilings, self.task.scenario, episodes)
        except NotApplicable:
            return None
        return bounds if bounds.mean() > 0 else None

    def build(self, policy: Any) -> Policy:
        """Build one policy, named as for `compare`, under the task's rules."""
        return make_task_policy(policy, self.task)

    def play(self, policy: Policy, episodes: Episodes) -> dict[str, Any]:
        """Play a policy from `build`.

        Returns:
            JSON data. `results` has the task's objective in each episode, `feasible` is the share
            of episodes within budget and target, `metrics` has a number for each of the task's
            further columns, and `description` is as from `describe_policy`.
        """
        scenario = self.task.scenario
        (played,) = play_policies(scenario, [policy], episodes)
        return {
            "results": self.objective(played, episodes).tolist(),
            "feasible": float(feasible(episode_figures(played, scenario)).mean()),
            "metrics": {},
            "description": describe_policy(policy, scenario),
        }

    def objective(self, played: PolicyResults, episodes: Episodes) -> FloatArray:
        """Return the task's objective in each episode."""
        scenario = self.task.scenario
        ip_utility = None
        if objective_of(scenario).is_relative:
            ip_utility = _solve_once(ip_equilibrium_utility, scenario, episodes)
        return objective(scenario, episodes, played.value, played.spend, ip_utility)

    def describe(self, episodes: Episodes) -> dict[str, Any]:
        """Return what the table says of the market: `objective`, `measure`, `notes`, `scenario`."""
        scenario = self.task.scenario
        return {
            "objective": scenario.objective,
            "measure": objective_of(scenario).label,
            "notes": scenario_notes(scenario, episodes, pacer_plays=False),
            "scenario": describe(scenario),
        }


def scorer_for(task: Task) -> TaskScorer:
    """Return the scorer for the task's game."""
    name = getattr(task, "scorer", None)  # By name, since a subclass's module imports this one.
    return pkgutil.resolve_name(name)(task) if name else TaskScorer(task)


def score_results(results: FloatArray, ceilings: FloatArray | None) -> dict[str, Any]:
    """Return an entrant's `score`, its `ci95`, and the mean `result` and `ceiling`.

    Args:
        results: Shaped (seeds, episodes).
        ceilings: Shaped (episodes,). Without them, the score is the result itself.
    """
    scale = np.ones(results.shape[1]) if ceilings is None else ceilings
    return {
        "score": float((results.mean(axis=1) / scale.mean()).mean()),
        "ci95": to_json_numbers(score_half_width(results, scale)),
        "result": float(results.mean()),
        "ceiling": None if ceilings is None else float(ceilings.mean()),
    }


def _solve_once(
    solve: Callable[[Scenario, Episodes], FloatArray], scenario: Scenario, episodes: Episodes
) -> FloatArray:
    """Call a solver, or reuse its answer: solving takes longer than playing a small network."""
    key = solve, json.dumps(describe(scenario)), episodes["key"].tobytes()
    with _solutions_lock:
        if key not in _solutions:
            if len(_solutions) >= _MOST_SOLUTIONS:
                del _solutions[next(iter(_solutions))]
            _solutions[key] = solve(scenario, episodes)
        return _solutions[key]
