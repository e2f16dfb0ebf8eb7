"""One round of the whole market.

Members are the bidders that the agents control. Outside bids are random, and have no budget.
Rivals, which few markets have, are scripted bidders who pace their own budgets.
"""

from typing import Any, NamedTuple

import numpy as np

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.core import rules
from copace.envs.core.pacing import place_paced_bids, start_pacer, update_multipliers
from copace.envs.core.rules import BID, EXPOSURE, NOBODY, OUTCOMES, PAID, STANDING, AuctionTerms
from copace.envs.jit.compiler import maximum, pack, padded, rule, where
from copace.envs.sampling.sampler import OUTSIDE, TIE_BREAK, VALUES, DrawLayout, draw_layout
from copace.envs.scenarios.scenario import Scenario


class Market(NamedTuple):
    """All that changes while a batch of episodes is played. The rivals' parts may be None."""

    ledger: FloatArray  # (LEDGER_ROWS, members, num_envs)
    revenue: FloatArray  # (1, num_envs): the platform's, so far
    rival_ledger: FloatArray | None  # (LEDGER_ROWS, rivals, num_envs)
    rival_pacer: FloatArray | None  # (PACER_ROWS, rivals, num_envs)


class Auction(NamedTuple):
    """What stays the same in every round."""

    terms: AuctionTerms
    rows: DrawLayout
    exposures: FloatArray | None  # None for one whole slot


class _Sale(NamedTuple):
    """One slot, as the bids stand when it is sold."""

    row: int  # of the ledger, where those bids are
    outside: float
    next_outside: float
    tie_break: float
    rivals_tie_break: float
    exposure: float
    further: bool  # Not the round's first slot.


def auction_of(scenario: Scenario, hard: bool = True, rotation: bool = False) -> Auction:
    """Return a scenario's auction. `hard` is whether budgets cut bids."""
    terms = AuctionTerms(float(scenario.reserve), scenario.auction == "first", hard, rotation)
    exposures = None if scenario.slots == (1,) else np.array(scenario.slots, float)
    return Auction(terms, draw_layout(scenario), exposures)


def new_market(scenario: Scenario, budgets: FloatArray, lengths: IntArray) -> Market:
    """Return the market before the first round, with its environments padded to whole packs.

    `budgets` is (bidders, num_envs), members first, and `lengths` is (num_envs,).
    """
    members_budgets = budgets[: scenario.size]
    rivals_budgets = budgets[scenario.size :]
    settings = [group.pacing for group in scenario.rivals for _ in range(group.count)]
    return Market(
        padded(rules.new_ledger(members_budgets)),
        padded(np.zeros((1, budgets.shape[1]))),
        padded(rules.new_ledger(rivals_budgets)) if settings else None,
        padded(start_pacer(settings, rivals_budgets, lengths)) if settings else None,
    )


def without_padding(market: Market, num_envs: int) -> Market:
    """Return views of the members' ledger and the revenue, for the real environments alone."""
    return market._replace(
        ledger=market.ledger[..., :num_envs], revenue=market.revenue[..., :num_envs]
    )


@rule
def pack_of(market: Market, first: int) -> Market:
    """Return the pack of the market's environments that starts at `first`."""
    return Market(
        pack(market.ledger, first),
        pack(market.revenue, first),
        pack(market.rival_ledger, first),
        pack(market.rival_pacer, first),
    )


@rule
def run_auction(
    market: Market, draws: FloatArray, round_index: int, auction: Auction
) -> tuple[float, float]:
    """Sell the round's slots to the bids in `ledger[BID]`.

    Returns the member with the best slot, or NOBODY, and that slot's exposure times its price.
    HP's update needs them.
    """
    ledger = market.ledger
    rows = auction.rows
    rules.take_bids(ledger, round_index, auction.terms.hard)
    _place_rivals_bids(market.rival_ledger, market.rival_pacer, draws[rows.rivals :], round_index)
    winner, price = _sell_slots(auction.exposures, market, draws, auction)
    _update_rivals(market.rival_ledger, market.rival_pacer)
    for member in range(rows.end - rows.outcomes):  # None, unless a replay has outcomes.
        ledger[OUTCOMES, member] += ledger[EXPOSURE, member] * draws[rows.outcomes + member]
    return winner, price


@rule
def _place_rivals_bids(
    ledger: FloatArray | None, pacer: Any, values: FloatArray, round_index: int
) -> None:
    if ledger is not None:
        place_paced_bids(pacer, values, ledger[BID])
        rules.take_bids(ledger, round_index, True)


@rule
def _update_rivals(ledger: FloatArray | None, pacer: Any) -> None:
    if ledger is not None:
        update_multipliers(pacer, ledger[PAID])


@rule
def _sell(market: Market, draws: FloatArray, sale: _Sale, auction: Auction) -> tuple[float, ...]:
    """Sell one slot. Return the member who won it, the rival who did, and a member's price."""
    ledger = market.ledger
    terms = auction.terms
    members_ranking = rules.rank(ledger[sale.row], sale.tie_break)
    top_rival, rival, rivals_price = _sell_to_rivals(
        market.rival_ledger, draws[auction.rows.rivals :], sale, terms, members_ranking[0]
    )
    winner, price = rules.clear(
        members_ranking, maximum(sale.outside, top_rival), terms, terms.rotation
    )
    rules.settle(ledger, draws[VALUES:], winner, price, sale.exposure, sale.further)

    # The platform is paid whoever wins. Each outside bid counts as a single bidder's.
    runner_up = maximum(
        maximum(members_ranking[0], top_rival), maximum(sale.next_outside, terms.reserve)
    )
    outside_price = sale.outside if terms.first_price else runner_up
    outside_price = where(sale.outside >= terms.reserve, outside_price, 0.0)
    others_price = where(rival == NOBODY, outside_price, rivals_price)
    market.revenue[0] += sale.exposure * where(winner == NOBODY, others_price, price)
    return winner, rival, price


@rule
def _sell_to_rivals(
    ledger: FloatArray | None,
    values: FloatArray,
    sale: _Sale,
    terms: AuctionTerms,
    members_top: float,
) -> tuple[float, float, float]:
    """Return the rivals' top bid, which of them wins, if any, and its price."""
    if ledger is None:
        return 0.0, NOBODY, 0.0
    rivals_ranking = rules.rank(ledger[sale.row], sale.rivals_tie_break)
    rival, price = rules.clear(rivals_ranking, maximum(sale.outside, members_top), terms, False)
    rival = where(
        rivals_ranking[0] > members_top, rival, NOBODY
    )  # A member wins a tie with a rival.
    rules.settle(ledger, values, rival, price, sale.exposure, sale.further)
    return rivals_ranking[0], rival, price


@rule
def _sell_slots(
    exposures: FloatArray | None, market: Market, draws: FloatArray, auction: Auction
) -> tuple[float, float]:
    """Sell the slots from the best down, each among the bids that have not yet won."""
    tie_break = rivals_tie_break = draws[TIE_BREAK]
    if exposures is None:
        sale = _Sale(BID, draws[OUTSIDE], 0.0, tie_break, tie_break, 1.0, False)
        winner, _, price = _sell(market, draws, sale, auction)
        return winner, price
    _copy_standing_bids(market.ledger, auction.terms.rotation, tie_break)
    _copy_standing_bids(market.rival_ledger, False, tie_break)
    zero = 0.0 * tie_break  # Packed, like the amounts that will replace it.
    outside_wins = zero  # How many slots have gone to outside bids.
    best_placed = zero + NOBODY
    owed = zero
    for slot in range(len(exposures)):
        outside = draws[OUTSIDE]
        next_outside = zero
        for place in range(1, len(exposures)):
            lower = draws[auction.rows.lower_outside + place - 1]
            outside = where(outside_wins == place, lower, outside)
            next_outside = where(outside_wins == place - 1, lower, next_outside)
        exposure = exposures[slot]
        winner, rival, price = _sell(
            market,
            draws,
            _Sale(STANDING, outside, next_outside, tie_break, rivals_tie_break, exposure, slot > 0),
            auction,
        )
        owed = where(best_placed == NOBODY, exposure * price, owed)
        best_placed = where(best_placed == NOBODY, winner, best_placed)
        outside_wins += rules.one_if((winner == NOBODY) & (rival == NOBODY))
        tie_break = _withdraw(market.ledger, winner, tie_break)
        rivals_tie_break = _withdraw(market.rival_ledger, rival, rivals_tie_break)
    return best_placed, owed


@rule
def _copy_standing_bids(ledger: FloatArray | None, leader_only: bool, tie_break: float) -> None:
    if ledger is not None:
        leader = rules.rank(ledger[BID], tie_break)[2]
        for bidder in range(ledger.shape[1]):
            bid = ledger[BID, bidder]
            ledger[STANDING, bidder] = where(leader == bidder, bid, 0.0) if leader_only else bid


@rule
def _withdraw(ledger: FloatArray | None, winner: float, tie_break: float) -> float:
    return tie_break if ledger is None else rules.withdraw(ledger[STANDING], winner, tie_break)
