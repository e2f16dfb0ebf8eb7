"""The rules of one auction. Every environment form and the fast path call these and no others.

Each function works on a batch of episodes (lanes), with the lanes as the inner, branch-free loop.
A change in behaviour here needs a new version in the registry IDs.
"""

import numpy as np

from copace.envs.compiled import Floats, kernel, larger, smaller

# Rows of the books, shaped (BOOK_ROWS, bidders, lanes). BID and PAID are of the latest round.
BOOK_ROWS = 13
BID, PAID, BUDGET, REMAINING, SPEND, VALUE, WINS, BIDS_MADE, BIDS_CUT, RAN_OUT = range(10)
_GRAIN, _PER_GRAIN = 10, 11  # The budget's last binary digit, and its inverse.
_SURELY_LEFT = 12

# Rows of the latest auction, shaped (AUCTION_ROWS, lanes). REVENUE is a running total.
AUCTION_ROWS = 7
TOP, SECOND, LEADER, OUTSIDE_BID, WINNER, PRICE, REVENUE = range(AUCTION_ROWS)
NOBODY = -1.0


def open_books(budgets: Floats) -> Floats:
    books = np.zeros((BOOK_ROWS, *budgets.shape))
    books[BUDGET] = books[REMAINING] = books[_SURELY_LEFT] = budgets
    books[RAN_OUT] = np.inf
    books[_GRAIN] = np.maximum(np.spacing(budgets), 2.0**-900)
    books[_PER_GRAIN] = 1 / books[_GRAIN]
    return books


@kernel
def affordable(bid: float, remaining_budget: float) -> float:
    return smaller(bid, remaining_budget)


@kernel
def _limit(
    books: Floats, bidder: int, lane: int, bid: float, round_index: int, hard: bool
) -> float:
    """Note a bid that reaches the remaining budget and, if that is hard, cut the bid down to it."""
    left = books[REMAINING, bidder, lane]
    ran_out = books[RAN_OUT, bidder, lane]
    books[RAN_OUT, bidder, lane] = smaller(
        ran_out, round_index if (bid >= left) & (bid > 0) else np.inf
    )
    books[BIDS_CUT, bidder, lane] += 1.0 if hard & (bid > left) else 0.0
    return affordable(bid, left) if hard else bid


@kernel
def take_bids(
    books: Floats, tie_break: Floats, round_index: int, hard: bool, auction: Floats
) -> None:
    """Limit and rank the bids in `books[BID]`."""
    for bidder in range(books.shape[1]):
        bids, remaining, made = (
            books[BID, bidder],
            books[REMAINING, bidder],
            books[BIDS_MADE, bidder],
        )
        at_limit = False
        for lane in range(len(bids)):
            made[lane] += 1.0 if bids[lane] > 0 else 0.0
            at_limit |= bids[lane] >= remaining[lane]
        if at_limit:
            for lane in range(len(bids)):
                bids[lane] = _limit(books, bidder, lane, bids[lane], round_index, hard)
    rank(books[BID], tie_break, auction)


@kernel
def take_sole_bid(
    books: Floats, bidder: int, lane: int, bid: float, round_index: int, auction: Floats
) -> None:
    """What `take_bids` comes to under a hard budget when all other bidders abstain."""
    books[BIDS_MADE, bidder, lane] += 1.0 if bid > 0 else 0.0
    if bid >= books[REMAINING, bidder, lane]:
        bid = _limit(books, bidder, lane, bid, round_index, True)
    auction[TOP, lane] = bid
    auction[LEADER, lane] = bidder if bid > 0 else NOBODY


@kernel
def start_ranking(auction: Floats) -> None:
    for lane in range(auction.shape[1]):
        auction[TOP, lane], auction[SECOND, lane], auction[LEADER, lane] = 0.0, 0.0, NOBODY


@kernel
def enter_bid(auction: Floats, bidder: int, lane: int, bid: float) -> None:
    """Enter bidders in order. A zero bid never leads: it abstains."""
    best = auction[TOP, lane]
    auction[SECOND, lane] = larger(auction[SECOND, lane], smaller(bid, best))
    auction[LEADER, lane] = larger(auction[LEADER, lane], bidder if bid > best else NOBODY)
    auction[TOP, lane] = larger(bid, best)


@kernel
def rank(bids: Floats, tie_break: Floats, auction: Floats) -> None:
    """Find the two highest bids, and who leads."""
    start_ranking(auction)
    for bidder in range(len(bids)):
        for lane in range(bids.shape[1]):
            enter_bid(auction, bidder, lane, bids[bidder, lane])
    break_ties(bids, tie_break, auction)


@kernel
def break_ties(bids: Floats, tie_break: Floats, auction: Floats) -> None:
    """Of n bidders tied at the top, in order, number floor(tie_break * n) leads."""
    top, leader, skip = auction[TOP], auction[LEADER], auction[PRICE]  # PRICE is not set yet.
    any_tie = False
    for lane in range(len(top)):
        any_tie |= (auction[SECOND, lane] == top[lane]) & (top[lane] > 0)
    if not any_tie:
        return
    for lane in range(len(top)):
        skip[lane] = 0.0
    for bidder in range(len(bids)):
        for lane in range(len(top)):
            skip[lane] += 1.0 if bids[bidder, lane] == top[lane] else 0.0
    for lane in range(len(top)):
        skip[lane] = np.floor(tie_break[lane] * skip[lane])
    for bidder in range(len(bids)):
        for lane in range(len(top)):
            tied = (bids[bidder, lane] == top[lane]) & (top[lane] > 0)
            leader[lane] = larger(leader[lane], bidder if tied & (skip[lane] == 0) else NOBODY)
            skip[lane] -= 1.0 if tied else 0.0


@kernel
def clear(auction: Floats, reserve: float, rotation: bool) -> None:
    """Second-price clearing. The leader wins a tie with the outside bid or the reserve.

    Under rotation only the leader's bid is forwarded, so the others do not set the price.
    """
    top, second, outside = auction[TOP], auction[SECOND], auction[OUTSIDE_BID]
    leader, winner, price = auction[LEADER], auction[WINNER], auction[PRICE]
    for lane in range(len(top)):
        floor = larger(outside[lane], reserve)
        candidate = leader[lane]
        winner[lane] = candidate if top[lane] >= floor else NOBODY
        price[lane] = larger(floor, 0.0 if rotation else second[lane])


@kernel
def settle(books: Floats, values: Floats, auction: Floats) -> None:
    """Enter the cleared auction in the books.

    REMAINING is the paper's plain subtraction, so that a transcription gets the same bids to the
    bit. Its rounding could let payments pass the budget, so a second balance rounds each payment
    up to the budget's last digit, which is exact. An affordable price is charged up to that.
    """
    winner, price = auction[WINNER], auction[PRICE]
    for bidder in range(books.shape[1]):
        paid, value, wins = books[PAID, bidder], books[VALUE, bidder], books[WINS, bidder]
        spend, remaining = books[SPEND, bidder], books[REMAINING, bidder]
        grain, per_grain = books[_GRAIN, bidder], books[_PER_GRAIN, bidder]
        surely_left = books[_SURELY_LEFT, bidder]
        for lane in range(len(winner)):
            won = 1.0 if winner[lane] == bidder else 0.0
            owed, left, sure = won * price[lane], remaining[lane], surely_left[lane]
            payment = smaller(owed, sure if owed <= left else owed)
            paid[lane] = payment
            value[lane] += won * values[bidder, lane]
            wins[lane] += won
            spend[lane] += payment
            remaining[lane] = left - owed
            surely_left[lane] = sure - np.ceil(payment * per_grain[lane]) * grain[lane]
