"""What is read off the books at evenly spaced rounds, for metrics and curves."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from copace.envs.arrays import Floats
from copace.envs.core.compiled import kernel
from copace.envs.core.rules import BUDGET, RAN_OUT, REMAINING, SPEND, VALUE, WINS

_CHECKPOINTS = 100


def checkpoints(horizon: int) -> NDArray[np.int64]:
    return np.unique(-(-np.arange(1, _CHECKPOINTS + 1) * horizon // _CHECKPOINTS))


class Readings(NamedTuple):
    rounds: NDArray[np.int64]  # (checkpoints,), ending at the horizon
    pacing_gap: Floats  # (members, lanes)
    ran_out: Floats  # (members, lanes)
    totals: Floats  # (3, checkpoints, members): utility, spend and multiplier, summed over lanes


def start_readings(horizon: int, members: int, lanes: int) -> Readings:
    rounds, gap = checkpoints(horizon), np.zeros((members, lanes))
    return Readings(rounds, gap, np.full_like(gap, horizon), np.zeros((3, len(rounds), members)))


@kernel
def read_books(readings: Readings, stop: int, books: Floats, multipliers: Floats) -> None:
    """At checkpoint number `stop`. `multipliers` is (members, lanes)."""
    rounds, gap, ran_out, totals = readings
    now, horizon = rounds[stop], rounds[-1]
    for member in range(gap.shape[0]):
        for lane in range(gap.shape[1]):
            book = books[:, member, lane]
            gap[member, lane] += abs(book[SPEND] / book[BUDGET] - now / horizon) / len(rounds)
            # A coordinator stops electing a member who is broke, so no bid would show it.
            broke = book[REMAINING] * book[WINS] < book[SPEND]
            noticed = min(book[RAN_OUT], now if broke else horizon)
            ran_out[member, lane] = min(ran_out[member, lane], noticed)
            totals[0, stop, member] += book[VALUE] - book[SPEND]
            totals[1, stop, member] += book[SPEND]
            totals[2, stop, member] += multipliers[member, lane]
