"""Playing policies through a set of episodes, and keeping the books."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from copace.agents.policy import Policy, make_setup, options_of
from copace.baselines.fast_path import FastPath, fits_fast_path, map_lanes
from copace.baselines.paced import Paced
from copace.envs import rules
from copace.envs.actions import as_actions
from copace.envs.compiled import Floats, Keys
from copace.envs.draws import draw_budgets
from copace.envs.engine import STEP_TOTALS, Engine, name_rows
from copace.envs.market import REVENUE, Market
from copace.envs.pacing import MULTIPLIER
from copace.envs.scenario import Scenario

_CHECKPOINTS = 100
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


def checkpoints(horizon: int) -> NDArray[np.int64]:
    return np.unique(-(-np.arange(1, _CHECKPOINTS + 1) * horizon // _CHECKPOINTS))


class _Recorder:
    """Reads one batch's books at each checkpoint."""

    def __init__(self, market: Market, horizon: int) -> None:
        self.market, self._horizon = market, horizon
        self.rounds: list[int] = []
        self.gap = np.zeros_like(market.books[rules.SPEND])
        self.ran_out = np.full_like(self.gap, horizon)
        self.curves: tuple[list[Floats], ...] = [], [], []

    def note(self, now: int, multipliers: Floats | None) -> None:
        """`multipliers` is (members, lanes)."""
        books = self.market.books
        self.rounds.append(now)
        self.gap += np.abs(books[rules.SPEND] / books[rules.BUDGET] - now / self._horizon)
        # A coordinator stops electing a member who is broke, so no bid of theirs would show it.
        broke = books[rules.REMAINING] * books[rules.WINS] < books[rules.SPEND]
        noticed = np.minimum(books[rules.RAN_OUT], np.where(broke, now, np.inf))
        self.ran_out = np.minimum(self.ran_out, noticed)
        rows = books[rules.VALUE] - books[rules.SPEND], books[rules.SPEND], multipliers
        for curve, row in zip(self.curves, rows, strict=True):
            if row is not None:
                curve.append(row.sum(axis=1))


def _merge(recorders: Sequence[_Recorder]) -> Outcome:
    def joined(read: Callable[[_Recorder], Floats]) -> Floats:
        return np.concatenate([read(recorder) for recorder in recorders], axis=-1).T.copy()

    def book(row: int) -> Floats:
        return joined(lambda recorder: recorder.market.books[row])

    rounds, budget = recorders[0].rounds, book(rules.BUDGET)
    utility, spend, multiplier = (
        np.sum([recorder.curves[at] for recorder in recorders], axis=0) / len(budget)
        for at in range(3)
    )
    return Outcome(
        budget=budget,
        spend=book(rules.SPEND),
        value=book(rules.VALUE),
        wins=book(rules.WINS),
        bids_made=book(rules.BIDS_MADE),
        bids_cut=book(rules.BIDS_CUT),
        ran_out=joined(lambda recorder: recorder.ran_out),
        pacing_gap=joined(lambda recorder: recorder.gap) / len(rounds),
        revenue=joined(lambda recorder: recorder.market.platform[REVENUE]),
        utility_curve=utility,
        spend_curve=spend,
        multiplier_curve=multiplier,
        rounds=np.array(rounds, float),
    )


def start_fast_path(
    scenario: Scenario, policies: Sequence[Paced], keys: Keys, budgets: Floats
) -> FastPath:
    setup = make_setup(scenario, options_of(policies[0]), budgets[: scenario.size].T, keys)
    pacers = [policy._start(setup) for policy in policies]
    return FastPath(scenario, keys, budgets, [policy.rule for policy in policies], pacers)


def _play_compiled(
    scenario: Scenario, policies: Sequence[Paced], keys: Keys, threads: int | None
) -> list[Outcome]:
    def play(lanes: slice) -> list[_Recorder]:
        run = start_fast_path(scenario, policies, keys[lanes], draw_budgets(scenario, keys[lanes]))
        recorders = [_Recorder(market, scenario.horizon) for market in run.markets]
        for now in checkpoints(scenario.horizon).tolist():
            run.play_until(now)
            for recorder, pacer in zip(recorders, run.pacers, strict=True):
                recorder.note(now, pacer[MULTIPLIER])
        return recorders

    batches = map_lanes(play, len(keys), threads)
    return [_merge(recorders) for recorders in zip(*batches, strict=True)]


def _play_stepped(scenario: Scenario, policy: Policy, keys: Keys) -> _Recorder:
    options, shape = options_of(policy), (len(keys), scenario.size)
    engine = Engine(scenario, options)
    observations, block = engine.reset(keys)
    policy.reset(make_setup(scenario, options, engine.market.books[rules.BUDGET].T, keys))
    recorder = _Recorder(engine.market, scenario.horizon)
    owner, stops = (
        f"the actions of {type(policy).__name__}",
        checkpoints(scenario.horizon).tolist()[::-1],
    )
    while stops:
        actions = as_actions(policy.act(observations, name_rows(block)), shape, owner)
        # Books are read at the same rounds for every policy, even in the middle of a long step.
        step_end = min(engine.require_running() + options.rounds_per_step, scenario.horizon)
        held = actions.astype(options.dtype, copy=False)
        blocks = []
        while engine.round != step_end:
            observations, block = engine.step(held, until=min(stops[-1], step_end))
            blocks.append(block)
            if engine.round == stops[-1]:
                multipliers = policy.multipliers
                recorder.note(
                    stops.pop(), None if multipliers is None else np.asarray(multipliers).T
                )
        for earlier in blocks[:-1]:
            block[: len(STEP_TOTALS)] += earlier[: len(STEP_TOTALS)]
    return recorder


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
