"""From the books to the reported figures. docs/metrics.md defines each."""

from typing import Any

import numpy as np

from copace.envs.arrays import Episodes, FloatArray
from copace.envs.core.engine import shortfall
from copace.envs.scenarios.scenario import Scenario, return_targets
from copace.envs.theory.objective import objective
from copace.experiments.scoring.evaluation import PolicyResults
from copace.experiments.scoring.reference_values import ReferenceValues
from copace.experiments.scoring.statistics import half_width, plain, share_half_width

_SUMMED = ("value", "spend", "win_rate", "overspend", "outcomes", "shortfall", "penalised_value")


def episode_figures(outcome: PolicyResults, scenario: Scenario) -> dict[str, FloatArray]:
    """Each is (episodes, members). Money and outcomes are per real round."""
    rounds = outcome.lengths[:, None]
    figures = {
        "utility": outcome.utility / rounds,
        "value": outcome.value / rounds,
        "spend": outcome.spend / rounds,
        "budget": outcome.budget / rounds,
        "win_rate": outcome.wins / rounds,
        "overspend": np.maximum(outcome.spend - outcome.budget, 0) / rounds,
        "within_budget": (outcome.spend <= outcome.budget).astype(float),
        "budget_used": outcome.spend / outcome.budget,
        "bids_cut": outcome.bids_cut / np.maximum(outcome.bids_made, 1),
        "ran_out_round": outcome.ran_out,
        "pacing_gap": outcome.pacing_gap,
    }
    if scenario.trace and scenario.trace.outcomes is not None:
        figures["outcomes"] = outcome.outcomes / rounds
    if (targets := return_targets(scenario)) is not None:
        missing = shortfall(outcome.value, outcome.spend, targets)
        reached = outcome.value / np.maximum(outcome.value + missing, 1e-300)
        figures |= {"shortfall": missing / rounds, "penalised_value": figures["value"] * reached**2}
    return figures


def feasible(figures: dict[str, FloatArray]) -> FloatArray:
    """1 for each episode in which nobody overspent or missed a return target, else 0."""
    return (figures["within_budget"] * (figures.get("shortfall", 0) == 0)).min(axis=1)


def _means(figures: dict[str, FloatArray]) -> dict[str, Any]:
    means = {name: plain(samples.mean(axis=0)) for name, samples in figures.items()}
    return means | {"ci95": {name: plain(half_width(samples)) for name, samples in figures.items()}}


def summarise(
    outcome: PolicyResults,
    ip: PolicyResults,
    reference_values: ReferenceValues,
    scenario: Scenario,
    episodes: Episodes,
) -> dict[str, Any]:
    """Means over episodes. `ci95` holds the half-width of each one's 95% interval."""
    members, rounds = episode_figures(outcome, scenario), outcome.lengths
    gain = members["gain_over_ip"] = members["utility"] - ip.utility / rounds[:, None]
    worst = int(gain.mean(axis=0).argmin())
    headline = {
        "welfare": members["utility"].sum(axis=1),
        "welfare_gain_over_ip": gain.sum(axis=1),
        "worst_gain": gain[:, worst],
        "members_gaining": (gain > 0).mean(axis=1),
        "revenue": outcome.revenue / rounds,
        "feasible": feasible(members),
    }
    later = {"objective": objective(scenario, episodes, outcome.value, outcome.spend)}
    if reference_values.ip_utility is not None:
        gain = members["gain_over_ip_equilibrium"] = (
            members["utility"] - reference_values.ip_utility
        )
        later["welfare_gain_over_ip_equilibrium"] = gain.sum(axis=1)
        later["worst_gain_over_ip_equilibrium"] = gain[:, gain.mean(axis=0).argmin()]
    coalition = {name: members[name].sum(axis=1) for name in _SUMMED if name in members} | {
        "budget_used": outcome.spend.sum(axis=1) / outcome.budget.sum(axis=1),
        "bids_cut": outcome.bids_cut.sum(axis=1) / np.maximum(outcome.bids_made.sum(axis=1), 1),
        "ran_out_round": outcome.ran_out.min(axis=1),
        "pacing_gap": outcome.pacing_gap.mean(axis=1),
    }
    unknown = [
        "share_of_bound",
        *(f"{of}gain_over_ip_equilibrium" for of in ("", "welfare_", "worst_")),
    ]
    summary: dict[str, Any] = dict.fromkeys(unknown) | _means(headline | members | later)
    if (bounds := reference_values.bounds) is not None and bounds.mean() > 0:
        summary["share_of_bound"] = float(later["objective"].mean() / bounds.mean())
        summary["ci95"]["share_of_bound"] = plain(share_half_width(later["objective"], bounds))
    if "outcomes" in members:
        summary["total_outcomes"] = plain(outcome.outcomes.sum(axis=0))
    return summary | {"worst_member": worst, "coalition": _means(coalition)}
