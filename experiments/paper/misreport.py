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
from copace.experiments.paper.claims import QUADRATURE_NOISE, Bound, Claim
from copace.experiments.paper.parts import (
    Exhibit,
    Section,
    Size,
    solve_all_three,
    start_all_three,
    totals,
    utilities,
)
from copace.experiments.scoring.equilibria import budget_rates

# Market, budget per round, and who under-reports. The theorems cover the symmetric ones.
_SYMMETRIC = [("misreport", rho, 0) for rho in (0.5, 0.2, 0.1)] + [
    ("two-uniform", 0.05, 0),
    ("symmetric", 0.05, 0),
]
_ASYMMETRIC = [("asymmetric", 0.05, 2), ("asymmetric", 0.05, 4)]
_PRINTED = {"bidder 1's utility": 0.003, "bidder 2's utility": 0.006, "bidder 1's value": -0.007}


def _simulate(scenario: Scenario, runs: int, seed: int) -> dict[str, Any]:
    episodes, group = episode_keys(seed, range(runs)), scenario.members[0].replace(count=1)
    lying = scenario.replace(members=[group.replace(rho=0.49), group])
    measured, multipliers = [], []
    for market in (scenario, lying):
        run = start_all_three(market, episodes, draw_budgets(market, episodes))
        run.play_until(market.horizon)
        measured.append(np.column_stack([utilities(run)[0], totals(run, VALUE)[0][:, 0]]))
        multipliers.append(solve_all_three(market)["ip"].multiplier.tolist())
    return {"changes": (measured[1] - measured[0]).tolist(), "multipliers": multipliers}


def _sweep(scenario: Scenario, member: int) -> list[dict[str, Any]]:
    return misreport_sweep(scenario, budget_rates(scenario), member)


def _title(name: str, rho: float, member: int) -> str:
    return f"{name}, rho {rho}" + (f", bidder {member + 1}" if member else "")


def plan(size: Size) -> dict[str, Job]:
    jobs = {
        "simulation": Job(
            _simulate,
            {"scenario": load_scenario("misreport"), "runs": size.runs(100), "seed": size.seed},
        )
    }
    for name, rho, member in _SYMMETRIC + _ASYMMETRIC:
        jobs[_title(name, rho, member)] = Job(
            _sweep, {"scenario": load_scenario(name, rho=rho), "member": member}
        )
    return jobs


def analyse(results: Mapping[str, Any], size: Size) -> Section:
    def best(rule: str, measure: str, cases: list[tuple[str, float, int]]) -> tuple[float, str]:
        return max(
            (row[measure], f"{_title(*case)}, reporting {row['reported_share']:.0%}")
            for case in cases
            for row in results[_title(*case)]
            if row["rule"] == rule and row["reported_share"] < 1
        )

    changes, printed = np.array(results["simulation"]["changes"]), np.array(list(_PRINTED.values()))
    (honest, _), (liar, other) = results["simulation"]["multipliers"]
    both_gain = (changes[:, :2] > 0).all(axis=1)
    cp_gain, ip_gain = (
        best("cp", "utility_change", _SYMMETRIC)[0],
        best("ip", "value_change", _SYMMETRIC)[0],
    )
    best_change = f"The best change, at equilibrium in {len(_SYMMETRIC)} markets"
    claims = [
        Claim(
            "misreport-pays-under-ip",
            "Under IP, both bidders gain in every run when bidder 1 under-reports.",
            "every run",
            f"{both_gain.sum()} of {len(changes)} runs",
            Bound("Each bidder's gain, in every run", changes[:, :2], "above", 0),
        ),
        Claim(
            "misreport-sizes",
            "The two utilities and bidder 1's value then change by the printed amounts.",
            "about {:+.3f}, {:+.3f}, {:+.3f}".format(*printed),
            "{:+.4f}, {:+.4f}, {:+.4f}".format(*changes.mean(axis=0)),
            Bound(
                "Each mean's distance from the paper's, which is rounded to 0.001",
                np.abs(changes.mean(axis=0) - printed),
                "at most",
                0.0005,
            ),
        ),
        Claim(
            "misreport-multipliers",
            "Bidder 1's multiplier then rises most, and bidder 2's rises too.",
            "bidder 1 > bidder 2 > truthful",
            f"{liar:.4f}, {other:.4f}, {honest:.4f}",
            Bound(
                "Each of the two gaps, at equilibrium",
                [liar - other, other - honest],
                "above",
                QUADRATURE_NOISE,
            ),
        ),
        Claim(
            "cp-truthful",
            "Under CP, a symmetric member gains no utility by under-reporting.",
            "a theorem",
            f"the best change is {cp_gain:+.6f}",
            Bound(best_change, cp_gain, "under", QUADRATURE_NOISE),
        ),
        Claim(
            "ip-truthful-in-value",
            "Under IP, a symmetric member gains no value by under-reporting.",
            "a theorem",
            f"the best change is {ip_gain:+.6f}",
            Bound(best_change, ip_gain, "under", QUADRATURE_NOISE),
        ),
    ]
    gain, where = best("hp", "utility_change", _SYMMETRIC + _ASYMMETRIC)
    found = (
        f"under-reporting can pay: {gain:+.5f} per round ({where})"
        if gain > QUADRATURE_NOISE
        else "no under-report that pays"
    )
    finding = (
        "The paper leaves HP's incentives open. "
        f"Our sweep of {len(_SYMMETRIC + _ASYMMETRIC)} cases finds {found}."
    )
    return Section("Misreporting a budget", claims, [_exhibit(results, changes)], [finding])


def _exhibit(results: Mapping[str, Any], changes: Any) -> Exhibit:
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
        "Left: quartiles and range over the runs. Right: "
        "two of the sweeps; the CSV file has them all."
    )
    return Exhibit("misreport", caption, "misreports", rows)
