"""The main text's symmetric and asymmetric synthetic markets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.envs.scenarios.loading import load_scenario
from copace.experiments.jobs.runner import Job
from copace.experiments.paper.claims import Bound, Claim
from copace.experiments.paper.parts import GAIN_RANGE, Exhibit, Section, Size
from copace.experiments.paper.sweeps import Sweep, plan_sweeps, welfare_improves

_MARKETS = {"Symmetric": "symmetric", "Asymmetric": "asymmetric-mixed"}


def plan(size: Size) -> dict[str, Job]:
    return plan_sweeps({title: load_scenario(name) for title, name in _MARKETS.items()}, size)


def analyse(results: Mapping[str, Any], size: Size) -> Section:
    symmetric, asymmetric = both = [Sweep.of(title, results, size) for title in _MARKETS]
    apart = np.abs(
        symmetric.welfare("cp").mean(axis=0) / symmetric.welfare("hp").mean(axis=0) - 1
    ).max()
    cp_gains, hp_gains = asymmetric.gains("cp"), asymmetric.gains("hp")
    claims = [
        welfare_improves("synthetic-welfare", "on synthetic data", both),
        Claim(
            "symmetric-cp-equals-hp",
            "With symmetric members, CP and HP give the same welfare.",
            "identical",
            f"at most {apart:.2%} apart",
            Bound("The gap at every budget level", apart, "under", 0.005, "%"),
        ),
        Claim(
            "asymmetric-hp-helps-all",
            "With asymmetric members, every member gains under HP.",
            "all participants",
            f"{(hp_gains > 0).sum():,} of {hp_gains.size:,} gain; "
            f"the least is {hp_gains.min():+.5f}",
            Bound(f"Every gain in every repetition, {GAIN_RANGE}", hp_gains, "above", 0),
        ),
        Claim(
            "asymmetric-cp-helps-most",
            "With asymmetric members, most members gain under CP.",
            "the vast majority",
            f"{(cp_gains > 0).mean():.1%} gain",
            Bound(f"The share who gain, {GAIN_RANGE}", (cp_gains > 0).mean(), "above", 0.9, "%"),
        ),
    ]
    caption = (
        "Welfare with 95% intervals, and the quartiles and range of members' gains. "
        "The gap to the dashed "
        "equilibria is the paper's small step still converging after 20,000 rounds."
    )
    rows = symmetric.rows(True) + asymmetric.rows(True)
    return Section("Synthetic data", claims, [Exhibit("synthetic", caption, "sweeps", rows)])
