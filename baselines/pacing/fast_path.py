"""Whole episodes of IP, CP and HP in compiled code, through the environment's own rules."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from copace.agents.policy import Policy, make_setup, options_of
from copace.baselines.pacing import cp, hp
from copace.baselines.pacing.adaptive import Adaptive
from copace.baselines.pacing.at_equilibrium import EquilibriumCP, EquilibriumHP, EquilibriumIP
from copace.baselines.pacing.base import PacingPolicy
from copace.baselines.pacing.ip import IP
from copace.baselines.unchanged import is_as_written, is_unchanged
from copace.envs.arrays import Episodes, FloatArray, IntArray
from copace.envs.coalition.metrics import RunningMetrics, measure, new_metrics, update_metrics
from copace.envs.core.market import (
    Auction,
    Market,
    auction_of,
    new_market,
    pack_of,
    run_auction,
    without_padding,
)
from copace.envs.core.pacing import (
    MULTIPLIER,
    PSEUDO_MULTIPLIER,
    place_paced_bids,
    update_multipliers,
)
from copace.envs.core.rules import BID, NOBODY, PAID, REMAINING, Ranking
from copace.envs.game import Game, game_of
from copace.envs.jit.compiler import WIDTH, compile_for, kernel, pack, padded, rule
from copace.envs.jit.threads import map_batches
from copace.envs.results import Results, join_batches
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import episode_lengths
from copace.envs.sampling.sampler import TIE_BREAK, VALUES, Sampler, SamplerState, draw_rounds
from copace.envs.scenarios.scenario import Scenario

RULES = ("ip", "cp", "hp")
_IP, _CP, _HP = range(len(RULES))
BLOCK_ROUNDS = 80  # Rounds that are drawn at a time, and then played by every policy.
_METRICS_BY_POLICY = ("pacing_gap", "ran_out", "totals")  # The other fields are shared.
_COMPILED_CLASSES = (IP, cp.CP, hp.HP, EquilibriumIP, EquilibriumCP, EquilibriumHP)
# Instance attributes that change no behaviour which the fast path would miss.
_STATE_ATTRIBUTES = {"label", "_settings", "_scenario", "_pacer", "_elections"}


def fits_fast_path(policy: Policy) -> TypeGuard[PacingPolicy]:
    """Return whether the compiled code plays exactly as this policy would.

    That holds only for our own classes, unchanged. A subclass or a patch is played step by step.
    """
    kind = type(policy)
    return (
        kind in _COMPILED_CLASSES
        and is_unchanged(kind)
        and vars(policy).keys() <= _STATE_ATTRIBUTES
    )


def play_adaptive(policy: Policy, game: Game, episodes: Episodes) -> Results | None:
    """Play `Adaptive` in compiled code, if this is that class, unchanged, and it has every seat."""
    if type(policy) is not Adaptive or game.seats or not is_as_written(policy):
        return None
    return policy._play_whole(game, episodes)


@rule
def place_paced(
    algorithm: int, pacer: FloatArray, ledger: FloatArray, draws: FloatArray
) -> Ranking:
    """Write one round's bids in the ledger, and return the election."""
    values = draws[VALUES : VALUES + ledger.shape[1]]
    if algorithm == _IP:
        place_paced_bids(pacer, values, ledger[BID])
        election = (0.0, 0.0, NOBODY)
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
    """Update the multipliers by one round's result."""
    if algorithm == _HP:
        hp.update(pacer, election, winner, price)
    else:
        update_multipliers(pacer, ledger[PAID])


@rule
def play_block(
    algorithm: int,
    markets: Market,
    pacers: FloatArray,
    num_episodes: int,
    block: FloatArray,
    first_round: int,
    auction: Auction,
) -> None:
    """Play one policy through a block of draws, WIDTH episodes at a time.

    `block` is (rounds, rows, episodes). If it has fewer episodes than are played, they repeat.
    """
    for first_episode in range(0, num_episodes, WIDTH):
        market = pack_of(markets, first_episode)
        pacer = pack(pacers, first_episode)
        draws = pack(block, first_episode % block.shape[2])
        for offset in range(len(draws)):
            election = place_paced(algorithm, pacer, market.ledger, draws[offset])
            winner, price = run_auction(market, draws[offset], first_round + offset, auction)
            learn(algorithm, pacer, market.ledger, election, winner, price)


class _Batch(NamedTuple):
    """The kernel's state. The first axis of `markets`, `pacers` and `metrics` is the policy."""

    sampler: SamplerState
    auction: Auction
    block: FloatArray
    num_episodes: int
    algorithms: IntArray
    markets: Market
    pacers: FloatArray
    metrics: RunningMetrics


@rule
def _entry(stacked: FloatArray | None, index: int) -> FloatArray | None:
    return None if stacked is None else stacked[index]


@kernel
def _play(batch: _Batch, first_round: int, stops: IntArray, keeps_metrics: bool) -> None:
    """Play up to each of `stops` in turn, and update the metrics there if they are kept.

    It is one call, because threads that keep coming back for the GIL hold each other up.
    """
    markets = batch.markets
    metrics = batch.metrics
    for stop_index in range(len(stops)):
        previous_stop = stops[stop_index - 1] if stop_index else first_round
        for start in range(previous_stop, stops[stop_index], len(batch.block)):
            block = batch.block[: stops[stop_index] - start]
            draw_rounds(batch.sampler, start, block)
            for policy in range(len(batch.algorithms)):
                market = Market(
                    markets.ledger[policy],
                    markets.revenue[policy],
                    _entry(markets.rival_ledger, policy),
                    _entry(markets.rival_pacer, policy),
                )
                algorithm = batch.algorithms[policy]
                pacers = batch.pacers[policy]
                play_block(
                    algorithm, market, pacers, batch.num_episodes, block, start, batch.auction
                )
        if not keeps_metrics:
            continue
        for policy in range(len(batch.algorithms)):
            policy_metrics = RunningMetrics(
                metrics.rounds,
                metrics.lengths,
                metrics.counts,
                metrics.pacing_gap[policy],
                metrics.ran_out[policy],
                metrics.totals[policy],
            )
            multipliers = batch.pacers[policy, MULTIPLIER]
            update_metrics(policy_metrics, stop_index, markets.ledger[policy], multipliers)


class FastPath:
    """Several pacing policies on the same draws, each in a market of its own.

    Args:
        scenario: The market.
        episodes: Which episodes to play.
        budgets: Shaped (bidders, episodes).
        rules: Each policy's algorithm, from `RULES`.
        pacers: Each policy's state, from `start_pacer`.

    Attributes:
        markets: Each policy's market, whose ledger holds the totals so far.
        pacers: Each policy's present state, shaped (policies, PACER_ROWS, members, episodes).
        round: The number of rounds that have been played.
    """

    def __init__(
        self,
        scenario: Scenario,
        episodes: Episodes,
        budgets: FloatArray,
        rules: Sequence[str],
        pacers: Sequence[FloatArray],
    ) -> None:
        def for_each_policy(array: FloatArray) -> FloatArray:
            return np.array([array] * len(rules))

        lengths = episode_lengths(scenario, episodes)
        sampler = Sampler(scenario).state_for(_without_repeats(episodes))
        market = new_market(scenario, budgets, lengths)
        parts: Any = [None if part is None else padded(for_each_policy(part)) for part in market]
        markets = Market(*parts)
        metrics = new_metrics(scenario.horizon, scenario.size, lengths)
        by_policy: Any = {
            name: for_each_policy(getattr(metrics, name)) for name in _METRICS_BY_POLICY
        }
        self._batch = _Batch(
            sampler=sampler,
            auction=auction_of(scenario),
            block=padded(np.zeros((BLOCK_ROUNDS, sampler.rows.end, len(sampler.keys)))),
            num_episodes=len(episodes),
            algorithms=np.array([RULES.index(name) for name in rules], np.int64),
            markets=markets,
            pacers=padded(np.array(pacers)),
            metrics=metrics._replace(**by_policy),
        )
        self._play = compile_for(_play, self._batch, 0, metrics.rounds, False)
        self.markets = [
            without_padding(Market(ledger, revenue, None, None), len(episodes))
            for ledger, revenue in zip(markets.ledger, markets.revenue, strict=True)
        ]
        self.pacers = self._batch.pacers[..., : len(episodes)]
        self.round = 0

    def play_until(self, last: int) -> None:
        """Play on until `last` rounds are done, with no metrics."""
        self._play(self._batch, self.round, np.array([last], np.int64), False)
        self.round = last

    def play_whole(self) -> list[RunningMetrics]:
        """Play from the first round to the last, and return each policy's metrics."""
        metrics = self._batch.metrics
        self._play(self._batch, 0, metrics.rounds, True)
        self.round = int(metrics.rounds[-1])
        return [
            metrics._replace(
                **{name: getattr(metrics, name)[policy] for name in _METRICS_BY_POLICY}
            )
            for policy in range(len(self.markets))
        ]


def start_fast_path(
    scenario: Scenario, policies: Sequence[PacingPolicy], episodes: Episodes, budgets: FloatArray
) -> FastPath:
    """Return a fast path for policies that fit it. `budgets` is (bidders, episodes)."""
    setup = make_setup(
        game_of(scenario), options_of(policies[0]), episodes, budgets[: scenario.size].T
    )
    pacers = [policy._start(setup) for policy in policies]
    return FastPath(scenario, episodes, budgets, [policy.rule for policy in policies], pacers)


def play_compiled(
    scenario: Scenario, policies: Sequence[PacingPolicy], episodes: Episodes, threads: int | None
) -> list[Results]:
    """Play policies that fit the fast path in one compiled loop, which shares each draw."""

    def play_batch(part: slice) -> list[Results]:
        budgets = draw_budgets(scenario, episodes[part])
        run = start_fast_path(scenario, policies, episodes[part], budgets)
        return [
            measure(scenario, market, running.lengths, scenario.horizon, running)
            for market, running in zip(run.markets, run.play_whole(), strict=True)
        ]

    by_batch = map_batches(play_batch, len(episodes), threads)
    return [join_batches(batches) for batches in zip(*by_batch, strict=True)]


def _without_repeats(episodes: Episodes) -> Episodes:
    """Return one period of episodes that repeat, as a sweep's do, so that it is drawn only once."""
    for period in range(WIDTH, len(episodes), 2 * WIDTH):  # Only these sizes need no padding.
        if np.array_equal(episodes[period:], episodes[:-period]):
            return episodes[:period]
    return episodes
