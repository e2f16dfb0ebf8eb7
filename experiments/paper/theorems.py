"""The three asymptotic theorems on utility and welfare, checked at equilibrium."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.envs.scenarios.loading import load_scenario
from copace.envs.scenarios.scenario import Scenario
from copace.experiments.jobs.runner import Job
from copace.experiments.paper.claims import QUADRATURE_NOISE, Bound, Claim
from copace.experiments.paper.parts import Section, Size, solve_all_three
from copace.experiments.scoring.comparison import compare

_LEVELS = (0.01, 0.05, 0.1, 0.3)


def _solve(scenario: Scenario) -> dict[str, Any]:
    return {rule: found.utility.tolist() for rule, found in solve_all_three(scenario).items()}


def _shares(scenario: Scenario, episodes: int, seed: int) -> dict[str, float]:
    summary = compare(
        scenario, "hp,hp-tuned,cp-equilibrium,hp-equilibrium", episodes=episodes, seed=seed
    ).summary
    return {name: policy["share_of_bound"] for name, policy in summary["policies"].items()}


def plan(size: Size) -> dict[str, Job]:
    jobs = {
        f"{name} {rho}": Job(_solve, {"scenario": load_scenario(name, rho=rho)})
        for name in ("symmetric", "asymmetric")
        for rho in _LEVELS
    }
    return jobs | {
        "shares": Job(
            _shares, {"scenario": load_scenario(), "episodes": size.runs(20), "seed": size.seed}
        )
    }


def analyse(results: Mapping[str, Any], size: Size) -> Section:
    def least_gain(name: str, rule: str) -> float:
        return min(
            float(
                np.min(np.subtract(results[f"{name} {rho}"][rule], results[f"{name} {rho}"]["ip"]))
            )
            for rho in _LEVELS
        )

    shares, cp_gain, hp_gain = (
        results["shares"],
        least_gain("symmetric", "cp"),
        least_gain("asymmetric", "hp"),
    )
    what = f"Every gain at equilibrium, at budgets {', '.join(map(str, _LEVELS))}"
    claims = [
        Claim(
            "cp-dominates-symmetric",
            "In the limit, every symmetric member gains under CP.",
            "a theorem",
            f"the least gain is {cp_gain:+.5f}",
            Bound(what, cp_gain, "above", QUADRATURE_NOISE),
        ),
        Claim(
            "hp-dominates",
            "In the limit, every asymmetric member gains under HP.",
            "a theorem",
            f"the least gain is {hp_gain:+.5f}",
            Bound(what, hp_gain, "above", QUADRATURE_NOISE),
        ),
        Claim(
            "welfare-is-maximal",
            "In the limit, CP and HP maximise a symmetric coalition's welfare.",
            "a theorem",
            f"{shares['cp-equilibrium']:.1%} and {shares['hp-equilibrium']:.1%} "
            "of the hindsight bound",
            Bound(
                "Both shares over 20,000 rounds at the equilibrium multipliers, at budget 0.05",
                [shares["cp-equilibrium"], shares["hp-equilibrium"]],
                "at least",
                0.99,
                "%",
            ),
        ),
    ]
    finding = (
        f"At the paper's step, HP reaches {shares['hp']:.1%} of the "
        "hindsight bound on the symmetric market "
        f"with budget 0.05. With a tuned step and start it reaches {shares['hp-tuned']:.1%}."
    )
    return Section("The theorems", claims, [], [finding])
