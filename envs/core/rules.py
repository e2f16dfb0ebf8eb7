"""The rules of one auction. Every environment and the fast path call these and no others.

Inside a `@rule`, a float may hold many environments, one in each SIMD lane. So a rule chooses with
`where`, and uses `if any_lane(...)` only to skip rare work.

A change in behaviour here needs a new version in the registry IDs.
"""

from typing import NamedTuple

import numpy as np

from copace.envs.arrays import FloatArray
from copace.envs.jit.compiler import any_lane, ceil, maximum, minimum, rule, where

# Rows of one episode's ledger, which is shaped (LEDGER_ROWS, bidders).
LEDGER_ROWS = 16
# Of the latest round. A slot's exposure is its chance of being seen, and scales both the value and
# the payment. A loser's is 0.
BID, PAID, EXPOSURE = range(3)
BUDGET, REMAINING = range(3, 5)
SPEND, VALUE, WINS, BIDS_MADE, BIDS_CUT = range(5, 10)  # Totals so far. VALUE is the value won.
RAN_OUT = 10  # The first round in which a positive bid reached the remaining budget, or inf.
_ULP = 11  # The budget's unit in the last place.
_PER_ULP = 12
_SAFE_BALANCE = 13  # REMAINING with every payment rounded up: see `settle`.
OUTCOMES = 14  # Of a trace, such as clicks.
STANDING = 15  # The bids that still compete, while several slots are sold.

NOBODY = -1.0
Ranking = tuple[float, float, float]  # The top bid, the second, and who leads.


class AuctionTerms(NamedTuple):
    """How one slot is sold."""

    reserve: float
    first_price: bool
    hard: bool  # Budgets cut bids.
    rotation: bool  # Only the members' highest bid is forwarded to the auction.


def new_ledger(budgets: FloatArray) -> FloatArray:
    """Return the ledgers before the first round, shaped (LEDGER_ROWS, *budgets.shape)."""
    ledger = np.zeros((LEDGER_ROWS, *budgets.shape))
    ledger[BUDGET] = ledger[REMAINING] = ledger[_SAFE_BALANCE] = budgets
    ledger[RAN_OUT] = np.inf
    ledger[_ULP] = np.maximum(np.spacing(budgets), 2.0**-900)
    ledger[_PER_ULP] = 1 / ledger[_ULP]
    return ledger


def shortfall(value: FloatArray, spend: FloatArray, targets: FloatArray) -> FloatArray:
    """Return the value that is still needed to meet return-on-spend targets."""
    return np.maximum(targets * spend - value, 0)


@rule
def one_if(condition: bool) -> float:
    """Return 1.0 where the condition holds, and else 0.0."""
    return where(condition, 1.0, 0.0)


@rule
def affordable(bid: float, remaining_budget: float) -> float:
    """Return the bid, cut to the remaining budget."""
    return minimum(bid, remaining_budget)


@rule
def take_bids(ledger: FloatArray, round_index: int, hard: bool) -> None:
    """Note the bids in `ledger[BID]` that reach the remaining budget. A hard budget cuts them."""
    for bidder in range(ledger.shape[1]):
        bid = ledger[BID, bidder]
        remaining = ledger[REMAINING, bidder]
        ledger[BIDS_MADE, bidder] += one_if(bid > 0)
        if any_lane(bid >= remaining):
            reached = where((bid >= remaining) & (bid > 0), round_index, np.inf)
            ledger[RAN_OUT, bidder] = minimum(ledger[RAN_OUT, bidder], reached)
            if hard:
                ledger[BIDS_CUT, bidder] += one_if(bid > remaining)
                ledger[BID, bidder] = affordable(bid, remaining)


@rule
def rank(bids: FloatArray, tie_break: float) -> Ranking:
    """Return the top bid, the second bid and who leads, or NOBODY.

    A zero bid abstains. Of n bidders tied at the top, number floor(tie_break * n) leads.
    """
    top = second = 0.0
    leader = NOBODY
    for bidder in range(len(bids)):
        second = maximum(second, minimum(bids[bidder], top))
        leader = where(bids[bidder] > top, bidder, leader)
        top = maximum(bids[bidder], top)
    if any_lane((second == top) & (top > 0)):
        tied = 0.0
        for bidder in range(len(bids)):
            tied += one_if(bids[bidder] == top)
        pick = tie_break * tied
        passed = 0.0
        for bidder in range(len(bids)):
            is_tied = (bids[bidder] == top) & (top > 0)
            leader = where(is_tied & (passed <= pick), bidder, leader)
            passed += one_if(is_tied)
    return top, second, leader


@rule
def clear(
    ranking: Ranking, outside: float, terms: AuctionTerms, leader_only: bool
) -> tuple[float, float]:
    """Return the winner, or NOBODY, and the price.

    The leader wins a tie with the outside bid or the reserve. With `leader_only`, only its bid is
    forwarded, so the other bids in the ranking do not set the price.
    """
    top, second, leader = ranking
    floor = maximum(outside, terms.reserve)
    second_price = floor if leader_only else maximum(floor, second)
    return where(top >= floor, leader, NOBODY), top if terms.first_price else second_price


@rule
def withdraw(bids: FloatArray, winner: float, tie_break: float) -> float:
    """Take a slot's winner out of the bids, and return a uniform tie-break for the next slot.

    That is the fraction of tie_break * n, which the choice among n tied bidders did not use.
    """
    top = tied = 0.0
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
    """Enter a sold slot in the ledger. `further` is whether a better slot was sold this round.

    Rounding must never take SPEND above BUDGET. REMAINING is a plain subtraction, so that bids
    equal those of the algorithms as Chen, Wang et al. print them, to the bit. A second balance
    rounds each payment up to the budget's last binary digit, which is exact, and a price that
    REMAINING can afford is charged only up to that balance.
    """
    for bidder in range(ledger.shape[1]):
        won = one_if(winner == bidder)
        shown = won * exposure
        owed = shown * price
        remaining = ledger[REMAINING, bidder]
        safe_balance = ledger[_SAFE_BALANCE, bidder]
        payment = owed
        if any_lane(owed > safe_balance):
            payment = where(owed <= remaining, minimum(owed, safe_balance), owed)
        ulps = ceil(payment * ledger[_PER_ULP, bidder])
        ledger[PAID, bidder] = ledger[PAID, bidder] + payment if further else payment
        ledger[EXPOSURE, bidder] = ledger[EXPOSURE, bidder] + shown if further else shown
        ledger[VALUE, bidder] += shown * values[bidder]
        ledger[WINS, bidder] += won
        ledger[SPEND, bidder] += payment
        ledger[REMAINING, bidder] = remaining - owed
        ledger[_SAFE_BALANCE, bidder] = safe_balance - ulps * ledger[_ULP, bidder]
