"""One round of the whole market: the members, the outside bid, and any rivals who pace."""

from typing import NamedTuple

import numpy as np

from copace.envs import rules
from copace.envs.compiled import Floats, kernel, larger
from copace.envs.draws import OUTSIDE, TIE_BREAK, VALUES
from copace.envs.pacing import place_paced_bids, start_pacer, update_multipliers
from copace.envs.rules import BID, NOBODY, OUTSIDE_BID, PAID, PRICE, REVENUE, TOP, WINNER
from copace.envs.scenario import Scenario


class Market(NamedTuple):
    """Everything that changes while a batch of episodes is played."""

    books: Floats  # (BOOK_ROWS, members, lanes)
    auction: Floats  # (AUCTION_ROWS, lanes)
    rival_books: Floats  # (BOOK_ROWS, rivals, lanes)
    rival_auction: Floats  # (AUCTION_ROWS, lanes)
    rival_pacer: Floats  # (PACER_ROWS, rivals, lanes)


def open_market(scenario: Scenario, budgets: Floats) -> Market:
    """`budgets` is (bidders, lanes), members first."""
    own, theirs = budgets[: scenario.size], budgets[scenario.size :]
    settings = [group.pacing for group in scenario.rivals for _ in range(group.count)]
    return Market(
        rules.open_books(own),
        np.zeros((rules.AUCTION_ROWS, budgets.shape[1])),
        rules.open_books(theirs),
        np.zeros((rules.AUCTION_ROWS, budgets.shape[1])),
        start_pacer(settings, theirs, scenario.horizon),
    )


@kernel
def close_round(
    market: Market, draws: Floats, round_index: int, reserve: float, rotation: bool
) -> None:
    """Auction the slot, once the members' bids have been taken."""
    books, auction = market.books, market.auction
    first_rival = VALUES + books.shape[1]
    has_rivals = len(draws) > first_rival
    if has_rivals:
        place_paced_bids(market.rival_pacer, draws[first_rival:], market.rival_books[BID])
        rules.take_bids(
            market.rival_books, draws[TIE_BREAK], round_index, True, market.rival_auction
        )
    outside, top_rival = draws[OUTSIDE], market.rival_auction[TOP]
    for lane in range(len(outside)):
        auction[OUTSIDE_BID, lane] = larger(outside[lane], top_rival[lane])
    rules.clear(auction, reserve, rotation)
    rules.settle(books, draws[VALUES:first_rival], auction)

    if has_rivals:
        _settle_rivals(market, outside, draws[first_rival:], reserve)
    _collect_revenue(market, outside, reserve, has_rivals)


@kernel
def _settle_rivals(market: Market, outside: Floats, values: Floats, reserve: float) -> None:
    """To the rivals, the coalition's top bid is one more outside bid."""
    ours, theirs = market.auction, market.rival_auction
    for lane in range(len(outside)):
        theirs[OUTSIDE_BID, lane] = larger(outside[lane], ours[TOP, lane])
    rules.clear(theirs, reserve, False)
    for lane in range(len(outside)):
        if ours[WINNER, lane] != NOBODY:  # A member wins a tie with a rival.
            theirs[WINNER, lane] = NOBODY
    rules.settle(market.rival_books, values, theirs)
    update_multipliers(market.rival_pacer, market.rival_books[PAID])


@kernel
def _collect_revenue(market: Market, outside: Floats, reserve: float, has_rivals: bool) -> None:
    """The platform is paid whoever wins. The outside bid counts as a single bidder's."""
    ours, theirs = market.auction, market.rival_auction
    for lane in range(len(outside)):
        runner_up = larger(larger(ours[TOP, lane], theirs[TOP, lane]), reserve)
        our_price, their_price = ours[PRICE, lane], theirs[PRICE, lane]
        price = runner_up if outside[lane] >= reserve else 0.0
        price = their_price if has_rivals & (theirs[WINNER, lane] != NOBODY) else price
        ours[REVENUE, lane] += our_price if ours[WINNER, lane] != NOBODY else price
