"""The appendix's convergence and complementarity diagnostics."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.baselines.pacing.fast_path import RULES
from copace.envs.core.metrics import checkpoints
from copace.envs.core.pacing import MULTIPLIER, RHO
from copace.envs.core.rules import SPEND
from copace.envs.scenarios.loading import load_scenario
from copace.envs.scenarios.scenario import Scenario, with_rho
from copace.experiments.jobs.runner import Job
from copace.experiments.paper.claims import Bound, Claim
from copace.experiments.paper.parts import (
    Exhibit,
    Rows,
    Section,
    Size,
    solve_all_three,
    start_all_three,
    totals,
)
from copace.experiments.paper.sweeps import REPETITIONS, level_lanes
from copace.experiments.scoring.statistics import half_width

_LEVELS = [0.01, 0.05, 0.1, 0.2, 0.5, 1.0]
_SHOWN = 0.05
_MARKETS = ("symmetric", "asymmetric-mixed")
_LAST_ROUNDS = 100
_MEASURES = ("variance", "late variance", "complementarity")


def _diagnose(scenario: Scenario, repetitions: int, seed: int) -> dict[str, Any]:
    run = start_all_three(scenario, *level_lanes(scenario, _LEVELS, repetitions, seed))
    multipliers, rho = run.pacers[:, MULTIPLIER], run.pacers[:, RHO]  # (rules, members, lanes)
    total, stops = np.zeros_like(multipliers), set(checkpoints(scenario.horizon).tolist())
    means, products, path, late = [], [], [], []
    for now in range(1, scenario.horizon + 1):
        total += multipliers
        run.play_until(now)
        if now in stops:
            path.append(multipliers.mean(axis=1))
            if now > 0.75 * scenario.horizon:
                # Over repetitions, so that a drift counts and a fixed step's jitter does not.
                late.append(multipliers.reshape(len(RULES), -1, len(_LEVELS), repetitions).mean(3))
        if now > scenario.horizon - _LAST_ROUNDS:
            means.append(total / now)
            products.append(means[-1] * (rho - totals(run, SPEND).transpose(0, 2, 1)))

    def by_level(figures: Any) -> list[Any]:
        """The largest member's figure, averaged over repetitions: (rules, levels)."""
        return figures.max(axis=1).reshape(len(RULES), len(_LEVELS), -1).mean(axis=2).tolist()

    shown = np.reshape(path, (len(path), len(RULES), len(_LEVELS), -1))[
        :, :, _LEVELS.index(_SHOWN)
    ].T
    theory = solve_all_three(with_rho(scenario, _SHOWN), seed)
    return {
        "variance": by_level(np.var(means, axis=0)),
        "late variance": np.var(late, axis=0).max(axis=1).tolist(),
        "complementarity": by_level(np.abs(products).max(axis=0)),
        "rounds": sorted(stops),
        "path": shown.mean(axis=0).tolist(),
        "path_ci95": half_width(shown).tolist(),
        "equilibrium": [float(theory[rule].multiplier.mean()) for rule in RULES],
    }


def plan(size: Size) -> dict[str, Job]:
    sizes = {"repetitions": size.runs(REPETITIONS), "seed": size.seed}
    return {name: Job(_diagnose, {"scenario": load_scenario(name), **sizes}) for name in _MARKETS}


def analyse(results: Mapping[str, Any], size: Size) -> Section:
    variance, late, product = (
        np.array([results[name][key] for name in _MARKETS]) for key in _MEASURES
    )
    everywhere = "for each algorithm at six budgets in both synthetic markets"
    symmetric = results["symmetric"]
    reached, predicted = np.array(symmetric["path"])[:, -1], np.array(symmetric["equilibrium"])
    claims = [
        Claim(
            "multipliers-settle",
            "The multipliers have settled by the end of the experiment.",
            "their running mean's variance over the last 100 rounds is about 1e-4",
            f"that variance is at most {variance.max():.0e}, but the multipliers' own, "
            f"over the last quarter, is up to {late.max():.1e}",
            # A mean of 20,000 rounds cannot move far in 100, so the paper's own test cannot fail.
            Bound(
                "The variance over the last quarter of each multiplier, averaged over "
                f"repetitions, {everywhere}",
                late,
                "at most",
                1e-4,
            ),
        ),
        Claim(
            "complementarity",
            "Mean multiplier times unspent budget per round is near 0 at the end.",
            "under 1e-3",
            f"{product.min():.1e} to {product.max():.1e}",
            Bound(f"The largest member's, {everywhere}", product, "under", 1e-3),
        ),
        Claim(
            "multipliers-reach-equilibrium",
            "The multipliers reach the predicted equilibrium within the experiment.",
            "they converge",
            "IP, CP and HP end at {:.2f}, {:.2f}, {:.2f}, ".format(*reached)
            + "for equilibria of {:.2f}, {:.2f}, {:.2f}".format(*predicted),
            Bound(
                f"The distance at the end, in the symmetric market at budget {_SHOWN}",
                np.abs(reached - predicted),
                "under",
                0.05,
            ),
        ),
    ]
    caption = (
        "Left: the members' mean multiplier. Right: the paper's two diagnostics, "
        "in the worse of the two synthetic markets. Its variance is that of a running mean over "
        "100 rounds (dashed); our verdict is on the multipliers' own over the last quarter."
    )
    return Section(
        "Convergence", claims, [Exhibit("convergence", caption, "convergence", _rows(results))]
    )


def _rows(results: Mapping[str, Any]) -> Rows:
    rows, symmetric = [], results["symmetric"]
    for at, rule in enumerate(RULES):
        row = {"market": "symmetric", "algorithm": rule, "rho": _SHOWN, "round": None, "ci95": None}
        for now, mean, half in zip(
            symmetric["rounds"], symmetric["path"][at], symmetric["path_ci95"][at], strict=True
        ):
            rows.append(row | {"round": now, "ci95": half, "measure": "multiplier", "value": mean})
        for now in (symmetric["rounds"][0], symmetric["rounds"][-1]):
            rows.append(
                row
                | {
                    "round": now,
                    "measure": "equilibrium multiplier",
                    "value": symmetric["equilibrium"][at],
                }
            )
        rows += [
            row | {"market": name, "rho": level, "measure": measure, "value": value}
            for name in _MARKETS
            for measure in _MEASURES
            for level, value in zip(_LEVELS, results[name][measure][at], strict=True)
        ]
    return rows
