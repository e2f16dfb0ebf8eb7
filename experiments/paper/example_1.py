"""Example 1: a member whom coordination cannot help."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.envs.scenarios.loading import load_scenario
from copace.experiments.jobs.runner import Job
from copace.experiments.paper.experiment import Claim, Criterion, FigureSpec, RunSettings, Section
from copace.experiments.paper.two_members import follow


def plan(settings: RunSettings) -> dict[str, Job]:
    """Return the simulation."""
    scenario = load_scenario("example-1")
    arguments = {"scenario": scenario, "runs": settings.runs(100), "seed": settings.seed}
    return {"paths": Job(follow, arguments)}


def analyse(results: Mapping[str, Any], settings: RunSettings) -> Section:
    """Return the claim that only bidder 2 gains, and its figure."""
    ip, _, hp = np.array(results["paths"]["final"])
    first, second = (hp - ip).mean(axis=0)
    claim = Claim(
        "example-1",
        "In Example 1, bidder 1 gains nothing from HP, and only bidder 2 does.",
        "no gain for bidder 1",
        f"gains of {first:.6f} and {second:.6f} (in theory, 0 and 1/96)",
        Criterion("Bidder 1's gain or loss, in every run", np.abs(hp - ip)[:, 0], "under", 1e-9),
        Criterion("Bidder 2's gain, in every run", (hp - ip)[:, 1], "above", 1e-9),
    )
    caption = "Example 1, with 95% intervals. Bidder 1's three curves coincide."
    figure = FigureSpec("example-1", caption, "over_time", results["paths"]["rows"])
    return Section("Example 1", [claim], [figure])
