"""The iPinYou markets, with 5 and 15 members."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.envs.scenarios.scenario import Scenario
from copace.experiments.jobs.runner import Job
from copace.experiments.paper.parts import Claim, Exhibit, Section, Size
from copace.experiments.paper.sweeps import Sweep, plan_sweeps, welfare_improves
from copace.experiments.scoring.statistics import half_width


def _markets(size: Size) -> dict[str, Scenario]:
    return {f"Real data, K = {market.size}": market for market in size.real_markets}


def plan(size: Size) -> dict[str, Job]:
    return plan_sweeps(_markets(size), size)


def analyse(results: Mapping[str, Any], size: Size) -> Section:
    small, large = both = [Sweep.of(title, results, size) for title in _markets(size)]
    improvements = [
        (sweep.welfare(rule) - sweep.welfare("ip")).mean(axis=0)
        for sweep in both
        for rule in ("cp", "hp")
    ]
    trend = min(
        np.corrcoef(np.argsort(np.argsort(gain)), np.arange(len(gain)))[0, 1]
        for gain in improvements
    )
    ip_left = [
        sweep.welfare("ip")[:, -1].mean() / sweep.welfare("cp")[:, -1].mean() for sweep in both
    ]
    edge = np.array([(sweep.welfare("cp") - sweep.welfare("hp")).mean(axis=1) for sweep in both]).T
    gains = {
        rule: np.concatenate([sweep.gains(rule).ravel() for sweep in both]) for rule in ("cp", "hp")
    }
    spreads = np.array([[sweep.gains(rule).std() for rule in ("cp", "hp")] for sweep in both])
    means = np.array([[sweep.gains(rule).mean() for rule in ("cp", "hp")] for sweep in both])
    claims = [
        welfare_improves("real-welfare", "on real data", both),
        Claim(
            "real-gain-grows",
            "On real data, the improvement grows with the budget.",
            "increases",
            f"rank correlation with the budget of at least {trend:.2f}",
            "Above 0.9 for CP and HP at both sizes.",
            bool(trend > 0.9),
        ),
        Claim(
            "real-ip-collapses",
            "On real data, IP's welfare tends to 0 as budgets grow.",
            "tends to 0",
            f"{ip_left[0]:.1%} and {ip_left[1]:.1%} of CP's at the largest budget",
            "Under 10% of CP's at both sizes.",
            bool(max(ip_left) < 0.1),
        ),
        Claim(
            "real-cp-above-hp",
            "On real data, CP's welfare is slightly above HP's.",
            "slightly higher",
            "by {:+.4f} and {:+.4f}, averaged over budgets".format(*edge.mean(axis=0)),
            "The paired 95% interval is above 0 at both sizes.",
            bool((edge.mean(axis=0) > half_width(edge)).all()),
        ),
        Claim(
            "real-cp-varies-more",
            "On real data, members' gains vary more under CP than under HP.",
            "greater variance",
            "standard deviations {:.4f} against {:.4f}, and {:.4f} against {:.4f}".format(
                *spreads.ravel()
            ),
            "Larger at both sizes, for budgets from 0.1 to 0.3.",
            bool((spreads[:, 0] > spreads[:, 1]).all()),
        ),
        Claim(
            "real-cp-harms-some",
            "On real data, CP leaves some members worse off than IP.",
            "no guarantee for everyone",
            f"{(gains['cp'] < 0).mean():.1%} lose under CP, "
            f"and {(gains['hp'] < 0).mean():.1%} under HP",
            "Some member loses, for budgets from 0.1 to 0.3.",
            bool((gains["cp"] < 0).any()),
        ),
        Claim(
            "real-gain-shrinks-with-size",
            "On real data, a member gains less in a larger coalition.",
            "decreases with K",
            f"HP's mean gain goes from {means[0, 1]:.4f} to {means[1, 1]:.4f}",
            "Smaller in the larger coalition, for CP and HP.",
            bool((means[1] < means[0]).all()),
        ),
    ]
    caption = (
        "Welfare with 95% intervals, and the quartiles and range of members' gains. "
        "Budgets are drawn "
        "about the level shown. Logged values have atoms, so there is no equilibrium curve."
    )
    return Section(
        "Real data",
        claims,
        [Exhibit("real-data", caption, "sweeps", small.rows(True) + large.rows(True))],
    )
