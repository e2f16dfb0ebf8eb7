"""Noticing, from its bids, a strategy to which a thinned day does not look like a full one."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from copace.agents.random_state import keep_random_state
from copace.envs.arrays import FloatArray
from copace.envs.auctionnet.days import TickHistory
from copace.envs.auctionnet.seats import TickView

Tick = tuple[float, TickView]  # The budget left, and what else the advertiser knew.
_TOLERANCE = 0.01  # Of the sum of the day's bids.
_DEVIATIONS = 4  # A mean bid may move by so many of its own, where each bid has noise.


def thinning_doubt(new_advertiser: Callable[[], Any], ticks: Sequence[Tick]) -> str:
    """Return why a strategy may bid otherwise on a full day, or "" if nothing suggests it.

    One new instance is shown a thinned day again. Another is shown the same day with each
    opportunity repeated, as often as fills a full day.
    """

    def show(repeats: int) -> FloatArray:
        """Return the sums of bids, shaped (ticks, repeats)."""
        with keep_random_state():
            advertiser = new_advertiser()
        sums = []
        for tick, (remaining, view) in enumerate(ticks):
            with keep_random_state():  # So every call draws the same numbers, too.
                bids = advertiser.bid(tick, remaining, _repeat(view, repeats))
            sums.append(bids.clip(0).reshape(-1, repeats).sum(axis=0))
        return np.array(sums)

    try:
        thinned = show(1)
        if not _differ(thinned, show(math.ceil(ticks[0][1].weight))):
            return ""
        if _differ(thinned, show(1)):
            return "its bids are not repeatable, so this cannot be checked"
    except Exception as error:  # Whatever the user's code raises.
        return f"the check of this failed with {type(error).__name__}"
    return "its bids depend on the number of opportunities"


def _differ(thinned: FloatArray, other: FloatArray) -> bool:
    gaps = abs(other.mean(axis=1) - thinned[:, 0]) - _DEVIATIONS * other.std(axis=1)
    return bool(gaps.clip(0).sum() > _TOLERANCE * thinned.sum())


def _repeat(view: TickView, repeats: int) -> TickView:
    view = copy.copy(view)
    view.pvalue_info = view.pvalue_info.repeat(repeats, axis=0)
    if view.last_tick:
        view.last_tick = TickHistory._make(part.repeat(repeats, axis=0) for part in view.last_tick)
        # A thinned tick already has all the conversions of the full one.
        view.last_tick.impression_results.reshape(-1, repeats, 2)[:, 1:, 1] = 0
    return view
