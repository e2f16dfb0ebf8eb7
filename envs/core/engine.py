"""A batch of episodes, stepped together. Every environment form is a thin layer over this."""

from collections.abc import Callable
from typing import Any

import numpy as np

from copace.envs.arrays import Floats, Keys
from copace.envs.core.actions import place_bids, refuse_non_finite
from copace.envs.core.compiled import compile_for, kernel, larger
from copace.envs.core.draws import (
    TIE_BREAK,
    VALUES,
    Sampler,
    draw_budgets,
    draw_round,
    make_sampler,
)
from copace.envs.core.market import (
    WINNER,
    Market,
    hold_auction,
    open_market,
    pack_of,
    without_padding,
)
from copace.envs.core.observations import make_scratch, observation_names, observe
from copace.envs.core.options import Options
from copace.envs.core.packs import WIDTH, pack, padded
from copace.envs.core.rules import BID, BUDGET, PAID, REMAINING, SPEND
from copace.envs.scenarios.scenario import Scenario

# STEP_TOTALS are summed over the rounds of the latest step.
STEP_TOTALS = ("paid", "wins", "utility", "cost")
INFO_KEYS = (*STEP_TOTALS, "value", "remaining_budget", "spend", "round", "tie_break")
_PAID, _WINS, _UTILITY, _COST, _VALUE, _REMAINING, _SPEND, _ROUND, _TIE_BREAK = range(
    len(INFO_KEYS)
)

Info = dict[str, Floats]


@kernel
def _add_round(market: Market, values: Floats, info: Floats) -> None:
    winner = market.platform[WINNER]
    for member in range(len(values)):
        paid = market.books[PAID, member]
        for lane in range(info.shape[2]):
            won = 1.0 if winner[lane] == member else 0.0
            info[_PAID, member, lane] += paid[lane]
            info[_WINS, member, lane] += won
            info[_UTILITY, member, lane] += won * values[member, lane] - paid[lane]


@kernel
def _reveal_round(
    sampler: Sampler, keys: Keys, round_index: int, horizon: int, draws: Floats, values_seen: Floats
) -> None:
    if round_index == horizon:
        for row in range(len(draws)):
            for lane in range(len(keys)):
                draws[row, lane] = 0.0
        return
    draw_round(sampler, keys, round_index, draws)
    for member in range(len(values_seen)):
        for lane in range(len(keys)):
            values_seen[member, lane] += draws[VALUES + member, lane]


@kernel
def _copy(source: Floats, out: Floats) -> None:
    for lane in range(len(out)):
        out[lane] = source[lane]


@kernel
def _advance(
    fixed: tuple[Any, ...], actions: Floats, first: int, last: int, seen: Floats, info: Floats
) -> bool:
    """Play rounds first to last - 1, then fill `seen` and `info`. A bad action plays nothing.

    Round -1 is the start of the episode: nothing is auctioned, and round 0 is revealed.
    """
    sampler, market = Sampler(*fixed[0]), Market(*fixed[1])
    keys, draws, values_seen, scratch = fixed[2]
    horizon, top_value, reserve, shade, hard, rotation = fixed[3]
    books, (members, lanes) = market.books, actions.shape
    finite = True
    for member in range(members):
        for lane in range(lanes):
            finite &= actions[member, lane] - actions[member, lane] == 0
    if not finite:
        return False

    for member in range(members):
        for lane in range(lanes):
            info[_PAID, member, lane] = info[_WINS, member, lane] = info[_UTILITY, member, lane] = 0
        _copy(books[SPEND, member], info[_SPEND, member])
    values = draws[VALUES : VALUES + members]
    for round_index in range(first, last):
        if round_index >= 0:
            place_bids(actions, values, shade, top_value, books[BID])
            for lane in range(0, lanes, WIDTH):
                hold_auction(
                    pack_of(market, lane), pack(draws, lane), round_index, reserve, hard, rotation
                )
            _add_round(market, values, info)
        _reveal_round(sampler, keys, round_index + 1, horizon, draws, values_seen)
    for member in range(members):
        budget, spend, before = books[BUDGET, member], books[SPEND, member], info[_SPEND, member]
        for lane in range(lanes):
            info[_COST, member, lane] = larger(
                spend[lane] - larger(before[lane], budget[lane]), 0.0
            )
            info[_ROUND, member, lane] = last
        _copy(spend, info[_SPEND, member])
        _copy(values[member], info[_VALUE, member])
        _copy(books[REMAINING, member], info[_REMAINING, member])
        _copy(draws[TIE_BREAK], info[_TIE_BREAK, member])
    observe(books, values, values_seen, last, horizon, top_value, scratch, seen)
    return True


class Engine:
    """Plays one episode a key, all in the same round.

    `reset` and `step` return fresh observations, shaped (lanes, members, features), and a fresh
    info block, shaped (INFO_KEYS, members, lanes).
    """

    keys: Keys

    def __init__(self, scenario: Scenario, options: Options) -> None:
        self.scenario, self.options = scenario, options
        self.members, self.horizon = scenario.size, scenario.horizon
        self.top_value = scenario.top_value
        self.round: int | None = None
        self.done = False
        self._advance: Callable[..., bool] | None = None
        self._sampler = make_sampler(scenario)
        self._dtype, self._rounds_per_step = np.dtype(options.dtype), options.rounds_per_step

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_advance": None}

    def reset(self, keys: Keys) -> tuple[Floats, Floats]:
        options, lanes = self.options, len(keys)
        budgets = draw_budgets(self.scenario, keys)
        self.keys, self._market = keys, open_market(self.scenario, budgets)
        draws = padded(np.zeros((VALUES + len(budgets), lanes)))
        values_seen = np.zeros((self.members, lanes))
        switches = options.action == "shade", options.budget == "hard", options.rotation
        # numba takes plain tuples several times faster than named ones.
        self._fixed = (
            tuple(self._sampler),
            tuple(self._market),
            (keys, draws, values_seen, make_scratch(lanes, options)),
            (self.horizon, self.top_value, self.scenario.reserve, *switches),
        )
        self._shapes = (
            (lanes, self.members, len(observation_names(options))),
            (len(INFO_KEYS), self.members, lanes),
        )
        return self._play(np.zeros_like(values_seen), -1, 0)

    @property
    def market(self) -> Market:
        return without_padding(self._market, len(self.keys))

    def require_started(self) -> int:
        if self.round is None:
            raise RuntimeError("no episode has started: call reset() first")
        return self.round

    def require_running(self) -> int:
        if self.round is None or self.done:
            self.require_started()
            raise RuntimeError("the episode has ended: call reset() to start another")
        return self.round

    def step(self, actions: Floats, until: int | None = None) -> tuple[Floats, Floats]:
        """Play one step, or up to round `until`. `actions` is (lanes, members)."""
        return self.step_by_member(actions.T.astype(np.float64, order="C"), until)

    def step_by_member(self, actions: Floats, until: int | None = None) -> tuple[Floats, Floats]:
        """The same for C-ordered float64 actions shaped (members, lanes)."""
        first = self.require_running()
        last = until or first + self._rounds_per_step
        return self._play(actions, first, last if last < self.horizon else self.horizon)

    def observe(self) -> Floats:
        """The latest observations again."""
        now = self.require_started()
        return self._play(np.zeros(self._shapes[1][1:]), now, now)[0]

    def _play(self, actions: Floats, first: int, last: int) -> tuple[Floats, Floats]:
        seen, info = np.empty(self._shapes[0], self._dtype), np.empty(self._shapes[1])
        arguments = self._fixed, actions, first, last, seen, info
        if self._advance is None or first < 0:
            self._advance = compile_for(_advance, *arguments)
        if not self._advance(*arguments):
            refuse_non_finite(actions.T)
        self.round, self.done = last, last == self.horizon
        return seen, info


def name_rows(info_block: Floats) -> Info:
    """An info block as a dict of (lanes, members) arrays."""
    return dict(zip(INFO_KEYS, info_block.transpose(0, 2, 1), strict=True))
