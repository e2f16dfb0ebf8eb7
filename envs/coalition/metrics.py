"""From the ledger to the reported metrics, which docs/metrics.md defines."""

from typing import NamedTuple

import numpy as np

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.core import rules
from copace.envs.core.market import Market
from copace.envs.core.rules import BUDGET, RAN_OUT, REMAINING, SPEND, VALUE, WINS
from copace.envs.jit.compiler import kernel
from copace.envs.results import Results, checkpoint_rounds
from copace.envs.scenarios.scenario import Scenario, return_targets

# The members' metrics whose sums are the team's.
_SUMMED = ("value", "spend", "win_rate", "overspend", "outcomes", "shortfall", "penalised_value")
_PLENTY_OF_WINS = 10  # A budget that still pays for more, at its mean price, has not run out.


class RunningMetrics(NamedTuple):
    """What `update_metrics` accumulates over a batch of episodes."""

    rounds: IntArray  # (samples,): from `checkpoint_rounds`
    lengths: IntArray  # (num_envs,): each episode's real rounds
    counts: IntArray  # (num_envs,): how many samples it takes to cover them
    pacing_gap: FloatArray  # (members, num_envs): mean |share of budget spent - share of time gone|
    ran_out: FloatArray  # (members, num_envs): the round in which the budget ran out, or the length
    totals: FloatArray  # (3, samples, members): utility, spend and multiplier, summed over episodes


def new_metrics(horizon: int, members: int, lengths: IntArray) -> RunningMetrics:
    """Return the metrics of episodes that have not started."""
    rounds = checkpoint_rounds(horizon)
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


def measure(
    scenario: Scenario,
    market: Market,
    lengths: IntArray,
    played: int,
    running: RunningMetrics | None,
) -> Results:
    """Return the results after `played` rounds. Amounts are per real round.

    An entry of `members` or `team` is in `env.metrics()`, `--json` and the CSV files at once.
    """
    ledger = market.ledger.transpose(0, 2, 1).copy()  # Each row is (episodes, members).
    value, spend, budget = ledger[VALUE], ledger[SPEND], ledger[BUDGET]
    bids_cut, bids_made = ledger[rules.BIDS_CUT], ledger[rules.BIDS_MADE]
    rounds = np.clip(lengths, 1, max(played, 1))[:, None]
    members = {
        "utility": (value - spend) / rounds,
        "value": value / rounds,
        "spend": spend / rounds,
        "budget": budget / lengths[:, None],
        "win_rate": ledger[WINS] / rounds,
        "overspend": np.maximum(spend - budget, 0) / rounds,
        "within_budget": (spend <= budget).astype(float),
        "budget_used": spend / budget,
        "bids_cut": bids_cut / np.maximum(bids_made, 1),
    }
    pooled = {
        "budget_used": spend.sum(axis=1) / budget.sum(axis=1),
        "bids_cut": bids_cut.sum(axis=1) / np.maximum(bids_made.sum(axis=1), 1),
    }
    sums = {"budget": budget.sum(axis=0)}
    if running:
        members["ran_out_round"] = running.ran_out.T.copy()
        members["pacing_gap"] = running.pacing_gap.T.copy()
        pooled["ran_out_round"] = members["ran_out_round"].min(axis=1)
        pooled["pacing_gap"] = members["pacing_gap"].mean(axis=1)
        sums["utility_curve"], sums["spend_curve"], multipliers = running.totals
        if np.isfinite(multipliers).all():
            sums["multiplier_curve"] = multipliers
    if scenario.trace and scenario.trace.outcomes is not None:
        members["outcomes"] = ledger[rules.OUTCOMES] / rounds
        sums["outcomes"] = ledger[rules.OUTCOMES].sum(axis=0)
    if (targets := return_targets(scenario)) is not None:
        missing = rules.shortfall(value, spend, targets)
        share_of_target = value / np.maximum(value + missing, 1e-300)
        members["shortfall"] = missing / rounds
        members["penalised_value"] = members["value"] * share_of_target**2
    team = {
        "welfare": members["utility"].sum(axis=1),
        "revenue": market.revenue[0] / rounds[:, 0],
        "feasible": (members["within_budget"] * (members.get("shortfall", 0) == 0)).min(axis=1),
        **{name: members[name].sum(axis=1) for name in _SUMMED if name in members},
        **pooled,
    }
    return Results(value, spend, members, team, sums)
