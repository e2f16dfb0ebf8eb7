"""A seat's steps in compiled code, where IP, CP or HP plays the other members."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from copace.baselines.pacing.base import PacingPolicy
from copace.baselines.pacing.fast_path import RULES, learn, place_paced
from copace.envs.arrays import FloatArray
from copace.envs.core.actions import Bidding
from copace.envs.core.engine import Engine
from copace.envs.core.market import pack_of, run_auction
from copace.envs.core.rules import BID, EXPOSURE, NOBODY, PAID
from copace.envs.core.stepping import EngineState, add_round, open_step, place_bids
from copace.envs.jit.compiler import compile_for, kernel
from copace.envs.jit.simd import WIDTH, pack, padded, where
from copace.envs.sampling.sampler import VALUES


class _Others(NamedTuple):
    algorithm: int
    pacers: FloatArray
    seat: int
    bidding: Bidding  # the seat's
    own_bids: FloatArray  # (1, lanes), working space


@kernel
def _play(
    others: _Others,
    game: EngineState,
    actions: FloatArray,
    opening: int,
    first: int,
    last: int,
    block_start: int,
    info: FloatArray,
) -> bool:
    seat, lanes = others.seat, actions.shape[1]
    if first == opening:
        open_step(game.market.ledger, info)
    for now in range(first, last):
        whole = game.block[now - block_start]
        own_value = whole[VALUES + seat]
        place_bids(others.bidding, actions[seat], own_value, now, game.lengths, others.own_bids[0])
        for lane in range(0, lanes, WIDTH):
            market, draws, pacer = (
                pack_of(game.market, lane),
                pack(whole, lane),
                pack(others.pacers, lane),
            )
            ledger, value = market.ledger, draws[VALUES + seat]
            draws[VALUES + seat] = 0.0  # The others are not shown it.
            election = place_paced(others.algorithm, pacer, ledger, draws)
            draws[VALUES + seat], ledger[BID, seat] = value, pack(others.own_bids, lane)[0]
            run_auction(market, draws, now, game.auction)
            leader, paid = election[2], 0.0 * value
            won = paid
            for member in range(ledger.shape[1]):
                paid = where(leader == member, ledger[PAID, member], paid)
                won = where(leader == member, ledger[EXPOSURE, member], won)
            learn(others.algorithm, pacer, ledger, election, where(won > 0, leader, NOBODY), paid)
        add_round(game, whole, info)
    return True


class PacedOthers:
    """Make one after each reset of the engine and of the policy."""

    def __init__(self, policy: PacingPolicy, engine: Engine, seat: int, bidding: Bidding) -> None:
        assert policy._pacer is not None
        own_bids = padded(np.zeros((1, len(engine.episodes))))
        self._others = _Others(
            RULES.index(policy.rule), padded(policy._pacer), seat, bidding, own_bids
        )
        self._engine, self._actions = engine, np.zeros((engine.members, len(engine.episodes)))
        self._compiled: Callable[..., bool] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": None}

    def play(self, amounts: FloatArray, rounds: int) -> None:
        """`amounts` is the seat's decoded actions, shaped (episodes,)."""
        self._actions[self._others.seat] = amounts
        until = self._engine.require_running() + rounds
        self._engine.play_by_member(self._actions, until, self._kernel)

    def _kernel(self, *arguments: Any) -> bool:
        self._compiled = self._compiled or compile_for(_play, self._others, *arguments)
        return self._compiled(self._others, *arguments)
