"""From a policy's results to the reported figures. docs/metrics.md defines each."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from copace.envs.arrays import Episodes, FloatArray
from copace.envs.core.engine import shortfall
from copace.envs.scenarios.scenario import Scenario, return_targets
from copace.envs.theory.objective import objective
from copace.experiments.scoring.evaluation import PolicyResults
from copace.experiments.scoring.reference_values import ReferenceValues
from copace.experiments.scoring.statistics import (
    add_seed_spread,
    half_width,
    score_half_width,
    to_json_numbers,
)

Figures = dict[str, FloatArray]
_SUMMED = ("value", "spend", "win_rate", "overspend", "outcomes", "shortfall", "penalised_value")
# These keys are in every summary, and are null where theory gives no reference value.
_NULLABLE = (
    "share_of_bound",
    "gain_over_ip_equilibrium",
    "welfare_gain_over_ip_equilibrium",
    "worst_gain_over_ip_equilibrium",
)


def episode_figures(results: PolicyResults, scenario: Scenario) -> Figures:
    """Return each member's figures, shaped (episodes, members). Amounts are per real round."""
    rounds = results.lengths[:, None]
    figures = {
        "utility": results.utility / rounds,
        "value": results.value / rounds,
        "spend": results.spend / rounds,
        "budget": results.budget / rounds,
        "win_rate": results.wins / rounds,
        "overspend": np.maximum(results.spend - results.budget, 0) / rounds,
        "within_budget": (results.spend <= results.budget).astype(float),
        "budget_used": results.spend / results.budget,
        "bids_cut": results.bids_cut / np.maximum(results.bids_made, 1),
        "ran_out_round": results.ran_out,
        "pacing_gap": results.pacing_gap,
    }
    if scenario.trace and scenario.trace.outcomes is not None:
        figures["outcomes"] = results.outcomes / rounds
    targets = return_targets(scenario)
    if targets is not None:
        missing = shortfall(results.value, results.spend, targets)
        share_of_target = results.value / np.maximum(results.value + missing, 1e-300)
        figures["shortfall"] = missing / rounds
        figures["penalised_value"] = figures["value"] * share_of_target**2
    return figures


def feasible(figures: Figures) -> FloatArray:
    """Return 1 for each episode in which nobody overspent or missed a return target, else 0."""
    return (figures["within_budget"] * (figures.get("shortfall", 0) == 0)).min(axis=-1)


def stack_seeds(by_seed: Sequence[Mapping[str, FloatArray]]) -> Figures:
    """Return each figure with a new first axis, over training seeds."""
    return {name: np.array([figures[name] for figures in by_seed]) for name in by_seed[0]}


def _coalition_figures(results: PolicyResults) -> Figures:
    """Those that are not sums of the members' figures, shaped (episodes,)."""
    return {
        "budget_used": results.spend.sum(axis=1) / results.budget.sum(axis=1),
        "bids_cut": results.bids_cut.sum(axis=1) / np.maximum(results.bids_made.sum(axis=1), 1),
        "ran_out_round": results.ran_out.min(axis=1),
        "pacing_gap": results.pacing_gap.mean(axis=1),
    }


def _means_and_intervals(figures: Figures) -> dict[str, Any]:
    """Each figure is shaped (seeds, episodes, ...)."""
    means = {}
    intervals = {}
    for name, samples in figures.items():
        by_episode = samples.mean(axis=0)
        means[name] = to_json_numbers(by_episode.mean(axis=0))
        width = add_seed_spread(half_width(by_episode), samples.mean(axis=1))
        intervals[name] = to_json_numbers(width)
    return means | {"ci95": intervals}


def _worst_member(gains: FloatArray) -> int:
    """`gains` is shaped (seeds, episodes, members)."""
    return int(gains.mean(axis=0).mean(axis=0).argmin())


def summarise(
    seeds: Sequence[PolicyResults],
    ip: PolicyResults,
    reference_values: ReferenceValues,
    scenario: Scenario,
    episodes: Episodes,
) -> dict[str, Any]:
    """Return a policy's means, with the half-width of each one's 95% interval under `ci95`.

    Args:
        seeds: The policy's results: one entry, or one for each of its training seeds.
        ip: The results of the baseline `ip` in the same episodes.
        reference_values: Those episodes' bounds and IP-equilibrium utilities.
        scenario: The market.
        episodes: The episodes that were played.
    """
    # Members' figures are shaped (seeds, episodes, members), and the rest (seeds, episodes).
    members = stack_seeds([episode_figures(results, scenario) for results in seeds])
    gain = members["utility"] - ip.utility / ip.lengths[:, None]
    members["gain_over_ip"] = gain
    worst_member = _worst_member(gain)
    totals = {
        "welfare": members["utility"].sum(axis=-1),
        "welfare_gain_over_ip": gain.sum(axis=-1),
        "worst_gain": gain[..., worst_member],
        "members_gaining": (gain > 0).mean(axis=-1),
        "revenue": np.array([results.revenue / results.lengths for results in seeds]),
        "feasible": feasible(members),
    }
    objectives = [objective(scenario, episodes, results.value, results.spend) for results in seeds]
    last = {"objective": np.array(objectives)}  # In summary.csv, these follow the members' rows.
    if reference_values.ip_utility is not None:
        gain = members["utility"] - reference_values.ip_utility
        members["gain_over_ip_equilibrium"] = gain
        last["welfare_gain_over_ip_equilibrium"] = gain.sum(axis=-1)
        last["worst_gain_over_ip_equilibrium"] = gain[..., _worst_member(gain)]
    coalition = {name: members[name].sum(axis=-1) for name in _SUMMED if name in members}
    coalition |= stack_seeds([_coalition_figures(results) for results in seeds])

    summary: dict[str, Any] = dict.fromkeys(_NULLABLE)
    summary |= _means_and_intervals(totals | members | last)
    bounds = reference_values.bounds
    if bounds is not None and bounds.mean() > 0:
        summary["share_of_bound"] = float(last["objective"].mean() / bounds.mean())
        width = score_half_width(last["objective"], bounds)
        summary["ci95"]["share_of_bound"] = to_json_numbers(width)
    if "outcomes" in members:
        by_seed = [results.outcomes.sum(axis=0) for results in seeds]
        summary["total_outcomes"] = to_json_numbers(np.mean(by_seed, axis=0))
    return summary | {"worst_member": worst_member, "coalition": _means_and_intervals(coalition)}
