"""Playing and scoring the task `auctionnet`."""

from typing import Any

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.agents.rollout import rollout
from copace.agents.wrappers.decentralised import TaskPolicy
from copace.baselines.auctionnet.scripted import constant
from copace.baselines.registry import make_policy
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.auctionnet.constants import FULL_DAY
from copace.envs.auctionnet.options import DEFAULT_OPPORTUNITIES, PER_OPPORTUNITY
from copace.envs.auctionnet.task import HINDSIGHT
from copace.envs.errors import InputError
from copace.envs.tasks.task import Task
from copace.experiments.auctionnet.play import batches, day_results
from copace.experiments.scoring.task_scorer import TaskScorer

_QUICK_DAYS = 48
_HINDSIGHT_DAYS = 960
_HINDSIGHT_SHADES = np.linspace(0.5, 2, 31)
_NOTE = (
    "The opponents are copace's scripted field, not AuctionNet's networks, so these scores cannot "
    "be compared with its published ones."
)


class _Hindsight(Policy):
    """Stands for playing each day with every constant shade, and keeping the best."""

    label = (
        f"the best of {len(_HINDSIGHT_SHADES)} constant shades for each day, on at most "
        f"{_HINDSIGHT_DAYS} days, which is no upper bound"
    )

    def reset(self, setup: Setup) -> None:
        raise InputError(f"{HINDSIGHT} is a row of the task's table, and no policy")


def _label(policy: Policy) -> str:
    """Name the day's size, and what follows from it, where that affects how a row compares."""
    size = policy.options["opportunities"]
    parts = []
    if size < FULL_DAY and policy.options["action"] == PER_OPPORTUNITY:
        parts.append(f"its histories hold only about {size / FULL_DAY:.0%} of its costs")
    if size != DEFAULT_OPPORTUNITIES:
        parts.append("it meets the baselines' markets, but not their luck")
    if parts:
        parts.append(f"days of {size:,} opportunities")
    return "; ".join(filter(None, [policy.label, *parts]))


class AuctionNetScorer(TaskScorer):
    """A day's result is the seat's score. There is no ceiling, since the opponents react."""

    def reduced_task(self) -> Task:
        """Return the task with one day for each seat."""
        return self.with_test_episodes(_QUICK_DAYS)

    def ceilings(self, episodes: Episodes) -> None:
        """Return None."""

    def build(self, policy: Any) -> Policy:
        """Build one policy, named as for `play_auctionnet`, under the task's rules."""
        is_hindsight = isinstance(policy, str) and policy == HINDSIGHT
        built = _Hindsight() if is_hindsight else make_policy(policy, self.task.scenario)
        return TaskPolicy(built, self.task)

    def play(self, policy: Any, episodes: Episodes) -> dict[str, Any]:
        """Play a policy from `build`, and return what `TaskScorer.play` does."""
        if isinstance(policy.inner, _Hindsight):
            days = self._play_in_hindsight(episodes[:_HINDSIGHT_DAYS])
        else:
            days = self._play_days(policy, episodes)
        allowed = days["conversions"] * days["target"]
        return {
            "results": days["score"].tolist(),
            "feasible": 1.0,  # No budget can be passed, and the score prices a missed target.
            "metrics": {
                "conversions": float(days["conversions"].mean()),
                "budget_used": float((days["cost"] / days["budget"]).mean()),
                # A ratio of sums, since a day without conversions has no CPA.
                "cpa_over_target": float(
                    days["cost"].sum() / max(allowed.sum(), days["target"][0])
                ),
                "target_missed": float((days["cost"] > allowed).mean()),
            },
            # With one seat, a policy sees no other's observations.
            "description": {
                "options": dict(policy.options),
                "label": _label(policy),
                "apart": True,
            },
        }

    def _play_days(self, policy: Policy, episodes: Episodes) -> dict[str, FloatArray]:
        options = policy.options
        results = []
        for batch in batches(
            episodes, options["opportunities"], options["action"] == PER_OPPORTUNITY
        ):
            engine: Any = rollout(policy, self.task.scenario, batch)
            results.append(day_results(engine.seats.days, engine.seats.seats))
        return {key: np.concatenate([batch[key][:, 0] for batch in results]) for key in results[0]}

    def _play_in_hindsight(self, episodes: Episodes) -> dict[str, FloatArray]:
        plays = [self._play_days(self.build(constant(s)), episodes) for s in _HINDSIGHT_SHADES]
        best = np.argmax([play["score"] for play in plays], axis=0)
        days = np.arange(len(episodes))
        return {key: np.array([play[key] for play in plays])[best, days] for key in plays[0]}

    def describe(self, episodes: Episodes) -> dict[str, Any]:
        """Return what the table says of the market."""
        return {
            "objective": "score",
            "measure": "AuctionNet's score",
            "notes": [_NOTE],
            "scenario": self.task.scenario.settings(),
        }
