"""The iPinYou markets, with 5 and 15 members."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.envs.arrays import FloatArray
from copace.envs.scenarios.scenario import Scenario
from copace.experiments.jobs.runner import Job
from copace.experiments.paper.experiment import (
    GAIN_RANGE,
    Claim,
    Criterion,
    FigureSpec,
    RunSettings,
    Section,
    clearly_positive,
)
from copace.experiments.paper.sweeps import Sweep, plan_sweeps, welfare_improves


def _markets(settings: RunSettings) -> dict[str, Scenario]:
    return {f"Real data, K = {market.size}": market for market in settings.real_markets}


def plan(settings: RunSettings) -> dict[str, Job]:
    """Return a budget sweep for each size of coalition."""
    return plan_sweeps(_markets(settings), settings)


def _rank_correlation(series: FloatArray) -> float:
    """Return Spearman's correlation with the position. Ties share a rank, so flat scores 0."""
    ranks = np.sign(series[:, None] - series).sum(axis=1)
    return np.corrcoef(ranks, np.arange(len(series)))[0, 1] if ranks.any() else 0.0


def analyse(results: Mapping[str, Any], settings: RunSettings) -> Section:
    """Return the seven claims on real data, and their figure."""
    sweeps = [Sweep.of(title, results, settings) for title in _markets(settings)]
    improvements = [
        (sweep.welfare(rule) - sweep.welfare("ip")).mean(axis=0)
        for sweep in sweeps
        for rule in ("cp", "hp")
    ]
    trend = np.min([_rank_correlation(gain) for gain in improvements])
    ip_shares = [
        sweep.welfare("ip")[:, -1].mean() / sweep.welfare("cp")[:, -1].mean() for sweep in sweeps
    ]
    cp_lead = np.transpose(  # (repetitions, sizes)
        [(sweep.welfare("cp") - sweep.welfare("hp")).mean(axis=1) for sweep in sweeps]
    )
    hp_welfare = [sweep.welfare("hp").mean() for sweep in sweeps]
    gains = {
        rule: np.concatenate([sweep.gains(rule).ravel() for sweep in sweeps])
        for rule in ("cp", "hp")
    }
    # Of members' gains. Rows are the sizes, and columns are CP and HP.
    spreads = np.array([[sweep.gains(rule).std() for rule in ("cp", "hp")] for sweep in sweeps])
    means = np.array([[sweep.gains(rule).mean() for rule in ("cp", "hp")] for sweep in sweeps])
    claims = [
        welfare_improves("real-welfare", "on real data", sweeps),
        Claim(
            "real-gain-grows",
            "On real data, the improvement grows with the budget.",
            "increases",
            f"rank correlation with the budget of at least {trend:.2f}",
            Criterion("Rank correlation, for CP and HP at both sizes", trend, "above", 0.9),
        ),
        Claim(
            "real-ip-collapses",
            "On real data, IP's welfare tends to 0 as budgets grow.",
            "tends to 0",
            f"{ip_shares[0]:.1%} and {ip_shares[1]:.1%} of CP's at the largest budget",
            Criterion("Its share of CP's there, at both sizes", ip_shares, "under", 0.1, "%"),
        ),
        Claim(
            "real-cp-above-hp",
            "On real data, CP's welfare is slightly above HP's.",
            "slightly higher",
            "by {:+.4f} and {:+.4f}, averaged over budgets".format(*cp_lead.mean(axis=0)),
            clearly_positive("CP's lead at both sizes", cp_lead),
            Criterion(
                "Its share of HP's welfare", cp_lead.mean(axis=0) / hp_welfare, "under", 0.1, "%"
            ),
        ),
        Claim(
            "real-cp-varies-more",
            "On real data, members' gains vary more under CP than under HP.",
            "greater variance",
            "standard deviations {:.4f} against {:.4f}, and {:.4f} against {:.4f}".format(
                *spreads.ravel()
            ),
            Criterion(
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
            Criterion(
                f"The least gain in any repetition, {GAIN_RANGE}", gains["cp"].min(), "under", 0
            ),
        ),
        Claim(
            "real-gain-shrinks-with-size",
            "On real data, a member gains less in a larger coalition.",
            "decreases with K",
            f"HP's mean gain goes from {means[0, 1]:.4f} to {means[1, 1]:.4f}",
            Criterion("The fall in the mean gain, for CP and HP", means[0] - means[1], "above", 0),
        ),
    ]
    caption = (
        "Welfare with 95% intervals, and the quartiles and range of members' gains. Budgets are "
        "drawn about the level shown. Logged values have atoms, so there is no equilibrium curve."
    )
    rows = [row for sweep in sweeps for row in sweep.figure_data(with_gains=True)]
    return Section("Real data", claims, [FigureSpec("real-data", caption, "sweeps", rows)])
