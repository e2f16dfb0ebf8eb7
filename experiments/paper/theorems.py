"""The three asymptotic theorems on utility and welfare, checked at equilibrium."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.envs.scenarios.loading import load_scenario
from copace.envs.scenarios.scenario import Scenario
from copace.experiments.jobs.runner import Job
from copace.experiments.paper.experiment import (
    QUADRATURE_NOISE,
    Claim,
    Criterion,
    RunSettings,
    Section,
    solve_all_three,
)
from copace.experiments.scoring.comparison import compare

_LEVELS = (0.01, 0.05, 0.1, 0.3)


def _solve(scenario: Scenario) -> dict[str, Any]:
    """Return the members' utilities at each rule's equilibrium."""
    equilibria = solve_all_three(scenario)
    return {rule: equilibrium.utility.tolist() for rule, equilibrium in equilibria.items()}


def _shares(scenario: Scenario, episodes: int, seed: int) -> dict[str, float]:
    """Return the share of the hindsight bound that each of four policies earns."""
    policies = "hp,hp-tuned,cp-equilibrium,hp-equilibrium"
    summary = compare(scenario, policies, episodes=episodes, seed=seed).summary
    return {name: policy["share_of_bound"] for name, policy in summary["policies"].items()}


def plan(settings: RunSettings) -> dict[str, Job]:
    """Return the equilibria of two markets at each budget, and a simulation against the bound."""
    jobs = {
        f"{name} {rho}": Job(_solve, {"scenario": load_scenario(name, rho=rho)})
        for name in ("symmetric", "asymmetric")
        for rho in _LEVELS
    }
    arguments = {"scenario": load_scenario(), "episodes": settings.runs(20), "seed": settings.seed}
    jobs["shares"] = Job(_shares, arguments)
    return jobs


def analyse(results: Mapping[str, Any], settings: RunSettings) -> Section:
    """Return a claim for each theorem."""

    def least_gain(market: str, rule: str) -> float:
        utilities = [results[f"{market} {rho}"] for rho in _LEVELS]
        return float(np.min([np.subtract(level[rule], level["ip"]) for level in utilities]))

    shares = results["shares"]
    cp_gain = least_gain("symmetric", "cp")
    hp_gain = least_gain("asymmetric", "hp")
    what = f"Every gain at equilibrium, at budgets {', '.join(map(str, _LEVELS))}"
    claims = [
        Claim(
            "cp-dominates-symmetric",
            "In the limit, every symmetric member gains under CP.",
            "a theorem",
            f"the least gain is {cp_gain:+.5f}",
            Criterion(what, cp_gain, "above", QUADRATURE_NOISE),
        ),
        Claim(
            "hp-dominates",
            "In the limit, every asymmetric member gains under HP.",
            "a theorem",
            f"the least gain is {hp_gain:+.5f}",
            Criterion(what, hp_gain, "above", QUADRATURE_NOISE),
        ),
        Claim(
            "welfare-is-maximal",
            "In the limit, CP and HP maximise a symmetric coalition's welfare.",
            "a theorem",
            f"{shares['cp-equilibrium']:.1%} and {shares['hp-equilibrium']:.1%} "
            "of the hindsight bound",
            Criterion(
                "Both shares over 20,000 rounds at the equilibrium multipliers, at budget 0.05",
                [shares["cp-equilibrium"], shares["hp-equilibrium"]],
                "at least",
                0.99,
                "%",
            ),
        ),
    ]
    finding = (
        f"At the paper's step, HP reaches {shares['hp']:.1%} of the hindsight bound on the "
        "symmetric market with budget 0.05. "
        f"With a tuned step and start it reaches {shares['hp-tuned']:.1%}."
    )
    return Section("The theorems", claims, [], [finding])
