"""The bids that the coalition has to beat, from logged prices and bids. See docs/logs.md."""

import numpy as np
from numpy.typing import NDArray

from copace.envs.arrays import FloatArray
from copace.envs.data.replay.auctions import Auctions
from copace.envs.errors import InputError


def outside_bids(auctions: Auctions, notes: list[str]) -> list[FloatArray]:
    """Return each slot's outside bids, shaped (auctions,), and add any doubts to `notes`."""
    layout = auctions.layout
    prices = [auctions.pop("outside", number) for number in range(len(layout.roles("outside")))]
    members_present = np.zeros(auctions.count, np.int16)
    for member in auctions.members() if auctions.is_long else ():
        members_present += auctions.pop("present", member)
    if "bid" in layout.columns and len(prices) < 2:
        rivals = [auctions.pop("rival", rank) for rank in range(auctions.num_rivals)]
        if prices:
            _apply_prices(auctions, rivals, prices[0], members_present > 1, notes)
        else:
            notes.append("With no price, the outside bid is the others' logged bids, or else 0.")
        return rivals[-auctions.num_slots :]
    if num_unpriced := auctions.count - auctions.pop("priced").sum():
        raise InputError(
            f"column {layout.heading('outside')!r}: {num_unpriced:,} auctions have no price. "
            "If those are lost bids, name the column of bids with the key `bid`"
        )
    if len(prices) > 1:
        return prices
    _note_own_prices(members_present > 1, notes)
    return prices * auctions.num_slots


def _apply_prices(
    auctions: Auctions,
    rivals: list[FloatArray],
    floor: FloatArray,
    has_several_members: NDArray[np.bool_],
    notes: list[str],
) -> None:
    """Raise the rivals' bids, in place, to the logged price, unless a logged bid explains it.

    `floor` comes in as the logged prices, and is changed in place too.
    """
    is_priced = auctions.pop("priced")
    has_rival = rivals[0] > 0
    is_lost = ~is_priced & ~has_rival
    is_own_bid, is_rival_bid = np.zeros((2, auctions.count), bool)  # Whose bid the price equals.
    for bids in rivals:
        is_rival_bid |= _is_equal(bids, floor)
    for member in auctions.members():
        bids = auctions.pop("bid", member)
        is_own_bid |= _is_equal(bids, floor) & ~is_rival_bid & is_priced
        floor[is_lost] = np.maximum(floor[is_lost], bids[is_lost] * (1 + 1e-6))
    floor[is_rival_bid | (is_own_bid & has_rival)] = 0
    if num_removed := (is_own_bid & has_rival).sum():
        notes.append(
            f"In {num_removed:,} auctions the logged price was a member's own bid. It was taken "
            "out, and the other bidders' logged bids stand in."
        )
    _note_own_prices(is_priced & (floor > rivals[-1]) & (is_own_bid | has_several_members), notes)
    if is_lost.any():
        notes.append(
            f"In {is_lost.sum():,} auctions the bid lost and no price is known. The outside "
            "bid is put just above it, the least it can have been, which flatters higher bids."
        )
    for bids in rivals:
        np.maximum(bids, floor, out=bids)


def _is_equal(bids: FloatArray, prices: FloatArray) -> NDArray[np.bool_]:
    """Compare to the precision of a table that was once in float32."""
    return (bids > 0) & (bids >= prices * (1 - 2e-7)) & (bids <= prices * (1 + 2e-7))


def _note_own_prices(is_doubtful: NDArray[np.bool_], notes: list[str]) -> None:
    if is_doubtful.any():
        notes.append(
            f"In {is_doubtful.sum():,} of {len(is_doubtful):,} auctions the logged price may come "
            "from a member's own bid, and the table does not allow taking it out. There the "
            "outside bid may be too high, which hides what coordination gains."
        )
