"""What is read off the books at evenly spaced rounds, for metrics and curves."""

from typing import NamedTuple

import numpy as np

from copace.envs.arrays import Floats, Wholes
from copace.envs.core.compiled import kernel
from copace.envs.core.rules import BUDGET, RAN_OUT, REMAINING, SPEND, VALUE, WINS

_CHECKPOINTS = 100


def checkpoints(horizon: int) -> Wholes:
    return np.unique(-(-np.arange(1, _CHECKPOINTS + 1) * horizon // _CHECKPOINTS))


class Readings(NamedTuple):
    rounds: Wholes  # (checkpoints,), ending at the horizon
    lengths: Wholes  # (lanes,): each episode's real rounds
    counts: Wholes  # (lanes,): how many readings it takes to cover them
    pacing_gap: Floats  # (members, lanes)
    ran_out: Floats  # (members, lanes)
    totals: Floats  # (3, checkpoints, members): utility, spend and multiplier, summed over lanes


def start_readings(horizon: int, members: int, lengths: Wholes) -> Readings:
    rounds, gap = checkpoints(horizon), np.zeros((members, len(lengths)))
    counts, totals = np.searchsorted(rounds, lengths) + 1, np.zeros((3, len(rounds), members))
    return Readings(rounds, lengths, counts, gap, gap + lengths, totals)


@kernel
def read_books(readings: Readings, stop: int, books: Floats, multipliers: Floats) -> None:
    """At checkpoint number `stop`. `multipliers` is (members, lanes)."""
    gap, ran_out, totals = readings.pacing_gap, readings.ran_out, readings.totals
    for member in range(gap.shape[0]):
        for lane in range(gap.shape[1]):
            length, count = readings.lengths[lane], readings.counts[lane]
            now, spend = min(readings.rounds[stop], length), books[SPEND, member, lane]
            if stop < count:
                gap[member, lane] += abs(spend / books[BUDGET, member, lane] - now / length) / count
            # A coordinator stops electing a member who is broke, so no bid would show it.
            broke = books[REMAINING, member, lane] * books[WINS, member, lane] < spend
            noticed = min(books[RAN_OUT, member, lane], now if broke else length)
            ran_out[member, lane] = min(ran_out[member, lane], noticed)
            totals[0, stop, member] += books[VALUE, member, lane] - spend
            totals[1, stop, member] += spend
            totals[2, stop, member] += multipliers[member, lane]
