"""Playing policies through a set of episodes, and keeping the books."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from copace.agents.policy import Policy
from copace.agents.rollout import rollout
from copace.baselines.pacing.base import PacingPolicy
from copace.baselines.pacing.fast_path import fits_fast_path, start_fast_path
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.core import rules
from copace.envs.core.actions import as_actions
from copace.envs.core.engine import Engine
from copace.envs.core.market import Market
from copace.envs.core.metrics import RunningMetrics, new_metrics, update_metrics
from copace.envs.errors import InputError
from copace.envs.jit.threads import map_lanes
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import episode_lengths
from copace.envs.scenarios.scenario import Scenario

_STEPPED_BATCH = 1024


@dataclass(frozen=True)
class PolicyResults:
    """One policy's books. Totals of an episode, shaped (episodes, members) unless noted."""

    budget: FloatArray
    spend: FloatArray
    value: FloatArray
    wins: FloatArray
    bids_made: FloatArray
    bids_cut: FloatArray
    ran_out: FloatArray  # the round in which the budget ran out, or the horizon
    pacing_gap: FloatArray  # the mean over time of |share of budget spent - share of time gone|
    outcomes: FloatArray
    revenue: FloatArray  # (episodes,)
    lengths: FloatArray  # (episodes,): real rounds
    # Means over the episodes at each of `rounds`, shaped (checkpoints, members).
    utility_curve: FloatArray
    spend_curve: FloatArray
    multiplier_curve: FloatArray  # empty if the policy keeps none
    rounds: FloatArray  # (checkpoints,)

    @property
    def utility(self) -> FloatArray:
        return self.value - self.spend

    def to_plain(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name).tolist() for field in fields(self)}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "PolicyResults":
        return cls(**{name: np.array(numbers, float) for name, numbers in plain.items()})


_Batch = tuple[Market, RunningMetrics]


def _merge(batches: Sequence[_Batch]) -> PolicyResults:
    markets, readings = zip(*batches, strict=True)

    def joined(arrays: Iterable[FloatArray]) -> FloatArray:
        return np.concatenate(list(arrays), axis=-1).T.copy()

    def book(row: int) -> FloatArray:
        return joined(market.ledger[row] for market in markets)

    budget = book(rules.BUDGET)
    utility, spend, multiplier = np.sum([one.totals for one in readings], axis=0) / len(budget)
    return PolicyResults(
        budget=budget,
        spend=book(rules.SPEND),
        value=book(rules.VALUE),
        wins=book(rules.WINS),
        bids_made=book(rules.BIDS_MADE),
        bids_cut=book(rules.BIDS_CUT),
        ran_out=joined(one.ran_out for one in readings),
        pacing_gap=joined(one.pacing_gap for one in readings),
        revenue=joined(market.revenue[0] for market in markets),
        lengths=joined(one.lengths for one in readings).astype(float),
        outcomes=book(rules.OUTCOMES),
        utility_curve=utility,
        spend_curve=spend,
        multiplier_curve=multiplier if np.isfinite(multiplier).all() else np.empty(0),
        rounds=readings[0].rounds.astype(float),
    )


def _play_compiled(
    scenario: Scenario, policies: Sequence[PacingPolicy], episodes: Episodes, threads: int | None
) -> list[PolicyResults]:
    def play_some(lanes: slice) -> list[_Batch]:
        run = start_fast_path(
            scenario, policies, episodes[lanes], draw_budgets(scenario, episodes[lanes])
        )
        return list(zip(run.markets, run.play_whole(), strict=True))

    return [
        _merge(batches)
        for batches in zip(*map_lanes(play_some, len(episodes), threads), strict=True)
    ]


def _multipliers(policy: Policy, shape: tuple[int, int]) -> FloatArray:
    """As (members, lanes). NaN if the policy keeps none."""
    if (kept := policy.multipliers) is None:
        return np.full(shape[::-1], np.nan)
    owner = f"the multipliers of {type(policy).__name__}"
    return as_actions(kept, shape, owner).T.astype(float, order="C")


def _play_stepped(scenario: Scenario, policy: Policy, episodes: Episodes) -> _Batch:
    lengths, shape = episode_lengths(scenario, episodes), (len(episodes), scenario.size)
    readings = new_metrics(scenario.horizon, scenario.size, lengths)

    def read(engine: Engine, stop: int) -> None:
        update_metrics(readings, stop, engine.game.market.ledger, _multipliers(policy, shape))

    return rollout(policy, scenario, episodes, readings.rounds.tolist(), read).market, readings


def play_policies(
    scenario: Scenario,
    policies: Sequence[Policy],
    episodes: Episodes,
    threads: int | None = None,
    names: Sequence[str] = (),
) -> list[PolicyResults]:
    """Every policy meets the same auctions. `names` are for errors."""
    paced = {at: policy for at, policy in enumerate(policies) if fits_fast_path(policy)}
    outcomes = {}
    if paced:
        played = _play_compiled(scenario, list(paced.values()), episodes, threads)
        outcomes = dict(zip(paced, played, strict=True))
    batches = np.array_split(episodes, range(_STEPPED_BATCH, len(episodes), _STEPPED_BATCH))
    for at, policy in enumerate(policies):
        if at in outcomes:
            continue
        try:
            outcomes[at] = _merge([_play_stepped(scenario, policy, batch) for batch in batches])
        except InputError as error:
            if not names:
                raise
            raise type(error)(f"{names[at]}: {error}") from error
    return [outcomes[at] for at in range(len(policies))]
