"""Playing policies through a set of episodes, and keeping the books."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from copace.agents.policy import Policy, make_setup, options_of
from copace.baselines.fast_path import fits_fast_path, start_fast_path
from copace.baselines.paced import Paced
from copace.envs.arrays import Floats, Keys
from copace.envs.core import rules
from copace.envs.core.actions import as_actions
from copace.envs.core.draws import draw_budgets
from copace.envs.core.engine import STEP_TOTALS, Engine, name_rows
from copace.envs.core.market import REVENUE, Market
from copace.envs.core.readings import Readings, read_books, start_readings
from copace.envs.core.threads import map_lanes
from copace.envs.scenarios.scenario import Scenario

_STEPPED_BATCH = 1024


@dataclass(frozen=True)
class Outcome:
    """One policy's books. Totals of an episode, shaped (episodes, members) unless noted."""

    budget: Floats
    spend: Floats
    value: Floats
    wins: Floats
    bids_made: Floats
    bids_cut: Floats
    ran_out: Floats  # the round in which the budget ran out, or the horizon
    pacing_gap: Floats  # the mean over time of |share of budget spent - share of time gone|
    revenue: Floats  # (episodes,)
    # Means over the episodes at each of `rounds`, shaped (checkpoints, members).
    utility_curve: Floats
    spend_curve: Floats
    multiplier_curve: Floats  # empty if the policy keeps none
    rounds: Floats  # (checkpoints,)

    @property
    def utility(self) -> Floats:
        return self.value - self.spend

    def to_plain(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name).tolist() for field in fields(self)}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Outcome":
        return cls(**{name: np.array(numbers, float) for name, numbers in plain.items()})


_Batch = tuple[Market, Readings]


def _merge(batches: Sequence[_Batch]) -> Outcome:
    markets, readings = zip(*batches, strict=True)

    def joined(arrays: Iterable[Floats]) -> Floats:
        return np.concatenate(list(arrays), axis=-1).T.copy()

    def book(row: int) -> Floats:
        return joined(market.books[row] for market in markets)

    budget = book(rules.BUDGET)
    utility, spend, multiplier = np.sum([one.totals for one in readings], axis=0) / len(budget)
    return Outcome(
        budget=budget,
        spend=book(rules.SPEND),
        value=book(rules.VALUE),
        wins=book(rules.WINS),
        bids_made=book(rules.BIDS_MADE),
        bids_cut=book(rules.BIDS_CUT),
        ran_out=joined(one.ran_out for one in readings),
        pacing_gap=joined(one.pacing_gap for one in readings),
        revenue=joined(market.platform[REVENUE] for market in markets),
        utility_curve=utility,
        spend_curve=spend,
        multiplier_curve=multiplier if np.isfinite(multiplier).all() else np.empty(0),
        rounds=readings[0].rounds.astype(float),
    )


def _play_compiled(
    scenario: Scenario, policies: Sequence[Paced], keys: Keys, threads: int | None
) -> list[Outcome]:
    def play(lanes: slice) -> list[_Batch]:
        run = start_fast_path(scenario, policies, keys[lanes], draw_budgets(scenario, keys[lanes]))
        return list(zip(run.markets, run.play_whole(scenario.horizon), strict=True))

    return [_merge(batches) for batches in zip(*map_lanes(play, len(keys), threads), strict=True)]


def _multipliers(policy: Policy, shape: tuple[int, int]) -> Floats:
    """As (members, lanes). NaN if the policy keeps none."""
    if (kept := policy.multipliers) is None:
        return np.full(shape[::-1], np.nan)
    owner = f"the multipliers of {type(policy).__name__}"
    return as_actions(kept, shape, owner).T.astype(float, order="C")


def _play_stepped(scenario: Scenario, policy: Policy, keys: Keys) -> _Batch:
    options, shape = options_of(policy), (len(keys), scenario.size)
    engine = Engine(scenario, options)
    observations, block = engine.reset(keys)
    market, readings = engine.market, start_readings(scenario.horizon, scenario.size, len(keys))
    policy.reset(make_setup(scenario, options, market.books[rules.BUDGET].T, keys))
    owner, stops, stop = f"the actions of {type(policy).__name__}", readings.rounds.tolist(), 0
    while not engine.done:
        actions = as_actions(policy.act(observations, name_rows(block)), shape, owner)
        # Books are read at the same rounds for every policy, even in the middle of a long step.
        step_end = min(engine.require_running() + options.rounds_per_step, scenario.horizon)
        held = actions.astype(options.dtype, copy=False)
        blocks = []
        while engine.round != step_end:
            observations, block = engine.step(held, until=min(stops[stop], step_end))
            blocks.append(block)
            if engine.round == stops[stop]:
                read_books(readings, stop, market.books, _multipliers(policy, shape))
                stop += 1
        for earlier in blocks[:-1]:
            block[: len(STEP_TOTALS)] += earlier[: len(STEP_TOTALS)]
    return market, readings


def evaluate(
    scenario: Scenario, policies: Sequence[Policy], keys: Keys, threads: int | None = None
) -> list[Outcome]:
    """Every policy meets the same auctions: those of the episodes that `keys` name."""
    paced = {
        at: policy
        for at, policy in enumerate(policies)
        if isinstance(policy, Paced) and fits_fast_path(policy)
    }
    outcomes = (
        dict(zip(paced, _play_compiled(scenario, list(paced.values()), keys, threads), strict=True))
        if paced
        else {}
    )
    for at, policy in enumerate(policies):
        if at not in outcomes:
            batches = [
                keys[start : start + _STEPPED_BATCH]
                for start in range(0, len(keys), _STEPPED_BATCH)
            ]
            outcomes[at] = _merge([_play_stepped(scenario, policy, batch) for batch in batches])
    return [outcomes[at] for at in range(len(policies))]
