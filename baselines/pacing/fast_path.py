"""Whole episodes of IP, CP and HP in compiled code, through the environment's own rules."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from copace.agents.policy import Policy, make_setup, options_of
from copace.baselines.pacing import cp, hp
from copace.baselines.pacing.at_equilibrium import EquilibriumCP, EquilibriumHP, EquilibriumIP
from copace.baselines.pacing.base import PacingPolicy
from copace.baselines.pacing.ip import IP
from copace.envs.arrays import Episodes, FloatArray, IntArray
from copace.envs.core.market import (
    Auction,
    Market,
    auction_of,
    new_market,
    pack_of,
    run_auction,
    without_padding,
)
from copace.envs.core.metrics import RunningMetrics, new_metrics, update_metrics
from copace.envs.core.pacing import (
    MULTIPLIER,
    PSEUDO_MULTIPLIER,
    place_paced_bids,
    update_multipliers,
)
from copace.envs.core.rules import BID, NOBODY, PAID, REMAINING, Ranking
from copace.envs.jit.compiler import compile_for, kernel, rule
from copace.envs.jit.simd import WIDTH, pack, padded
from copace.envs.sampling.episodes import episode_lengths
from copace.envs.sampling.sampler import TIE_BREAK, VALUES, Sampler, SamplerState, draw_rounds
from copace.envs.scenarios.scenario import Scenario

RULES = ("ip", "cp", "hp")
_IP, _CP, _HP = range(len(RULES))
BLOCK_ROUNDS = 80  # Rounds drawn at a time, and then played by every policy.
_OWN_READINGS = ("pacing_gap", "ran_out", "totals")


def _behaviour(kind: type) -> list[dict[str, Any]]:
    return [
        {name: entry for name, entry in vars(base).items() if not name.startswith("__")}
        for base in kind.__mro__
    ]


_KNOWN: dict[type, list[dict[str, Any]]] = {
    kind: _behaviour(kind)
    for kind in (IP, cp.CP, hp.HP, EquilibriumIP, EquilibriumCP, EquilibriumHP)
}
_MERE_STATE = {"label", "_settings", "_scenario", "_pacer", "_elections"}


def fits_fast_path(policy: Policy) -> TypeGuard[PacingPolicy]:
    """Only these very classes, untouched. Any subclass or patch is played step by step."""
    kind = type(policy)
    return _KNOWN.get(kind) == _behaviour(kind) and vars(policy).keys() <= _MERE_STATE


@rule
def place_paced(
    algorithm: int, pacer: FloatArray, ledger: FloatArray, draws: FloatArray
) -> Ranking:
    """Put one round's bids in the books, and return the election."""
    values = draws[VALUES : VALUES + ledger.shape[1]]
    if algorithm == _IP:
        place_paced_bids(pacer, values, ledger[BID])
        election = 0.0, 0.0, NOBODY
    else:
        row = MULTIPLIER if algorithm == _CP else PSEUDO_MULTIPLIER
        election = cp.elect_and_bid(
            pacer, row, values, ledger[REMAINING], draws[TIE_BREAK], ledger[BID]
        )
    return election


@rule
def learn(
    algorithm: int,
    pacer: FloatArray,
    ledger: FloatArray,
    election: Ranking,
    winner: float,
    price: float,
) -> None:
    if algorithm == _HP:
        hp.update(pacer, election, winner, price)
    else:
        update_multipliers(pacer, ledger[PAID])


@rule
def play_block(
    algorithm: int,
    whole: Market,
    pacers: FloatArray,
    lanes: int,
    block: FloatArray,
    first: int,
    auction: Auction,
) -> None:
    """Play the rounds whose draws are in `block`, whose lanes repeat if it has fewer."""
    for lane in range(0, lanes, WIDTH):
        market, pacer = pack_of(whole, lane), pack(pacers, lane)
        rounds = pack(block, lane % block.shape[2])
        for offset in range(len(rounds)):
            election = place_paced(algorithm, pacer, market.ledger, rounds[offset])
            winner, price = run_auction(market, rounds[offset], first + offset, auction)
            learn(algorithm, pacer, market.ledger, election, winner, price)


class _Batch(NamedTuple):
    """The arrays of `markets`, `pacers` and `readings` have a first axis: the policy."""

    sampler: SamplerState
    auction: Auction
    block: FloatArray
    lanes: int
    algorithms: IntArray
    markets: Market
    pacers: FloatArray
    readings: RunningMetrics


@rule
def _entry(stacked: FloatArray | None, at: int) -> FloatArray | None:
    return None if stacked is None else stacked[at]


@kernel
def _play(batch: _Batch, first: int, stops: IntArray, reads: bool) -> None:
    """In one call, since threads that keep coming back for the GIL hold each other up."""
    all_markets, read = batch.markets, batch.readings
    for stop in range(len(stops)):
        for start in range(stops[stop - 1] if stop else first, stops[stop], len(batch.block)):
            block = batch.block[: stops[stop] - start]
            draw_rounds(batch.sampler, start, block)
            for at in range(len(batch.algorithms)):
                market = Market(
                    all_markets.ledger[at],
                    all_markets.revenue[at],
                    _entry(all_markets.rival_ledger, at),
                    _entry(all_markets.rival_pacer, at),
                )
                algorithm, pacers = batch.algorithms[at], batch.pacers[at]
                play_block(algorithm, market, pacers, batch.lanes, block, start, batch.auction)
        for at in range(len(batch.algorithms) if reads else 0):
            own = read.pacing_gap[at], read.ran_out[at], read.totals[at]
            readings = RunningMetrics(read.rounds, read.lengths, read.counts, *own)
            update_metrics(readings, stop, all_markets.ledger[at], batch.pacers[at, MULTIPLIER])


class FastPath:
    """Several pacers on the same draws, each in a market of its own.

    `budgets` is (bidders, lanes). Entry i of `markets` and `pacers` belongs to `rules[i]`.
    """

    def __init__(
        self,
        scenario: Scenario,
        episodes: Episodes,
        budgets: FloatArray,
        rules: Sequence[str],
        pacers: Sequence[FloatArray],
    ) -> None:
        lanes, lengths = len(episodes), episode_lengths(scenario, episodes)
        sampler, count = Sampler(scenario).state_for(_one_period(episodes)), len(rules)
        opened = new_market(scenario, budgets, lengths)
        parts: Any = (None if one is None else padded(np.array([one] * count)) for one in opened)
        stacks = Market(*parts)
        blank = new_metrics(scenario.horizon, scenario.size, lengths)
        self._batch = _Batch(
            sampler,
            auction_of(scenario),
            padded(np.zeros((BLOCK_ROUNDS, sampler.rows.end, len(sampler.keys)))),
            lanes,
            np.array([*map(RULES.index, rules)], np.int64),
            stacks,
            padded(np.array(pacers)),
            blank._replace(
                **{name: np.array([getattr(blank, name)] * count) for name in _OWN_READINGS}
            ),
        )
        self._play = compile_for(_play, self._batch, 0, blank.rounds, False)
        self.markets = [
            without_padding(Market(ledger, revenue, None, None), lanes)
            for ledger, revenue in zip(stacks.ledger, stacks.revenue, strict=True)
        ]
        self.pacers, self.round = self._batch.pacers[..., :lanes], 0

    def play_until(self, last: int) -> None:
        self._play(self._batch, self.round, np.array([last], np.int64), False)
        self.round = last

    def play_whole(self) -> list[RunningMetrics]:
        """From the start to the end, with each pacer's readings."""
        read = self._batch.readings
        self._play(self._batch, 0, read.rounds, True)
        self.round = int(read.rounds[-1])
        return [
            read._replace(**{name: getattr(read, name)[at] for name in _OWN_READINGS})
            for at in range(len(self.markets))
        ]


def start_fast_path(
    scenario: Scenario, policies: Sequence[PacingPolicy], episodes: Episodes, budgets: FloatArray
) -> FastPath:
    setup = make_setup(scenario, options_of(policies[0]), budgets[: scenario.size].T, episodes)
    pacers = [policy._start(setup) for policy in policies]
    return FastPath(scenario, episodes, budgets, [policy.rule for policy in policies], pacers)


def _one_period(episodes: Episodes) -> Episodes:
    """A sweep plays the same episodes again and again, and need draw them only once."""
    for period in range(WIDTH, len(episodes), 2 * WIDTH):  # Only these sizes need no padding.
        if np.array_equal(episodes[period:], episodes[:-period]):
            return episodes[:period]
    return episodes
