"""The iPinYou markets, with 5 and 15 members."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.envs.arrays import FloatArray
from copace.envs.scenarios.scenario import Scenario
from copace.experiments.jobs.runner import Job
from copace.experiments.paper.claims import Bound, Claim, clearly_positive
from copace.experiments.paper.parts import GAIN_RANGE, Exhibit, Section, Size
from copace.experiments.paper.sweeps import Sweep, plan_sweeps, welfare_improves


def _markets(size: Size) -> dict[str, Scenario]:
    return {f"Real data, K = {market.size}": market for market in size.real_markets}


def plan(size: Size) -> dict[str, Job]:
    return plan_sweeps(_markets(size), size)


def _rank_correlation(series: FloatArray) -> float:
    """Spearman's, with the position. Ties share a rank, so a flat series scores 0."""
    ranks = np.sign(series[:, None] - series).sum(axis=1)
    return np.corrcoef(ranks, np.arange(len(series)))[0, 1] if ranks.any() else 0.0


def analyse(results: Mapping[str, Any], size: Size) -> Section:
    small, large = both = [Sweep.of(title, results, size) for title in _markets(size)]
    improvements = [
        (sweep.welfare(rule) - sweep.welfare("ip")).mean(axis=0)
        for sweep in both
        for rule in ("cp", "hp")
    ]
    trend = np.min([_rank_correlation(gain) for gain in improvements])
    ip_left = [
        sweep.welfare("ip")[:, -1].mean() / sweep.welfare("cp")[:, -1].mean() for sweep in both
    ]
    edge = np.array([(sweep.welfare("cp") - sweep.welfare("hp")).mean(axis=1) for sweep in both]).T
    hp_welfare = [sweep.welfare("hp").mean() for sweep in both]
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
            Bound("Rank correlation, for CP and HP at both sizes", trend, "above", 0.9),
        ),
        Claim(
            "real-ip-collapses",
            "On real data, IP's welfare tends to 0 as budgets grow.",
            "tends to 0",
            f"{ip_left[0]:.1%} and {ip_left[1]:.1%} of CP's at the largest budget",
            Bound("Its share of CP's there, at both sizes", ip_left, "under", 0.1, "%"),
        ),
        Claim(
            "real-cp-above-hp",
            "On real data, CP's welfare is slightly above HP's.",
            "slightly higher",
            "by {:+.4f} and {:+.4f}, averaged over budgets".format(*edge.mean(axis=0)),
            clearly_positive("CP's lead at both sizes", edge),
            Bound("Its share of HP's welfare", edge.mean(axis=0) / hp_welfare, "under", 0.1, "%"),
        ),
        Claim(
            "real-cp-varies-more",
            "On real data, members' gains vary more under CP than under HP.",
            "greater variance",
            "standard deviations {:.4f} against {:.4f}, and {:.4f} against {:.4f}".format(
                *spreads.ravel()
            ),
            Bound(
                f"CP's standard deviation less HP's, at both sizes, {GAIN_RANGE}",
                spreads[:, 0] - spreads[:, 1],
                "above",
                0,
            ),
        ),
        Claim(
            "real-cp-harms-some",
            "On real data, CP leaves some members worse off than IP.",
            "no guarantee for everyone",
            f"{(gains['cp'] < 0).mean():.1%} lose under CP, "
            f"and {(gains['hp'] < 0).mean():.1%} under HP",
            Bound(f"The least gain in any repetition, {GAIN_RANGE}", gains["cp"].min(), "under", 0),
        ),
        Claim(
            "real-gain-shrinks-with-size",
            "On real data, a member gains less in a larger coalition.",
            "decreases with K",
            f"HP's mean gain goes from {means[0, 1]:.4f} to {means[1, 1]:.4f}",
            Bound("The fall in the mean gain, for CP and HP", means[0] - means[1], "above", 0),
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
