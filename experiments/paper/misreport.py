"""Under-reporting a budget: the paper's example, its two theorems, and HP, which it leaves open."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.envs.core.rules import VALUE
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import episode_keys
from copace.envs.scenarios.loading import load_scenario
from copace.envs.scenarios.scenario import Scenario
from copace.envs.theory.assumptions import misreport_sweep
from copace.experiments.jobs.runner import Job
from copace.experiments.paper.experiment import (
    QUADRATURE_NOISE,
    Claim,
    Criterion,
    FigureSpec,
    RunSettings,
    Section,
    solve_all_three,
    start_all_three,
    totals_per_round,
    utilities_per_round,
)
from copace.experiments.scoring.equilibria import budget_rates

# Each case is a market, a budget per round, and who under-reports.
_Case = tuple[str, float, int]
_SYMMETRIC = [  # The theorems cover only these.
    ("misreport", 0.5, 0),
    ("misreport", 0.2, 0),
    ("misreport", 0.1, 0),
    ("two-uniform", 0.05, 0),
    ("symmetric", 0.05, 0),
]
_ASYMMETRIC = [("asymmetric", 0.05, 2), ("asymmetric", 0.05, 4)]
# The changes that the paper prints.
_PRINTED = {"bidder 1's utility": 0.003, "bidder 2's utility": 0.006, "bidder 1's value": -0.007}


def _simulate(scenario: Scenario, runs: int, seed: int) -> dict[str, Any]:
    """Return each run's changes under IP, as in `_PRINTED`, and both equilibria's multipliers."""
    episodes = episode_keys(seed, range(runs))
    member = scenario.members[0].replace(count=1)
    misreported = scenario.replace(members=[member.replace(rho=0.49), member])
    measured = []
    multipliers = []
    for market in (scenario, misreported):
        run = start_all_three(market, episodes, draw_budgets(market, episodes))
        run.play_until(market.horizon)
        utility = utilities_per_round(run)[0]
        value = totals_per_round(run, VALUE)[0]
        measured.append(np.column_stack([utility, value[:, 0]]))
        multipliers.append(solve_all_three(market)["ip"].multiplier.tolist())
    return {"changes": (measured[1] - measured[0]).tolist(), "multipliers": multipliers}


def _sweep(scenario: Scenario, member: int) -> list[dict[str, Any]]:
    return misreport_sweep(scenario, budget_rates(scenario), member)


def _title(name: str, rho: float, member: int) -> str:
    title = f"{name}, rho {rho}"
    return f"{title}, bidder {member + 1}" if member else title


def plan(settings: RunSettings) -> dict[str, Job]:
    """Return the simulation of the paper's example, and a sweep of reports for each case."""
    scenario = load_scenario("misreport")
    arguments = {"scenario": scenario, "runs": settings.runs(100), "seed": settings.seed}
    jobs = {"simulation": Job(_simulate, arguments)}
    for name, rho, member in _SYMMETRIC + _ASYMMETRIC:
        arguments = {"scenario": load_scenario(name, rho=rho), "member": member}
        jobs[_title(name, rho, member)] = Job(_sweep, arguments)
    return jobs


def analyse(results: Mapping[str, Any], settings: RunSettings) -> Section:
    """Return the five claims on misreporting, and what the sweeps show of HP."""

    def largest(rule: str, measure: str, cases: list[_Case]) -> tuple[float, str]:
        """Return the largest change from any under-report, and where it occurs."""
        return max(
            (row[measure], f"{_title(*case)}, reporting {row['reported_share']:.0%}")
            for case in cases
            for row in results[_title(*case)]
            if row["rule"] == rule and row["reported_share"] < 1
        )

    changes = np.array(results["simulation"]["changes"])
    printed = np.array(list(_PRINTED.values()))
    (truthful, _), (under_reporter, other) = results["simulation"]["multipliers"]
    both_gain = (changes[:, :2] > 0).all(axis=1)
    cp_gain, _ = largest("cp", "utility_change", _SYMMETRIC)
    ip_gain, _ = largest("ip", "value_change", _SYMMETRIC)
    best_change = f"The best change, at equilibrium in {len(_SYMMETRIC)} markets"
    claims = [
        Claim(
            "misreport-pays-under-ip",
            "Under IP, both bidders gain in every run when bidder 1 under-reports.",
            "every run",
            f"{both_gain.sum()} of {len(changes)} runs",
            Criterion("Each bidder's gain, in every run", changes[:, :2], "above", 0),
        ),
        Claim(
            "misreport-sizes",
            "Under-reporting changes the two utilities and bidder 1's value by the printed "
            "amounts.",
            "about {:+.3f}, {:+.3f}, {:+.3f}".format(*printed),
            "{:+.4f}, {:+.4f}, {:+.4f}".format(*changes.mean(axis=0)),
            Criterion(
                "Each mean's distance from the paper's, which is rounded to 0.001",
                np.abs(changes.mean(axis=0) - printed),
                "at most",
                0.0005,
            ),
        ),
        Claim(
            "misreport-multipliers",
            "When bidder 1 under-reports, its multiplier rises most, and bidder 2's rises too.",
            "bidder 1 > bidder 2 > truthful",
            f"{under_reporter:.4f}, {other:.4f}, {truthful:.4f}",
            Criterion(
                "Each of the two gaps, at equilibrium",
                [under_reporter - other, other - truthful],
                "above",
                QUADRATURE_NOISE,
            ),
        ),
        Claim(
            "cp-truthful",
            "Under CP, a symmetric member gains no utility by under-reporting.",
            "a theorem",
            f"the best change is {cp_gain:+.6f}",
            Criterion(best_change, cp_gain, "under", QUADRATURE_NOISE),
        ),
        Claim(
            "ip-truthful-in-value",
            "Under IP, a symmetric member gains no value by under-reporting.",
            "a theorem",
            f"the best change is {ip_gain:+.6f}",
            Criterion(best_change, ip_gain, "under", QUADRATURE_NOISE),
        ),
    ]
    gain, where = largest("hp", "utility_change", _SYMMETRIC + _ASYMMETRIC)
    outcome = (
        f"under-reporting can pay: {gain:+.5f} per round ({where})"
        if gain > QUADRATURE_NOISE
        else "no under-report that pays"
    )
    finding = (
        "The paper leaves HP's incentives open. "
        f"Our sweep of {len(_SYMMETRIC + _ASYMMETRIC)} cases finds {outcome}."
    )
    return Section("Misreporting a budget", claims, [_figure(results, changes)], [finding])


def _figure(results: Mapping[str, Any], changes: Any) -> FigureSpec:
    rows = [
        {
            "panel": "simulation",
            "algorithm": "ip",
            "reported_share": 0.98,
            "measure": measure,
            "value": change,
        }
        for measure, column in zip(_PRINTED, changes.T.tolist(), strict=True)
        for change in column
    ]
    rows += [
        {"panel": _title(*case), "algorithm": row["rule"], "reported_share": row["reported_share"]}
        | {"measure": f"{measure} change", "value": row[f"{measure}_change"]}
        for case in _SYMMETRIC + _ASYMMETRIC
        for row in results[_title(*case)]
        for measure in ("utility", "value")
    ]
    caption = (
        "Left: quartiles and range over the runs. "
        "Right: two of the sweeps; the CSV file has them all."
    )
    return FigureSpec("misreport", caption, "misreports", rows)
