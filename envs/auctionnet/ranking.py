"""Finding the four highest bids of each opportunity in a block, in loops that vectorise.

A bid is ranked by its key: the bits of its float32, with a label of the seat in place of the last
six. Keys order as their bids do, so integer `min` and `max` find both the prices and the winners.
Labels are shuffled for each block, which settles ties fairly.

The keys are one flat array, with a row of BLOCK entries for each seat, and then the rows below.
"""

import numpy as np
from numpy.typing import NDArray

from copace.envs.auctionnet.constants import NUM_SEATS
from copace.envs.auctionnet.draws import BLOCK, Float32Array, pvalue_of
from copace.envs.auctionnet.ledger import Ledger
from copace.envs.jit.compiler import rule

Keys = NDArray[np.int32]

LABEL_BITS = 63
TOP = NUM_SEATS  # This row and the next three hold the four highest keys, in order.
_GROUP_TOP = TOP + 4


def new_keys() -> Keys:
    """Return room for the keys of a block, starting on a cache line."""
    spare = np.zeros((_GROUP_TOP + 1) * BLOCK + 16, np.int32)
    return spare[-spare.ctypes.data % 64 // 4 :]


@rule
def _key_of(bid: np.float32, label: int) -> np.int32:
    return np.int32((np.float32(bid).view(np.int32) & ~LABEL_BITS) | label)


@rule
def bid_of(key: np.int32) -> np.float32:
    """Return the bid in a key. It was rounded down, by less than 8 parts in a million."""
    return np.int32(key & ~LABEL_BITS).view(np.float32)


@rule
def clear_row(row: Keys, size: int) -> None:
    """Write `size` keys of bids of 0."""
    for index in range(size):
        row[index] = 0


@rule
def write_bids(row: Keys, size: int, label: int, bids: Float32Array) -> None:
    """Write the keys of a seat that has a bid for each opportunity."""
    for index in range(size):
        row[index] = _key_of(bids[index], label)


@rule
def write_linear_bids(
    row: Keys,
    size: int,
    label: int,
    alpha: np.float32,
    mean: np.float32,
    deviation: np.float32,
    normals: Float32Array,
) -> None:
    """Write the keys of a seat that bids alpha * pValue."""
    for index in range(size):
        row[index] = _key_of(alpha * pvalue_of(mean, deviation, normals[index]), label)


@rule
def forward_top_bids(keys: Keys, size: int, accounts: Ledger, group: int) -> None:
    """Withdraw all of a group's bids but the highest of each opportunity."""
    top = keys[_GROUP_TOP * BLOCK :]
    clear_row(top, size)
    row = top
    for seat in range(NUM_SEATS):
        if accounts[seat]["group"] == group:
            row = keys[seat * BLOCK :]
            for index in range(size):
                top[index] = max(top[index], row[index])
                row[index] = 0
    for index in range(size):  # Any member's row will do, as a key names its seat.
        row[index] = top[index]


@rule
def _ordered(first: np.int32, second: np.int32) -> tuple[np.int32, np.int32]:
    return max(first, second), min(first, second)


@rule
def find_top_four(keys: Keys, size: int) -> None:
    """Sort four seats' keys at a time, and merge them into the top four, by sorting networks."""
    top = keys[TOP * BLOCK :]
    clear_row(top, 4 * BLOCK)
    for seat in range(0, NUM_SEATS, 4):
        rows = keys[seat * BLOCK :]
        for index in range(size):
            a, b = _ordered(rows[index], rows[BLOCK + index])
            c, d = _ordered(rows[2 * BLOCK + index], rows[3 * BLOCK + index])
            a, c = _ordered(a, c)
            b, d = _ordered(b, d)
            b, c = _ordered(b, c)
            # The higher of each opposite pair are the top four of the eight.
            d, b = _ordered(max(top[index], d), max(top[2 * BLOCK + index], b))
            c, a = _ordered(max(top[BLOCK + index], c), max(top[3 * BLOCK + index], a))
            top[index], top[BLOCK + index] = _ordered(d, c)
            top[2 * BLOCK + index], top[3 * BLOCK + index] = _ordered(b, a)
