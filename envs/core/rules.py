"""The rules of one auction. Every environment form and the fast path call these and no others.

A change in behaviour here needs a new version in the registry IDs.
"""

from typing import NamedTuple

import numpy as np

from copace.envs.arrays import FloatArray
from copace.envs.jit.compiler import maximum, minimum, rule
from copace.envs.jit.simd import any_lane, ceil, where

# Rows of one episode's books, shaped (BOOK_ROWS, bidders).
LEDGER_ROWS = 16
BID, PAID, EXPOSURE = range(3)  # Of the latest round. The exposure of a loser is 0.
BUDGET, REMAINING, SPEND, VALUE, WINS, BIDS_MADE, BIDS_CUT, RAN_OUT = range(3, 11)
_GRAIN, _PER_GRAIN = 11, 12  # The budget's last binary digit, and its inverse.
_SURELY_LEFT, OUTCOMES = 13, 14
STANDING = 15  # The bids that still compete, while several slots are sold.

NOBODY = -1.0
Ranking = tuple[float, float, float]  # The top bid, the second, and who leads.


class AuctionTerms(NamedTuple):
    reserve: float
    first_price: bool
    hard: bool  # Budgets cut bids.
    rotation: bool  # Only the members' highest bid is forwarded.


def new_ledger(budgets: FloatArray) -> FloatArray:
    ledger = np.zeros((LEDGER_ROWS, *budgets.shape))
    ledger[BUDGET] = ledger[REMAINING] = ledger[_SURELY_LEFT] = budgets
    ledger[RAN_OUT] = np.inf
    ledger[_GRAIN] = np.maximum(np.spacing(budgets), 2.0**-900)
    ledger[_PER_GRAIN] = 1 / ledger[_GRAIN]
    return ledger


@rule
def one_if(condition: bool) -> float:
    return where(condition, 1.0, 0.0)


@rule
def affordable(bid: float, remaining_budget: float) -> float:
    return minimum(bid, remaining_budget)


@rule
def take_bids(ledger: FloatArray, round_index: int, hard: bool) -> None:
    """Note the bids in `books[BID]` that reach the remaining budget. A hard budget cuts them."""
    for bidder in range(ledger.shape[1]):
        bid, left = ledger[BID, bidder], ledger[REMAINING, bidder]
        ledger[BIDS_MADE, bidder] += one_if(bid > 0)
        if any_lane(bid >= left):
            reached = where((bid >= left) & (bid > 0), round_index, np.inf)
            ledger[RAN_OUT, bidder] = minimum(ledger[RAN_OUT, bidder], reached)
            if hard:
                ledger[BIDS_CUT, bidder] += one_if(bid > left)
                ledger[BID, bidder] = affordable(bid, left)


@rule
def rank(bids: FloatArray, tie_break: float) -> Ranking:
    """A zero bid abstains. Of n bidders tied at the top, number floor(tie_break * n) leads."""
    top, second, leader = 0.0, 0.0, NOBODY
    for bidder in range(len(bids)):
        second = maximum(second, minimum(bids[bidder], top))
        leader = where(bids[bidder] > top, bidder, leader)
        top = maximum(bids[bidder], top)
    if any_lane((second == top) & (top > 0)):
        tied = 0.0
        for bidder in range(len(bids)):
            tied += one_if(bids[bidder] == top)
        pick, passed = tie_break * tied, 0.0
        for bidder in range(len(bids)):
            is_tied = (bids[bidder] == top) & (top > 0)
            leader = where(is_tied & (passed <= pick), bidder, leader)
            passed += one_if(is_tied)
    return top, second, leader


@rule
def clear(
    ranking: Ranking, outside: float, terms: AuctionTerms, alone: bool
) -> tuple[float, float]:
    """The winner and the price. The leader wins a tie with the outside bid or the reserve.

    Where the leader's bid is forwarded `alone`, the others do not set the price.
    """
    top, second, leader = ranking
    floor = maximum(outside, terms.reserve)
    second_price = floor if alone else maximum(floor, second)
    return where(top >= floor, leader, NOBODY), top if terms.first_price else second_price


@rule
def withdraw(bids: FloatArray, winner: float, tie_break: float) -> float:
    """Take a slot's winner out of the bids. Returns what is left of the tie-break's randomness."""
    top, tied = 0.0, 0.0
    for bidder in range(len(bids)):
        top = maximum(top, bids[bidder])
    for bidder in range(len(bids)):
        tied += one_if(bids[bidder] == top)
        bids[bidder] = where(winner == bidder, 0.0, bids[bidder])
    pick = tie_break * tied
    return where(winner == NOBODY, tie_break, pick - (ceil(pick) - 1))


@rule
def settle(
    ledger: FloatArray,
    values: FloatArray,
    winner: float,
    price: float,
    exposure: float,
    further: bool,
) -> None:
    """Enter a sold slot in the books: a round's first, or a `further` one.

    REMAINING is the paper's plain subtraction, so that a transcription gets the same bids to the
    bit. Its rounding could let payments pass the budget, so a second balance rounds each payment
    up to the budget's last digit, which is exact. An affordable price is charged up to that.
    """
    for bidder in range(ledger.shape[1]):
        won = one_if(winner == bidder)
        shown = won * exposure
        owed, left, sure = shown * price, ledger[REMAINING, bidder], ledger[_SURELY_LEFT, bidder]
        payment = owed
        if any_lane(owed > sure):
            payment = where(owed <= left, minimum(owed, sure), owed)
        grains = ceil(payment * ledger[_PER_GRAIN, bidder])
        ledger[PAID, bidder] = ledger[PAID, bidder] + payment if further else payment
        ledger[EXPOSURE, bidder] = ledger[EXPOSURE, bidder] + shown if further else shown
        ledger[VALUE, bidder] += shown * values[bidder]
        ledger[WINS, bidder] += won
        ledger[SPEND, bidder] += payment
        ledger[REMAINING, bidder] = left - owed
        ledger[_SURELY_LEFT, bidder] = sure - grains * ledger[_GRAIN, bidder]
