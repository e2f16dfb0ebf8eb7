"""What is read off the books at evenly spaced rounds, for metrics and curves."""

from typing import NamedTuple

import numpy as np

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.core.rules import BUDGET, RAN_OUT, REMAINING, SPEND, VALUE, WINS
from copace.envs.jit.compiler import kernel

_CHECKPOINTS = 100


def checkpoints(horizon: int) -> IntArray:
    return np.unique(-(-np.arange(1, _CHECKPOINTS + 1) * horizon // _CHECKPOINTS))


class RunningMetrics(NamedTuple):
    rounds: IntArray  # (checkpoints,), ending at the horizon
    lengths: IntArray  # (lanes,): each episode's real rounds
    counts: IntArray  # (lanes,): how many readings it takes to cover them
    pacing_gap: FloatArray  # (members, lanes)
    ran_out: FloatArray  # (members, lanes)
    totals: (
        FloatArray  # (3, checkpoints, members): utility, spend and multiplier, summed over lanes
    )


def new_metrics(horizon: int, members: int, lengths: IntArray) -> RunningMetrics:
    rounds, gap = checkpoints(horizon), np.zeros((members, len(lengths)))
    counts, totals = np.searchsorted(rounds, lengths) + 1, np.zeros((3, len(rounds), members))
    return RunningMetrics(rounds, lengths, counts, gap, gap + lengths, totals)


@kernel
def update_metrics(
    readings: RunningMetrics, stop: int, ledger: FloatArray, multipliers: FloatArray
) -> None:
    """At checkpoint number `stop`. `multipliers` is (members, lanes)."""
    gap, ran_out, totals = readings.pacing_gap, readings.ran_out, readings.totals
    for member in range(gap.shape[0]):
        for lane in range(gap.shape[1]):
            length, count = readings.lengths[lane], readings.counts[lane]
            now, spend = min(readings.rounds[stop], length), ledger[SPEND, member, lane]
            if stop < count:
                gap[member, lane] += (
                    abs(spend / ledger[BUDGET, member, lane] - now / length) / count
                )
            # A coordinator stops electing a member who is broke, so no bid would show it.
            broke = ledger[REMAINING, member, lane] * ledger[WINS, member, lane] < spend
            noticed = min(ledger[RAN_OUT, member, lane], now if broke else length)
            ran_out[member, lane] = min(ran_out[member, lane], noticed)
            totals[0, stop, member] += ledger[VALUE, member, lane] - spend
            totals[1, stop, member] += spend
            totals[2, stop, member] += multipliers[member, lane]
