"""The two-member example in which CP harms the weaker member."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.envs.scenarios.loading import load_scenario
from copace.envs.scenarios.scenario import Scenario
from copace.envs.theory.assumptions import monotonicity
from copace.experiments.jobs.runner import Job
from copace.experiments.paper.claims import Bound, Claim, clearly_positive
from copace.experiments.paper.parts import Exhibit, Section, Size
from copace.experiments.paper.two_members import follow
from copace.experiments.scoring.equilibria import budget_rates


def _monotonicity(scenario: Scenario) -> list[Any]:
    found = monotonicity(scenario, budget_rates(scenario), "ip")
    return [found.constant, found.multipliers.round(3).tolist()]


def plan(size: Size) -> dict[str, Job]:
    scenario = load_scenario("asymmetric-example")
    return {
        "paths": Job(follow, {"scenario": scenario, "runs": size.runs(1000), "seed": size.seed}),
        "monotonicity": Job(_monotonicity, {"scenario": scenario}),
    }


def analyse(results: Mapping[str, Any], size: Size) -> Section:
    ip, cp, hp = np.array(results["paths"]["final"])
    constant, where = results["monotonicity"]
    claims = [
        Claim(
            "example-cp-harms",
            "In the asymmetric example, bidder 2 is worse off under CP than under IP.",
            "lower",
            f"{cp[:, 1].mean():.4f} under CP, {ip[:, 1].mean():.4f} under IP",
            clearly_positive("Bidder 2's loss", (ip - cp)[:, 1]),
        ),
        Claim(
            "example-hp-helps",
            "In the asymmetric example, both bidders gain under HP.",
            "both gain",
            "gains of {:+.4f} and {:+.4f}".format(*(hp - ip).mean(axis=0)),
            clearly_positive("Each bidder's gain", hp - ip),
        ),
        Claim(
            "example-monotone",
            "The asymmetric example is strongly monotone.",
            "0.035",
            f"{constant:.3f}, at multipliers {where}",
            Bound(
                "The smallest eigenvalue of the symmetrised Jacobian on a grid",
                constant,
                "above",
                0,
            ),
        ),
    ]
    at_ip, at_cp, _ = (utility[1] for utility in results["paths"]["equilibrium"])
    finding = (
        "At equilibrium, the asymmetric example's bidder 2 gets "
        f"{at_ip:.4f} under IP and {at_cp:.4f} under CP"
        + (
            ": with p = eta = 0.1, CP's harm is an effect of the finite horizon."
            if at_cp > at_ip
            else "."
        )
    )
    caption = (
        "The asymmetric example with p = eta = 0.1, which the paper leaves open. "
        "Bands are 95% intervals."
    )
    exhibit = Exhibit("asymmetric-example", caption, "over_time", results["paths"]["rows"])
    return Section("The asymmetric example", claims, [exhibit], [finding])
