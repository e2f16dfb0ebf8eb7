"""The two-member example in which CP harms the weaker member."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.envs.scenarios.loading import load_scenario
from copace.envs.scenarios.scenario import Scenario
from copace.envs.theory.assumptions import monotonicity
from copace.experiments.jobs.runner import Job
from copace.experiments.paper.experiment import (
    Claim,
    Criterion,
    FigureSpec,
    RunSettings,
    Section,
    clearly_positive,
)
from copace.experiments.paper.two_members import follow
from copace.experiments.scoring.equilibria import budget_rates


def _monotonicity(scenario: Scenario) -> list[Any]:
    result = monotonicity(scenario, budget_rates(scenario), "ip")
    return [result.constant, result.multipliers.round(3).tolist()]


def _parameters(values: Any) -> str:
    """Describe bidder 1's values: U[0, 1] with probability p, and else U[1, 1 + eta]."""
    above = values.components[1]
    p = f"{values.weights[0] / sum(values.weights):g}"
    eta = f"{above.high - above.low:g}"
    return f"p = eta = {p}" if p == eta else f"p = {p} and eta = {eta}"


def plan(settings: RunSettings) -> dict[str, Job]:
    """Return the simulation and the check of monotonicity."""
    scenario = load_scenario("asymmetric-example")
    arguments = {"scenario": scenario, "runs": settings.runs(1000), "seed": settings.seed}
    return {
        "paths": Job(follow, arguments),
        "monotonicity": Job(_monotonicity, {"scenario": scenario}),
    }


def analyse(results: Mapping[str, Any], settings: RunSettings) -> Section:
    """Return the claims on who gains, and on monotonicity."""
    ip, cp, hp = np.array(results["paths"]["final"])
    constant, multipliers = results["monotonicity"]
    under_ip, under_cp, _ = (utility[1] for utility in results["paths"]["equilibrium"])
    parameters = _parameters(load_scenario("asymmetric-example").members[0].values)
    is_reversed = under_cp > under_ip
    reversal = " (the order is reversed at equilibrium)" if is_reversed else ""
    claims = [
        Claim(
            "example-cp-harms",
            "In the asymmetric example, bidder 2 is worse off under CP than under IP.",
            "lower",
            f"{cp[:, 1].mean():.4f} under CP, {ip[:, 1].mean():.4f} under IP{reversal}",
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
            f"{constant:.3f}, at multipliers {multipliers}, with our choice of {parameters}, "
            "which the paper does not give",
            Criterion(
                "The smallest eigenvalue of the symmetrised Jacobian on a grid",
                constant,
                "above",
                0,
            ),
        ),
    ]
    finding = (
        "At equilibrium, the asymmetric example's bidder 2 gets "
        f"{under_ip:.4f} under IP and {under_cp:.4f} under CP"
    )
    if is_reversed:
        finding += f": with {parameters}, CP's harm is an effect of the finite horizon"
    finding += "."
    caption = (
        f"The asymmetric example with {parameters}, which the paper leaves open. "
        "Bands are 95% intervals."
    )
    figure = FigureSpec("asymmetric-example", caption, "over_time", results["paths"]["rows"])
    return Section("The asymmetric example", claims, [figure], [finding])
