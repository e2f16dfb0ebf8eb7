"""A seat's steps in compiled code, where IP, CP or HP plays the other members."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from copace.baselines.fast_path import RULES, learn, place_paced
from copace.baselines.paced import Paced
from copace.envs.arrays import Floats
from copace.envs.core.actions import Bidding
from copace.envs.core.compiled import compile_for, kernel
from copace.envs.core.draws import VALUES
from copace.envs.core.engine import Engine
from copace.envs.core.market import hold_auction, pack_of
from copace.envs.core.packs import WIDTH, pack, padded, where
from copace.envs.core.rules import BID, EXPOSURE, NOBODY, PAID
from copace.envs.core.stepping import Game, add_round, open_step, place_bids


class _Others(NamedTuple):
    algorithm: int
    pacers: Floats
    seat: int
    bidding: Bidding  # the seat's
    own_bids: Floats  # (1, lanes), working space


@kernel
def _play(
    others: _Others,
    game: Game,
    actions: Floats,
    opening: int,
    first: int,
    last: int,
    block_start: int,
    info: Floats,
) -> bool:
    seat, lanes = others.seat, actions.shape[1]
    if first == opening:
        open_step(game.market.books, info)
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
            books, value = market.books, draws[VALUES + seat]
            draws[VALUES + seat] = 0.0  # The others are not shown it.
            election = place_paced(others.algorithm, pacer, books, draws)
            draws[VALUES + seat], books[BID, seat] = value, pack(others.own_bids, lane)[0]
            hold_auction(market, draws, now, game.auction)
            leader, paid = election[2], 0.0 * value
            won = paid
            for member in range(books.shape[1]):
                paid = where(leader == member, books[PAID, member], paid)
                won = where(leader == member, books[EXPOSURE, member], won)
            learn(others.algorithm, pacer, books, election, where(won > 0, leader, NOBODY), paid)
        add_round(game, whole, info)
    return True


class PacedOthers:
    """Make one after each reset of the engine and of the policy."""

    def __init__(self, policy: Paced, engine: Engine, seat: int, bidding: Bidding) -> None:
        assert policy._pacer is not None
        own_bids = padded(np.zeros((1, len(engine.episodes))))
        self._others = _Others(
            RULES.index(policy.rule), padded(policy._pacer), seat, bidding, own_bids
        )
        self._engine, self._actions = engine, np.zeros((engine.members, len(engine.episodes)))
        self._compiled: Callable[..., bool] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": None}

    def play(self, amounts: Floats, rounds: int) -> None:
        """`amounts` is the seat's decoded actions, shaped (episodes,)."""
        self._actions[self._others.seat] = amounts
        until = self._engine.require_running() + rounds
        self._engine.play_by_member(self._actions, until, self._kernel)

    def _kernel(self, *arguments: Any) -> bool:
        self._compiled = self._compiled or compile_for(_play, self._others, *arguments)
        return self._compiled(self._others, *arguments)
