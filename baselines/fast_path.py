"""Whole episodes of IP, CP and HP in compiled code, through the environment's own rules."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from copace.agents.policy import Policy
from copace.baselines import cp, hp
from copace.baselines.paced import BIDS_IN_MONEY, Paced
from copace.envs.compiled import Floats, Keys, aligned, kernel
from copace.envs.draws import TIE_BREAK, VALUES, Sampler, draw_rounds, make_sampler
from copace.envs.market import Market, close_round, open_market
from copace.envs.pacing import MULTIPLIER, PSEUDO_MULTIPLIER, place_paced_bids, update_multipliers
from copace.envs.rules import BID, PAID, PRICE, REMAINING, WINNER, take_bids, take_sole_bid
from copace.envs.scenario import Scenario

RULES = ("ip", "cp", "hp")
_IP, _CP, _HP = range(len(RULES))
LANES = 136  # Episodes played side by side: enough for SIMD, few enough for the cache.
_BLOCK_ROUNDS = 32  # Rounds drawn at a time, and then played by every policy.
_Result = TypeVar("_Result")


def fits_fast_path(policy: Policy) -> bool:
    """A subclass that changes how it acts must be played step by step."""
    overrides = (
        vars(kind).keys()
        for kind in type(policy).__mro__
        if not kind.__module__.startswith("copace.")
    )
    changed = any(
        names & {"act", "reset", "_bid", "_learn"} for names in (*overrides, vars(policy).keys())
    )
    return isinstance(policy, Paced) and not changed and policy.options == BIDS_IN_MONEY


@kernel
def play_block(
    rule: int,
    market: Market,
    pacer: Floats,
    election: Floats,
    block: Floats,
    first: int,
    reserve: float,
) -> None:
    """Play the rounds whose draws are in `block`."""
    books, auction = market.books, market.auction
    for offset in range(len(block)):
        draws, round_index = block[offset], first + offset
        values = draws[VALUES : VALUES + books.shape[1]]
        if rule == _IP:
            place_paced_bids(pacer, values, books[BID])
            take_bids(books, draws[TIE_BREAK], round_index, True, auction)
        else:
            row = MULTIPLIER if rule == _CP else PSEUDO_MULTIPLIER
            cp.elect(pacer, row, values, books[REMAINING], draws[TIE_BREAK], election)
            for lane in range(election.shape[1]):
                member, bid = cp.elected_bid(pacer, values, election, lane)
                take_sole_bid(books, member, lane, bid, round_index, auction)
        close_round(market, draws, round_index, reserve, rule != _IP)
        if rule == _HP:
            hp.update(pacer, election, auction[WINNER], auction[PRICE])
        else:
            update_multipliers(pacer, books[PAID])


@kernel
def _play(
    sampler: Sampler,
    keys: Keys,
    rules: Any,
    stacked: Market,
    pacers: Floats,
    election: Floats,
    buffer: Floats,
    first: int,
    last: int,
    reserve: float,
) -> None:
    for start in range(first, last, len(buffer)):
        block = buffer[: last - start]
        draw_rounds(sampler, keys, start, block)
        for at in range(len(rules)):
            market = Market(
                stacked[0][at], stacked[1][at], stacked[2][at], stacked[3][at], stacked[4][at]
            )
            play_block(rules[at], market, pacers[at], election, block, start, reserve)


class FastPath:
    """Several pacers on the same draws, each in a market of its own.

    `budgets` is (bidders, lanes). Entry i of `markets` and `pacers` belongs to `rules[i]`.
    """

    def __init__(
        self,
        scenario: Scenario,
        keys: Keys,
        budgets: Floats,
        rules: Sequence[str],
        pacers: Sequence[Floats],
    ) -> None:
        self._sampler, self._keys, self._reserve = make_sampler(scenario), keys, scenario.reserve
        self._rules = np.array([RULES.index(rule) for rule in rules])
        market = open_market(scenario, budgets)
        self._stacked = Market(*(aligned(np.array([part] * len(rules))) for part in market))
        self.markets = [Market(*parts) for parts in zip(*self._stacked, strict=True)]
        self.pacers = aligned(np.array(pacers))
        self._election = aligned(market.auction)
        self._buffer = aligned(np.zeros((_BLOCK_ROUNDS, VALUES + len(budgets), len(keys))))
        self.round = 0

    def play_until(self, last: int) -> None:
        _play(
            self._sampler,
            self._keys,
            self._rules,
            self._stacked,
            self.pacers,
            self._election,
            self._buffer,
            self.round,
            last,
            self._reserve,
        )
        self.round = last


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_lanes(
    work: Callable[[slice], _Result], lanes: int, threads: int | None = None, width: int = LANES
) -> list[_Result]:
    """Run `work` on consecutive slices of lanes. Kernels release the GIL, so threads scale."""
    threads = threads or usable_cores()
    width = min(width, -(-lanes // threads))
    slices = [slice(start, start + width) for start in range(0, lanes, width)]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, slices))
