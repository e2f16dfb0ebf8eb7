"""One tick of the market: rank the bids, charge the winners, and draw their conversions.

Opportunities are ranked and priced a block at a time, and then charged one by one, so that an
advertiser stops at the opportunity where its money ends.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from copace.envs.arrays import FloatArray
from copace.envs.auctionnet.constants import (
    MIN_BUDGET,
    NUM_SEATS,
    NUM_SLOTS,
    NUM_TICKS,
    PVALUE_PERIOD,
    RESERVE_PRICE,
    SHOWN_CHANCES,
)
from copace.envs.auctionnet.draws import (
    AUCTION,
    BLOCK,
    CONVERSIONS,
    OFFSETS,
    DayDraws,
    Float32Array,
    pvalue_of,
    random_word,
    sigma_ratio_of,
    to_offset,
    to_uniform,
)
from copace.envs.auctionnet.ledger import NO_GROUP, Ledger, poisson_quantile
from copace.envs.auctionnet.ranking import (
    LABEL_BITS,
    TOP,
    Keys,
    bid_of,
    clear_row,
    find_top_four,
    forward_top_bids,
    new_keys,
    write_bids,
    write_linear_bids,
)
from copace.envs.jit.compiler import kernel, rule

NOBODY = NUM_SEATS  # The winner of a slot that is not sold.
_VECTOR = 32  # A loop over a multiple of this many opportunities has no scalar remainder.
_RESERVE = np.float32(RESERVE_PRICE)
# A slot is shown if the opportunity's one normal draw is below the slot's threshold.
_SHOWN_BELOW = special.ndtri(SHOWN_CHANCES).astype(np.float32)
_TRIAL_RATE = 4.0  # See _try_conversion.

SLOT = np.dtype(
    [("price", np.float32), ("seat", np.int8), ("shown", np.bool_), ("converted", np.bool_)],
    align=True,
)
"""The result of one slot of one opportunity."""

# One seat's tick so far, in 64 bytes. Amounts count each opportunity that is played once.
_BIDDER = np.dtype(
    [
        ("remaining", float),
        ("wins", float),
        ("expected", float),
        ("next_trial", float),  # The value of `expected` at which it may next convert.
        ("num_draws", np.int64),
        ("pvalue_offset", np.uint64),
        ("sigma_offset", np.uint64),
        ("mean", np.float32),
        ("deviation", np.float32),
    ]
)


class TickAuction(NamedTuple):
    """What `play_tick` reads and writes, beside the draws and the ledger."""

    is_full_day: bool
    least_winning_costs: FloatArray  # (days, ticks): each tick's mean
    bids: Float32Array  # (days, rows, opportunities + BLOCK): of the seats that have a bid_row
    slots: NDArray[np.void]  # (days, opportunities, slots): the last tick's, unless it is empty
    # Working space, for one block.
    keys: Keys
    winners: NDArray[np.uint32]  # (slots, BLOCK)
    shown: Float32Array  # (slots, BLOCK): 1 or 0
    costs: Float32Array  # (slots, BLOCK): the price if the ad is shown, or else 0
    bidders: NDArray[np.void]  # (seats + 1,)


def new_auction(num_days: int, is_full_day: bool) -> TickAuction:
    """Return the state of an auction in which nobody bids for single opportunities."""
    return TickAuction(
        is_full_day=is_full_day,
        least_winning_costs=np.zeros((num_days, NUM_TICKS)),
        bids=np.zeros((num_days, 0, 0), np.float32),
        slots=np.zeros((num_days, 0, NUM_SLOTS), SLOT),
        **new_working_space(),
    )


def new_working_space() -> dict[str, Any]:
    """Return the fields of a `TickAuction` that two threads must not share."""
    return {
        "keys": new_keys(),
        "winners": np.zeros((NUM_SLOTS, BLOCK), np.uint32),
        "shown": np.zeros((NUM_SLOTS, BLOCK), np.float32),
        "costs": np.zeros((NUM_SLOTS, BLOCK), np.float32),
        "bidders": np.zeros(NUM_SEATS + 1, _BIDDER),
    }


@kernel
def play_tick(
    draws: DayDraws, auction: TickAuction, ledger: Ledger, tick: int, first: int, end: int
) -> None:
    """Play one tick of days `first` to `end`, with the ledger's alphas and the auction's bids."""
    for day in range(first, end):
        accounts = ledger[day]
        count = draws.played[day, tick]
        _open_tick(draws, auction, accounts, day, tick)
        total = 0.0
        start = 0
        while start < count:  # For each block, and again after each advertiser who stops.
            size = min(BLOCK - start % BLOCK, count - start)
            _run_auctions(draws, auction, accounts, day, tick, start, size)
            size = _charge(draws, auction, accounts, day, tick, start, size)
            total += _record(auction, day, start, size)
            start += size
        auction.least_winning_costs[day, tick] = total / count
        _close_tick(draws, auction, accounts, day, tick)


@rule
def _open_tick(
    draws: DayDraws, auction: TickAuction, accounts: Ledger, day: int, tick: int
) -> None:
    weight = draws.traffic[day, tick] / draws.played[day, tick]
    for seat in range(NUM_SEATS):
        account = accounts[seat]
        account["stopped_at"] = draws.played[day, tick] if account["remaining"] >= MIN_BUDGET else 0
        account["tick_conversions"] = 0
        bidder = auction.bidders[seat]
        bidder["remaining"] = account["remaining"] / weight
        bidder["wins"] = bidder["expected"] = bidder["num_draws"] = 0
        bidder["mean"] = draws.means[day, tick // PVALUE_PERIOD, seat]
        bidder["deviation"] = bidder["mean"] * draws.spreads[day, tick, seat]
        bidder["next_trial"] = math.inf
        if auction.is_full_day:
            _schedule_trial(draws, auction, day, tick, seat)


@rule
def _run_auctions(
    draws: DayDraws,
    auction: TickAuction,
    accounts: Ledger,
    day: int,
    tick: int,
    start: int,
    size: int,
) -> None:
    """Find the winners, costs and ads shown of `size` opportunities, all in one block."""
    block, place = divmod(start, BLOCK)
    size = -(-size // _VECTOR) * _VECTOR
    common = random_word(draws.keys[day], AUCTION, tick, 0, block)
    shuffle = int(np.int64(to_offset(common, 1))) & LABEL_BITS
    last_group = NO_GROUP
    for seat in range(NUM_SEATS):
        account = accounts[seat]
        row = auction.keys[seat * BLOCK :]
        if account["stopped_at"] <= start:
            clear_row(row, size)
            continue
        last_group = max(last_group, account["group"])
        word = random_word(draws.keys[day], OFFSETS, tick, seat, block)
        bidder = auction.bidders[seat]
        bidder["pvalue_offset"] = to_offset(word, 0) + np.uint64(place)
        bidder["sigma_offset"] = to_offset(word, 1) + np.uint64(place)
        if account["bid_row"] >= 0:
            bids = auction.bids[day, account["bid_row"]][start:]
            write_bids(row, size, seat ^ shuffle, bids)
        else:
            alpha = np.float32(account["alpha"])
            normals = draws.normals[bidder["pvalue_offset"] :]
            write_linear_bids(
                row, size, seat ^ shuffle, alpha, bidder["mean"], bidder["deviation"], normals
            )
    for group in range(last_group + 1):
        forward_top_bids(auction.keys, size, accounts, group)
    find_top_four(auction.keys, size)

    exposures = draws.normals[to_offset(common, 0) + np.uint64(place) :]
    for slot in range(NUM_SLOTS):
        keys = auction.keys[(TOP + slot) * BLOCK :]
        winners = auction.winners[slot]
        shown = auction.shown[slot]
        costs = auction.costs[slot]
        threshold = _SHOWN_BELOW[slot]
        for index in range(size):
            price = bid_of(keys[BLOCK + index])
            winner = (keys[index] & LABEL_BITS) ^ shuffle
            is_shown = np.float32((price > _RESERVE) & (exposures[index] < threshold))
            winners[index] = winner if price > _RESERVE else NOBODY
            shown[index] = is_shown
            costs[index] = price * is_shown


@rule
def _charge(
    draws: DayDraws,
    auction: TickAuction,
    accounts: Ledger,
    day: int,
    tick: int,
    start: int,
    size: int,
) -> int:
    """Charge the winners until one's money ends, and return how many opportunities are settled."""
    index = 0
    while True:
        index = _charge_until_event(draws.normals, auction, index, size)
        if index == size:
            return size
        if auction.is_full_day:
            # A bid that cannot be paid is withdrawn, which changes the other slots too.
            for slot in range(NUM_SLOTS):
                seat = auction.winners[slot, index]
                if auction.costs[slot, index] > auction.bidders[seat]["remaining"]:
                    accounts[seat]["stopped_at"] = start + index
                    return index
        has_run_out = False
        for slot in range(NUM_SLOTS):
            seat = int(auction.winners[slot, index])
            bidder = auction.bidders[seat]
            cost = auction.costs[slot, index]
            pvalue = _shown_pvalue(draws.normals, auction, slot, index)
            if cost > bidder["remaining"]:  # On a thinned day, the last win is a part of one.
                part = bidder["remaining"] / cost
                _add_win(bidder, bidder["remaining"], part, part * pvalue)
                accounts[seat]["stopped_at"] = start + index + 1
                has_run_out = True
            else:
                _add_win(bidder, cost, 1.0, pvalue)
            is_trial = bidder["expected"] > bidder["next_trial"]
            if is_trial and _try_conversion(draws, auction, day, tick, seat, index, pvalue):
                accounts[seat]["tick_conversions"] += 1
                if auction.slots.shape[1]:
                    auction.slots[day, start + index, slot]["converted"] = True
        index += 1
        if has_run_out:
            return index


@rule
def _charge_until_event(normals: Float32Array, auction: TickAuction, first: int, size: int) -> int:
    """Do what `_charge` does, but faster, until a winner cannot pay or may convert."""
    bidders = auction.bidders
    # Unsigned indices and three spelled-out slots halve the instructions of this loop.
    for index in range(np.uint64(first), np.uint64(size)):
        top = bidders[auction.winners[0, index]]
        middle = bidders[auction.winners[1, index]]
        bottom = bidders[auction.winners[2, index]]
        top_pvalue = _shown_pvalue(normals, auction, 0, index)
        middle_pvalue = _shown_pvalue(normals, auction, 1, index)
        bottom_pvalue = _shown_pvalue(normals, auction, 2, index)
        if (
            _is_event(top, auction.costs[0, index], top_pvalue)
            or _is_event(middle, auction.costs[1, index], middle_pvalue)
            or _is_event(bottom, auction.costs[2, index], bottom_pvalue)
        ):
            return np.int64(index)  # type: ignore[return-value]
        _add_win(top, auction.costs[0, index], 1.0, top_pvalue)
        _add_win(middle, auction.costs[1, index], 1.0, middle_pvalue)
        _add_win(bottom, auction.costs[2, index], 1.0, bottom_pvalue)
    return size


@rule
def _shown_pvalue(normals: Float32Array, auction: TickAuction, slot: int, index: int) -> float:
    """Return the winner's pValue if its ad is shown, or else 0."""
    bidder = auction.bidders[auction.winners[slot, index]]
    normal = normals[bidder["pvalue_offset"] + np.uint64(index)]
    pvalue = pvalue_of(bidder["mean"], bidder["deviation"], normal)
    return np.float64(pvalue * auction.shown[slot, index])


@rule
def _is_event(bidder: np.void, cost: float, pvalue: float) -> bool:
    return cost > bidder["remaining"] or bidder["expected"] + pvalue > bidder["next_trial"]


@rule
def _add_win(bidder: np.void, cost: float, wins: float, expected: float) -> None:
    bidder["remaining"] -= cost
    bidder["wins"] += wins
    bidder["expected"] += expected


@rule
def _next_uniform(draws: DayDraws, auction: TickAuction, day: int, tick: int, seat: int) -> float:
    bidder = auction.bidders[seat]
    bidder["num_draws"] += 1
    return to_uniform(random_word(draws.keys[day], CONVERSIONS, tick, seat, bidder["num_draws"]))


@rule
def _schedule_trial(draws: DayDraws, auction: TickAuction, day: int, tick: int, seat: int) -> None:
    wait = -math.log(_next_uniform(draws, auction, day, tick, seat)) / _TRIAL_RATE
    auction.bidders[seat]["next_trial"] = auction.bidders[seat]["expected"] + wait


@rule
def _try_conversion(
    draws: DayDraws, auction: TickAuction, day: int, tick: int, seat: int, index: int, pvalue: float
) -> bool:
    """Return whether an ad that was picked for a trial converts.

    Trials are a Poisson process along the sum of a seat's shown pValues, so each ad is picked
    independently, with a chance of 1 - exp(-rate * pValue). That is more than its chance of
    converting, and this toss makes up the difference. It is exact, and saves a draw for each ad.
    """
    normal = draws.normals[auction.bidders[seat]["sigma_offset"] + np.uint64(index)]
    sigma = pvalue * sigma_ratio_of(draws.sigma_levels[day, seat], normal)
    chance = pvalue + draws.biases[day, seat] * sigma
    toss = _next_uniform(draws, auction, day, tick, seat)
    _schedule_trial(draws, auction, day, tick, seat)
    return toss * -math.expm1(-_TRIAL_RATE * pvalue) < chance


@rule
def _record(auction: TickAuction, day: int, start: int, size: int) -> float:
    """Keep the slots' results if anyone wants them. Return the sum of the least winning costs."""
    if auction.slots.shape[1]:
        for slot in range(NUM_SLOTS):
            for index in range(size):
                result = auction.slots[day, start + index, slot]
                result["price"] = bid_of(auction.keys[(TOP + slot + 1) * BLOCK + index])
                result["seat"] = auction.winners[slot, index]
                result["shown"] = auction.shown[slot, index] > 0
    fourth = auction.keys[(TOP + NUM_SLOTS) * BLOCK :]
    total = 0.0
    for index in range(size):
        total += np.float64(max(bid_of(fourth[index]), _RESERVE))
    return total


@rule
def _close_tick(
    draws: DayDraws, auction: TickAuction, accounts: Ledger, day: int, tick: int
) -> None:
    weight = draws.traffic[day, tick] / draws.played[day, tick]
    for seat in range(NUM_SEATS):
        account = accounts[seat]
        bidder = auction.bidders[seat]
        remaining = account["remaining"]
        if bidder["remaining"] < remaining / weight:  # Or rounding would look like a cost.
            remaining = min(bidder["remaining"] * weight, remaining)
        account["paid"] = account["remaining"] - remaining
        account["remaining"] = remaining
        account["wins"] = bidder["wins"] * weight
        account["tick_expected"] = bidder["expected"] * weight
        account["tick_chance"] = account["tick_expected"] * draws.chance_factors[day, seat]
        if not auction.is_full_day:
            level = _next_uniform(draws, auction, day, tick, seat)
            account["tick_conversions"] = poisson_quantile(account["tick_chance"], level)
        account["conversions"] += account["tick_conversions"]
        account["expected_conversions"] += account["tick_expected"]
