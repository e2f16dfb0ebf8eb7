"""Metrics and curves that are read from the ledger at 100 evenly spaced rounds."""

from typing import NamedTuple

import numpy as np

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.core.rules import BUDGET, RAN_OUT, REMAINING, SPEND, VALUE, WINS
from copace.envs.jit.compiler import kernel

_SAMPLES = 100
_PLENTY_OF_WINS = 10  # A budget that still pays for more, at its mean price, has not run out.


def sample_rounds(horizon: int) -> IntArray:
    """Return the numbers of rounds played at which the ledger is read. The last is the horizon."""
    return np.unique((np.arange(1, _SAMPLES + 1) * horizon + _SAMPLES - 1) // _SAMPLES)


class RunningMetrics(NamedTuple):
    """What `update_metrics` accumulates over a batch of episodes."""

    rounds: IntArray  # (samples,): from `sample_rounds`
    lengths: IntArray  # (num_envs,): each episode's real rounds
    counts: IntArray  # (num_envs,): how many samples it takes to cover them
    pacing_gap: FloatArray  # (members, num_envs): mean |share of budget spent - share of time gone|
    ran_out: FloatArray  # (members, num_envs): the round in which the budget ran out, or the length
    totals: FloatArray  # (3, samples, members): utility, spend and multiplier, summed over episodes


def new_metrics(horizon: int, members: int, lengths: IntArray) -> RunningMetrics:
    """Return the metrics of episodes that have not started."""
    rounds = sample_rounds(horizon)
    return RunningMetrics(
        rounds=rounds,
        lengths=lengths,
        counts=np.searchsorted(rounds, lengths) + 1,
        pacing_gap=np.zeros((members, len(lengths))),
        ran_out=np.tile(lengths.astype(float), (members, 1)),
        totals=np.zeros((3, len(rounds), members)),
    )


@kernel
def update_metrics(
    metrics: RunningMetrics, sample: int, ledger: FloatArray, multipliers: FloatArray
) -> None:
    """Read the ledger at `metrics.rounds[sample]`. `multipliers` is (members, num_envs)."""
    members, num_envs = metrics.pacing_gap.shape
    for member in range(members):
        for env in range(num_envs):
            length = metrics.lengths[env]
            now = min(metrics.rounds[sample], length)
            spend = ledger[SPEND, member, env]
            if sample < metrics.counts[env]:
                gap = abs(spend / ledger[BUDGET, member, env] - now / length)
                metrics.pacing_gap[member, env] += gap / metrics.counts[env]
            # remaining / mean price, times the spend, so that nothing is divided by 0.
            affordable = ledger[REMAINING, member, env] * ledger[WINS, member, env]
            if affordable > _PLENTY_OF_WINS * spend:
                # In a real log, one rare bid can reach a budget that is hardly touched.
                ledger[RAN_OUT, member, env] = np.inf
                metrics.ran_out[member, env] = length
            # A coordinator stops electing a member who cannot pay its mean price, so no bid would
            # show that its budget has run out.
            cannot_pay = affordable < spend
            ran_out = min(ledger[RAN_OUT, member, env], now if cannot_pay else length)
            metrics.ran_out[member, env] = min(metrics.ran_out[member, env], ran_out)
            metrics.totals[0, sample, member] += ledger[VALUE, member, env] - spend
            metrics.totals[1, sample, member] += spend
            metrics.totals[2, sample, member] += multipliers[member, env]
