"""Whole episodes of IP, CP and HP in compiled code, through the environment's own rules."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from copace.agents.policy import Policy, make_setup, options_of
from copace.baselines import cp, hp
from copace.baselines.paced import BIDS_IN_MONEY, Paced
from copace.envs.arrays import Floats, Keys
from copace.envs.core.compiled import kernel
from copace.envs.core.draws import TIE_BREAK, VALUES, Sampler, draw_rounds, make_sampler
from copace.envs.core.market import Market, hold_auction, open_market, pack_of, without_padding
from copace.envs.core.pacing import (
    MULTIPLIER,
    PSEUDO_MULTIPLIER,
    place_paced_bids,
    update_multipliers,
)
from copace.envs.core.packs import WIDTH, pack, padded
from copace.envs.core.readings import Readings, read_books, start_readings
from copace.envs.core.rules import BID, NOBODY, PAID, REMAINING
from copace.envs.scenarios.scenario import Scenario

RULES = ("ip", "cp", "hp")
_IP, _CP, _HP = range(len(RULES))
BLOCK_ROUNDS = 80  # Rounds drawn at a time, and then played by every policy.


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
    algorithm: int,
    whole: Market,
    pacers: Floats,
    lanes: int,
    block: Floats,
    first: int,
    reserve: float,
) -> None:
    """Play the rounds whose draws are in `block`, whose lanes repeat if it has fewer."""
    for lane in range(0, lanes, WIDTH):
        market, pacer = pack_of(whole, lane), pack(pacers, lane)
        books, rounds = market.books, pack(block, lane % block.shape[2])
        for offset in range(len(rounds)):
            draws, election = rounds[offset], (0.0, 0.0, NOBODY)
            values = draws[VALUES : VALUES + books.shape[1]]
            if algorithm == _IP:
                place_paced_bids(pacer, values, books[BID])
            else:
                row = MULTIPLIER if algorithm == _CP else PSEUDO_MULTIPLIER
                election = cp.elect_and_bid(
                    pacer, row, values, books[REMAINING], draws[TIE_BREAK], books[BID]
                )
            winner, price = hold_auction(market, draws, first + offset, reserve, True, False)
            if algorithm == _HP:
                hp.update(pacer, election, winner, price)
            else:
                update_multipliers(pacer, books[PAID])


@kernel
def _play(fixed: tuple[Any, ...], first: int, last: int) -> None:
    sampler, keys, buffer, algorithms, markets, pacers, lanes, reserve = fixed
    for start in range(first, last, len(buffer)):
        block = buffer[: last - start]
        draw_rounds(Sampler(*sampler), keys, start, block)
        for at in range(len(algorithms)):
            market = Market(markets[0][at], markets[1][at], markets[2][at], markets[3][at])
            play_block(algorithms[at], market, pacers[at], lanes, block, start, reserve)


@kernel
def _play_and_read(fixed: tuple[Any, ...], rounds: Any, stacked: tuple[Floats, ...]) -> None:
    """In one call, since threads that keep coming back for the GIL hold each other up."""
    books, pacers = fixed[4][0], fixed[5]
    for stop in range(len(rounds)):
        _play(fixed, rounds[stop - 1] if stop else 0, rounds[stop])
        for at in range(len(pacers)):
            readings = Readings(rounds, stacked[0][at], stacked[1][at], stacked[2][at])
            read_books(readings, stop, books[at], pacers[at, MULTIPLIER])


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
        lanes, drawn = len(keys), _one_period(keys)
        opened = open_market(scenario, budgets)
        markets = tuple(padded(np.array([part] * len(rules))) for part in opened)
        stacked = padded(np.array(pacers))
        self.markets = [without_padding(Market(*one), lanes) for one in zip(*markets, strict=True)]
        self.pacers, self.round = stacked[..., :lanes], 0
        buffer = padded(np.zeros((BLOCK_ROUNDS, VALUES + len(budgets), len(drawn))))
        sampler, algorithms = tuple(make_sampler(scenario)), np.array([*map(RULES.index, rules)])
        self._fixed = sampler, drawn, buffer, algorithms, markets, stacked, lanes, scenario.reserve

    def play_until(self, last: int) -> None:
        _play(self._fixed, self.round, last)
        self.round = last

    def play_whole(self, horizon: int) -> list[Readings]:
        """From the start to the end, with each pacer's readings."""
        rounds, *blanks = start_readings(horizon, *self.pacers.shape[2:])
        stacked = tuple(np.array([blank] * len(self.pacers)) for blank in blanks)
        _play_and_read(self._fixed, rounds, stacked)
        self.round = horizon
        return [Readings(rounds, *parts) for parts in zip(*stacked, strict=True)]


def start_fast_path(
    scenario: Scenario, policies: Sequence[Paced], keys: Keys, budgets: Floats
) -> FastPath:
    setup = make_setup(scenario, options_of(policies[0]), budgets[: scenario.size].T, keys)
    pacers = [policy._start(setup) for policy in policies]
    return FastPath(scenario, keys, budgets, [policy.rule for policy in policies], pacers)


def _one_period(keys: Keys) -> Keys:
    """A sweep plays the same episodes again and again, and need draw them only once."""
    for period in range(WIDTH, len(keys), 2 * WIDTH):  # Only these sizes need no padding.
        if np.array_equal(keys[period:], keys[:-period]):
            return keys[:period]
    return keys
