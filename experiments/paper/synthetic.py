"""The main text's symmetric and asymmetric synthetic markets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.envs.scenarios.loading import load_scenario
from copace.experiments.jobs.runner import Job
from copace.experiments.paper.experiment import (
    GAIN_RANGE,
    Claim,
    Criterion,
    FigureSpec,
    RunSettings,
    Section,
)
from copace.experiments.paper.sweeps import Sweep, plan_sweeps, welfare_improves

_MARKETS = {"Symmetric": "symmetric", "Asymmetric": "asymmetric-mixed"}


def plan(settings: RunSettings) -> dict[str, Job]:
    """Return a budget sweep for each market."""
    return plan_sweeps({title: load_scenario(name) for title, name in _MARKETS.items()}, settings)


def analyse(results: Mapping[str, Any], settings: RunSettings) -> Section:
    """Return the four claims on synthetic data, and their figure."""
    sweeps = [Sweep.of(title, results, settings) for title in _MARKETS]
    symmetric, asymmetric = sweeps
    cp_over_hp = symmetric.welfare("cp").mean(axis=0) / symmetric.welfare("hp").mean(axis=0)
    largest_gap = np.abs(cp_over_hp - 1).max()
    cp_gains = asymmetric.gains("cp")
    hp_gains = asymmetric.gains("hp")
    claims = [
        welfare_improves("synthetic-welfare", "on synthetic data", sweeps),
        Claim(
            "symmetric-cp-equals-hp",
            "With symmetric members, CP and HP give the same welfare.",
            "identical",
            f"at most {largest_gap:.2%} apart",
            Criterion("The gap at every budget level", largest_gap, "under", 0.005, "%"),
        ),
        Claim(
            "asymmetric-hp-helps-all",
            "With asymmetric members, every member gains under HP.",
            "all participants",
            f"{(hp_gains > 0).sum():,} of {hp_gains.size:,} gain; "
            f"the least is {hp_gains.min():+.5f}",
            Criterion(f"Every gain in every repetition, {GAIN_RANGE}", hp_gains, "above", 0),
        ),
        Claim(
            "asymmetric-cp-helps-most",
            "With asymmetric members, most members gain under CP.",
            "the vast majority",
            f"{(cp_gains > 0).mean():.1%} gain",
            Criterion(
                f"The share who gain, {GAIN_RANGE}", (cp_gains > 0).mean(), "above", 0.9, "%"
            ),
        ),
    ]
    caption = (
        "Welfare with 95% intervals, and the quartiles and range of members' gains. The gap to "
        "the dashed equilibria is the paper's small step still converging after 20,000 rounds. "
        "The markets are symmetric and asymmetric-mixed. In the second, each member's budget is "
        "drawn around the level on the axis, with a standard deviation of 0.1."
    )
    rows = [row for sweep in sweeps for row in sweep.figure_data(with_gains=True)]
    return Section("Synthetic data", claims, [FigureSpec("synthetic", caption, "sweeps", rows)])
