"""From the books to the reported figures. docs/metrics.md defines each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from copace.envs.arrays import Floats, Keys
from copace.envs.core.draws import draw_budgets
from copace.envs.errors import NotApplicable
from copace.envs.scenarios.scenario import Scenario
from copace.envs.theory.complementarity import solve
from copace.envs.theory.hindsight import hindsight_bounds, why_no_bound
from copace.envs.theory.quadrature import NODES, Coalition
from copace.experiments.scoring.evaluation import Outcome
from copace.experiments.scoring.statistics import half_width, plain, share_half_width

_MOST_SOLVES = 20_000  # Distinct budget draws times members squared: each solve costs about K ** 2.


@dataclass(frozen=True)
class Yardsticks:
    """What theory says of the evaluated episodes, per round. None where it says nothing."""

    bounds: Floats | None  # (episodes,)
    ip_utility: Floats | None  # (episodes, members), at IP's equilibrium for each episode's budgets
    notes: tuple[str, ...]

    @classmethod
    def of(cls, scenario: Scenario, keys: Keys, threads: int | None = None) -> "Yardsticks":
        notes, bounds, ip_utility = [], None, None
        if reason := why_no_bound(scenario):
            notes.append(f"No hindsight bound is computed: {reason}.")
        else:
            bounds = hindsight_bounds(scenario, keys, threads)
        try:
            ip_utility = _ip_equilibrium_utility(scenario, keys)
        except NotApplicable as reason:
            notes.append(f"{str(reason)[0].upper()}{str(reason)[1:]}.")
        return cls(bounds, ip_utility, tuple(notes))


def _ip_equilibrium_utility(scenario: Scenario, keys: Keys) -> Floats:
    rho = draw_budgets(scenario, keys)[: scenario.size].T / scenario.horizon
    distinct, which = np.unique(rho, axis=0, return_inverse=True)
    nodes = NODES if len(distinct) == 1 else NODES // 4
    if len(distinct) * len(Coalition.of(scenario, distinct[0]).rho) ** 2 > _MOST_SOLVES:
        raise NotApplicable(
            "no equilibrium is computed: there are too many unlike budgets or members"
        )
    utilities = [solve(Coalition.of(scenario, rates, nodes), "ip").utility for rates in distinct]
    return np.array(utilities)[which.ravel()]


def episode_figures(outcome: Outcome, horizon: int) -> dict[str, Floats]:
    """Each is (episodes, members). Money is per round."""
    return {
        "utility": outcome.utility / horizon,
        "value": outcome.value / horizon,
        "spend": outcome.spend / horizon,
        "budget": outcome.budget / horizon,
        "win_rate": outcome.wins / horizon,
        "overspend": np.maximum(outcome.spend - outcome.budget, 0) / horizon,
        "within_budget": (outcome.spend <= outcome.budget).astype(float),
        "budget_used": outcome.spend / outcome.budget,
        "bids_cut": outcome.bids_cut / np.maximum(outcome.bids_made, 1),
        "ran_out_round": outcome.ran_out,
        "pacing_gap": outcome.pacing_gap,
    }


def _means(figures: dict[str, Floats]) -> dict[str, Any]:
    means = {name: plain(samples.mean(axis=0)) for name, samples in figures.items()}
    return means | {"ci95": {name: plain(half_width(samples)) for name, samples in figures.items()}}


def summarise(
    outcome: Outcome, ip: Outcome, yardsticks: Yardsticks, horizon: int
) -> dict[str, Any]:
    """Means over episodes. `ci95` holds the half-width of each one's 95% interval."""
    members = episode_figures(outcome, horizon)
    gain = members["gain_over_ip"] = members["utility"] - ip.utility / horizon
    if yardsticks.ip_utility is not None:
        members["gain_over_ip_equilibrium"] = members["utility"] - yardsticks.ip_utility
    welfare, worst = members["utility"].sum(axis=1), int(gain.mean(axis=0).argmin())
    headline = {
        "welfare": welfare,
        "welfare_gain_over_ip": gain.sum(axis=1),
        "worst_gain": gain[:, worst],
        "members_gaining": (gain > 0).mean(axis=1),
        "revenue": outcome.revenue / horizon,
        "feasible": members["within_budget"].min(axis=1),
    }
    coalition = {
        name: members[name].sum(axis=1) for name in ("value", "spend", "win_rate", "overspend")
    } | {
        "budget_used": outcome.spend.sum(axis=1) / outcome.budget.sum(axis=1),
        "bids_cut": outcome.bids_cut.sum(axis=1) / np.maximum(outcome.bids_made.sum(axis=1), 1),
        "ran_out_round": outcome.ran_out.min(axis=1),
        "pacing_gap": outcome.pacing_gap.mean(axis=1),
    }
    summary: dict[str, Any] = {"share_of_bound": None, "gain_over_ip_equilibrium": None} | _means(
        headline | members
    )
    if (bounds := yardsticks.bounds) is not None and bounds.mean() > 0:
        summary["share_of_bound"] = float(welfare.mean() / bounds.mean())
        summary["ci95"]["share_of_bound"] = plain(share_half_width(welfare, bounds))
    return summary | {"worst_member": worst, "coalition": _means(coalition)}
