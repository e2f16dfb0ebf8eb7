"""One round of the whole market: the members, the outside bid, and any rivals who pace."""

from typing import NamedTuple

import numpy as np

from copace.envs.arrays import Floats
from copace.envs.core import rules
from copace.envs.core.compiled import larger, rule
from copace.envs.core.draws import OUTSIDE, TIE_BREAK, VALUES
from copace.envs.core.pacing import place_paced_bids, start_pacer, update_multipliers
from copace.envs.core.packs import pack, padded, where
from copace.envs.core.rules import BID, NOBODY, PAID
from copace.envs.scenarios.scenario import Scenario

WINNER, REVENUE = range(2)  # Rows of the platform's record. REVENUE is a running total.


class Market(NamedTuple):
    """Everything that changes while a batch of episodes is played."""

    books: Floats  # (BOOK_ROWS, members, lanes)
    platform: Floats  # (2, lanes)
    rival_books: Floats  # (BOOK_ROWS, rivals, lanes)
    rival_pacer: Floats  # (PACER_ROWS, rivals, lanes)


def open_market(scenario: Scenario, budgets: Floats) -> Market:
    """`budgets` is (bidders, lanes), members first. The lanes are padded to whole packs."""
    own, theirs = budgets[: scenario.size], budgets[scenario.size :]
    settings = [group.pacing for group in scenario.rivals for _ in range(group.count)]
    return Market(
        padded(rules.open_books(own)),
        padded(np.zeros((2, budgets.shape[1]))),
        padded(rules.open_books(theirs)),
        padded(start_pacer(settings, theirs, scenario.horizon)),
    )


def without_padding(market: Market, lanes: int) -> Market:
    return Market(*(part[..., :lanes] for part in market))


@rule
def pack_of(market: Market, first: int) -> Market:
    books, platform, rival_books, rival_pacer = market
    return Market(
        pack(books, first),
        pack(platform, first),
        pack(rival_books, first),
        pack(rival_pacer, first),
    )


@rule
def hold_auction(
    market: Market, draws: Floats, round_index: int, reserve: float, hard: bool, rotation: bool
) -> tuple[float, float]:
    """Auction the slot to the bids in `books[BID]`. Returns the member who won, and the price."""
    books, outside, first_rival = market.books, draws[OUTSIDE], VALUES + market.books.shape[1]
    rules.take_bids(books, round_index, hard)
    ours = rules.rank(books[BID], draws[TIE_BREAK])
    top_rival, rivals_price = 0.0, NOBODY
    if len(draws) > first_rival:
        top_rival, rivals_price = _play_rivals(market, draws, round_index, reserve, ours[0])
    winner, price = rules.clear(ours, larger(outside, top_rival), reserve, rotation)
    rules.settle(books, draws[VALUES:first_rival], winner, price)

    # The platform is paid whoever wins. The outside bid counts as a single bidder's.
    runner_up = larger(larger(ours[0], top_rival), reserve)
    others_price = where(rivals_price >= 0, rivals_price, where(outside >= reserve, runner_up, 0.0))
    market.platform[REVENUE] += where(winner == NOBODY, others_price, price)
    market.platform[WINNER] = winner
    return winner, price


@rule
def _play_rivals(
    market: Market, draws: Floats, round_index: int, reserve: float, our_top: float
) -> tuple[float, float]:
    """Their top bid, and the price if one of them wins, or else NOBODY."""
    books, values = market.rival_books, draws[VALUES + market.books.shape[1] :]
    place_paced_bids(market.rival_pacer, values, books[BID])
    rules.take_bids(books, round_index, True)
    theirs = rules.rank(books[BID], draws[TIE_BREAK])
    winner, price = rules.clear(theirs, larger(draws[OUTSIDE], our_top), reserve, False)
    winner = where(theirs[0] > our_top, winner, NOBODY)  # A member wins a tie with a rival.
    rules.settle(books, values, winner, price)
    update_multipliers(market.rival_pacer, books[PAID])
    return theirs[0], where(winner == NOBODY, NOBODY, price)
