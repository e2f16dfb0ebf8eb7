"""What happened in rounds that were played: who bought each slot, and whose bid set its price.

The ledger keeps only the members' side. The rest is read off the ranking of all bids, so that
playing a round costs nothing extra. `render`, `Comparison.rounds` and the viewer all use this.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.core.rules import BID, EXPOSURE, PAID, REMAINING
from copace.envs.sampling.sampler import OUTSIDE, VALUES, draw_layout

if TYPE_CHECKING:
    from copace.envs.coalition.engine import CoalitionEngine

# Who bought a slot, if no member did.
UNSOLD = -1
OUTSIDE_BUYER = -2
RIVAL_BUYER = -3
_KEPT_ROWS = max(BID, PAID, EXPOSURE, REMAINING) + 1


class Rounds(NamedTuple):
    """Consecutive rounds of one episode. The first axis of every array is the round."""

    first: int  # The number of the first, counted from 0.
    # Shaped (rounds, members).
    values: FloatArray
    bids: FloatArray  # After any cut to the remaining budget.
    paid: FloatArray
    exposure: FloatArray  # Of the slot that the member won, or 0.
    remaining: FloatArray
    heard: IntArray | None  # The symbol that the member sent in the step before, or -1.
    sent: IntArray | None  # The symbol that it sent with this bid.
    # Shaped (rounds, slots), from the best slot or the highest bid down.
    outside: FloatArray
    competing: FloatArray  # The highest bids that are no member's: outside bids and rivals'.
    buyers: IntArray  # A member's index, UNSOLD, OUTSIDE_BUYER or RIVAL_BUYER.
    prices: FloatArray  # The buyer pays this times the slot's exposure. 0 if unsold.
    markups: FloatArray  # The part of a member's price that is due to another member's bid.
    setters: IntArray  # That other member, or -1.


class RoundLog:
    """Collects consecutive rounds of one of an engine's environments, as they are played."""

    def __init__(self, engine: CoalitionEngine, capacity: int, env: int = 0) -> None:
        self._engine = engine
        self._env = env
        self._count = 0
        self._ledger = engine.market.ledger[:_KEPT_ROWS, :, env]
        rival_ledger = engine.market.rival_ledger
        self._rival_bids = np.empty(0) if rival_ledger is None else rival_ledger[BID, :, env]
        self._ledger_log = np.empty((capacity, *self._ledger.shape))
        self._rival_log = np.empty((capacity, len(self._rival_bids)))
        self._symbol_log = np.empty((capacity, 2, engine.members), np.int64)
        self._has_messages = bool(engine.options.messages)

    def __len__(self) -> int:
        return self._count

    def add(self) -> None:
        """Keep the round that was just played."""
        self._ledger_log[self._count] = self._ledger
        if len(self._rival_bids):
            self._rival_log[self._count] = self._rival_bids
        if self._has_messages:
            self._symbol_log[self._count] = self._engine.symbols()[:, self._env]
        self._count += 1

    def take(self) -> Rounds:
        """Return the rounds that are kept, and empty the log. The last must be the latest."""
        engine = self._engine
        count = self._count
        self._count = 0
        first = engine.require_started() - count
        draws = engine.draws(first, count)[..., self._env]
        rows = draw_layout(engine.scenario)
        outside = np.column_stack([draws[:, OUTSIDE], draws[:, rows.lower_outside : rows.outcomes]])
        ledgers = self._ledger_log[:count].copy()
        symbols = self._symbol_log[:count].copy()
        rival_bids = self._rival_log[:count]
        return Rounds(
            first=first,
            values=draws[:, VALUES : rows.rivals],
            bids=ledgers[:, BID],
            paid=ledgers[:, PAID],
            exposure=ledgers[:, EXPOSURE],
            remaining=ledgers[:, REMAINING],
            heard=symbols[:, 0] if self._has_messages else None,
            sent=symbols[:, 1] if self._has_messages else None,
            outside=outside,
            **_read_sales(engine, ledgers, rival_bids, outside),
        )


def latest_round(engine: CoalitionEngine, env: int = 0) -> Rounds | None:
    """Return the round that one environment has just played, or None before the first."""
    if not engine.require_started():
        return None
    log = RoundLog(engine, 1, env)
    log.add()
    return log.take()


def _read_sales(
    engine: CoalitionEngine, ledgers: FloatArray, rival_bids: FloatArray, outside: FloatArray
) -> dict[str, np.ndarray]:
    """Return the last five fields of `Rounds`."""
    scenario = engine.scenario
    num_rounds, num_slots = outside.shape
    bids = ledgers[:, BID]
    # Among equal bids, members come first, and then rivals. Of tied members, the one with the
    # better slot has more exposure, or else has paid no less.
    members = np.lexsort((-ledgers[:, PAID], -ledgers[:, EXPOSURE], -bids))
    members = members[:, : 1 if engine.options.rotation else num_slots + 1]
    other_bids = np.hstack([rival_bids, outside])
    other_buyers = np.repeat([RIVAL_BUYER, OUTSIDE_BUYER], [rival_bids.shape[1], num_slots])
    all_bids = np.hstack([np.take_along_axis(bids, members, axis=1), other_bids])
    all_buyers = np.hstack([members, np.tile(other_buyers, (num_rounds, 1))])
    order = np.argsort(-all_bids, axis=1, kind="stable")[:, : num_slots + 1]
    ranked_bids = np.take_along_axis(all_bids, order, axis=1)
    ranked_buyers = np.take_along_axis(all_buyers, order, axis=1)

    winning_bids = ranked_bids[:, :-1]
    is_sold = (winning_bids > 0) & (winning_bids >= scenario.reserve)
    buyers = np.where(is_sold, ranked_buyers[:, :-1], UNSOLD)
    competing = -np.sort(-other_bids, axis=1)[:, :num_slots]
    if scenario.auction == "first":
        prices = np.where(is_sold, winning_bids, 0.0)
        markups = np.zeros(prices.shape)
    else:
        prices = np.where(is_sold, np.maximum(ranked_bids[:, 1:], scenario.reserve), 0.0)
        # But for the members below it, the best competing bid that is left would set the price.
        competitors_above = np.minimum(np.cumsum(buyers < 0, axis=1), num_slots - 1)
        floor = np.take_along_axis(competing, competitors_above, axis=1)
        markups = np.where(buyers >= 0, prices - np.maximum(floor, scenario.reserve), 0.0)
    return {
        "competing": competing,
        "buyers": buyers,
        "prices": prices,
        "markups": markups,
        "setters": np.where(markups > 0, ranked_buyers[:, 1:], -1),
    }
