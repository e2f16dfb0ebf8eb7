"""Playing policies through a set of episodes, and collecting what their ledgers say."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np

from copace.agents.policy import Policy
from copace.agents.rollout import rollout
from copace.baselines.pacing.base import PacingPolicy
from copace.baselines.pacing.fast_path import fits_fast_path, start_fast_path
from copace.envs import limits
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.core import rules
from copace.envs.core.actions import as_actions
from copace.envs.core.engine import Engine
from copace.envs.core.market import Market
from copace.envs.core.metrics import RunningMetrics, new_metrics, update_metrics
from copace.envs.interfaces.game import game_of
from copace.envs.jit.threads import map_batches
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import check_split, episode_keys, episode_lengths
from copace.envs.scenarios.scenario import Scenario
from copace.experiments.scoring.naming import naming_errors

_STEPPED_BATCH = 1024  # The most episodes that a policy is asked to act in at once.
_Batch = tuple[Market, RunningMetrics]  # Of one policy in some episodes, once they have ended.


class _DefaultCount(int):
    """The default number of episodes, told apart from the same number when it is asked for."""


DEFAULT_EPISODES = _DefaultCount(20)


class EvaluationSet(NamedTuple):
    """A market, and some of its episodes."""

    scenario: Scenario
    seed: int
    split: str
    episodes: Episodes

    @classmethod
    def of(cls, scenario: Scenario, count: int, seed: int, split: str | None = None) -> Self:
        """Return the first `count` episodes of a seed.

        Args:
            scenario: The market.
            count: The number of episodes. In a trace of several episodes, `DEFAULT_EPISODES`
                stands for each of the split's, once.
            seed: Picks the auctions.
            split: By default "test" in a trace that has test episodes, and otherwise "train".
        """
        trace = scenario.trace
        split = split or ("test" if trace and trace.tests else "train")
        check_split(split, scenario)
        if isinstance(count, _DefaultCount) and trace and len(trace.starts) > 2:
            count = len(trace.episodes(split == "test"))
        bidders = game_of(scenario).count_bidders()
        count = limits.check_batch("episodes", count, limits.EPISODES, bidders)
        return cls(scenario, seed, split, episode_keys(seed, range(count), split))


@dataclass(frozen=True)
class PolicyResults:
    """What one policy did: totals for each episode, shaped (episodes, members) unless noted."""

    budget: FloatArray
    spend: FloatArray
    value: FloatArray
    wins: FloatArray
    bids_made: FloatArray
    bids_cut: FloatArray
    ran_out: FloatArray  # the round in which the budget ran out, or the horizon
    pacing_gap: FloatArray  # the mean over time of |share of budget spent - share of time gone|
    outcomes: FloatArray  # a replay's clicks or conversions
    revenue: FloatArray  # (episodes,)
    lengths: FloatArray  # (episodes,): real rounds
    # Means over the episodes at each of `rounds`, shaped (checkpoints, members).
    utility_curve: FloatArray
    spend_curve: FloatArray
    multiplier_curve: FloatArray  # empty if the policy keeps none
    rounds: FloatArray  # (checkpoints,)

    @property
    def utility(self) -> FloatArray:
        """The value won less the spend, shaped (episodes, members)."""
        return self.value - self.spend

    def to_lists(self) -> dict[str, Any]:
        """Return every field as lists, for JSON."""
        return {field.name: getattr(self, field.name).tolist() for field in fields(self)}

    @classmethod
    def from_lists(cls, lists: dict[str, Any]) -> Self:
        """Rebuild the results from what `to_lists` returned."""
        return cls(**{name: np.array(numbers, float) for name, numbers in lists.items()})


def mean_over_seeds(seeds: Sequence[PolicyResults]) -> PolicyResults:
    """Return the mean of every field, over the results of one method's training seeds."""
    means = {}
    for field in fields(PolicyResults):
        arrays = [getattr(seed, field.name) for seed in seeds]
        all_have_it = all(len(array) for array in arrays)  # Some may keep no multipliers.
        means[field.name] = np.mean(arrays, axis=0) if all_have_it else np.empty(0)
    return PolicyResults(**means)


def _merge_batches(batches: Sequence[_Batch]) -> PolicyResults:
    markets, metrics = zip(*batches, strict=True)

    def join(arrays: Iterable[FloatArray]) -> FloatArray:
        """The engine keeps episodes on the last axis, and results on the first."""
        return np.concatenate(list(arrays), axis=-1).T.copy()

    def ledger_row(row: int) -> FloatArray:
        return join(market.ledger[row] for market in markets)

    budget = ledger_row(rules.BUDGET)
    utility, spend, multiplier = np.sum([batch.totals for batch in metrics], axis=0) / len(budget)
    return PolicyResults(
        budget=budget,
        spend=ledger_row(rules.SPEND),
        value=ledger_row(rules.VALUE),
        wins=ledger_row(rules.WINS),
        bids_made=ledger_row(rules.BIDS_MADE),
        bids_cut=ledger_row(rules.BIDS_CUT),
        ran_out=join(batch.ran_out for batch in metrics),
        pacing_gap=join(batch.pacing_gap for batch in metrics),
        revenue=join(market.revenue[0] for market in markets),
        lengths=join(batch.lengths for batch in metrics).astype(float),
        outcomes=ledger_row(rules.OUTCOMES),
        utility_curve=utility,
        spend_curve=spend,
        multiplier_curve=multiplier if np.isfinite(multiplier).all() else np.empty(0),
        rounds=metrics[0].rounds.astype(float),
    )


def _play_compiled(
    scenario: Scenario, policies: Sequence[PacingPolicy], episodes: Episodes, threads: int | None
) -> list[PolicyResults]:
    """Play the paper's pacing policies in one compiled loop, which shares each draw among them."""

    def play_batch(part: slice) -> list[_Batch]:
        budgets = draw_budgets(scenario, episodes[part])
        run = start_fast_path(scenario, policies, episodes[part], budgets)
        return list(zip(run.markets, run.play_whole(), strict=True))

    by_batch = map_batches(play_batch, len(episodes), threads)
    return [_merge_batches(batches) for batches in zip(*by_batch, strict=True)]


def _read_multipliers(policy: Policy, num_episodes: int, num_members: int) -> FloatArray:
    """Shaped (members, episodes). NaN if the policy keeps none."""
    multipliers = policy.multipliers
    if multipliers is None:
        return np.full((num_members, num_episodes), np.nan)
    owner = f"the multipliers of {type(policy).__name__}"
    return as_actions(multipliers, (num_episodes, num_members), owner).T.astype(float, order="C")


def _play_stepped(scenario: Scenario, policy: Policy, episodes: Episodes) -> _Batch:
    """Play any policy, by calling its `act` at every step."""
    metrics = new_metrics(scenario.horizon, scenario.size, episode_lengths(scenario, episodes))

    def read_ledger(engine: Engine, checkpoint: int) -> None:
        multipliers = _read_multipliers(policy, len(episodes), scenario.size)
        update_metrics(metrics, checkpoint, engine.state.market.ledger, multipliers)

    engine = rollout(policy, scenario, episodes, metrics.rounds.tolist(), read_ledger)
    return engine.market, metrics


def play_policies(
    scenario: Scenario,
    policies: Sequence[Policy],
    episodes: Episodes,
    threads: int | None = None,
    names: Sequence[str] = (),
) -> list[PolicyResults]:
    """Play every policy on the same auctions, and return their results in the same order.

    Args:
        scenario: The market.
        policies: Each plays all members.
        episodes: From `episode_keys`.
        threads: For the compiled pacing policies. By default, one for each core.
        names: The policies' names, for error messages.
    """
    compiled = {index: policy for index, policy in enumerate(policies) if fits_fast_path(policy)}
    results = {}
    if compiled:
        played = _play_compiled(scenario, list(compiled.values()), episodes, threads)
        results = dict(zip(compiled, played, strict=True))
    batches = np.array_split(episodes, range(_STEPPED_BATCH, len(episodes), _STEPPED_BATCH))
    for index, policy in enumerate(policies):
        if index in results:
            continue
        with naming_errors(names[index]) if names else nullcontext():
            stepped = [_play_stepped(scenario, policy, batch) for batch in batches]
        results[index] = _merge_batches(stepped)
    return [results[index] for index in range(len(policies))]
