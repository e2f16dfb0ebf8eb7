"""The appendix's convergence and complementarity diagnostics."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.baselines.pacing.fast_path import RULES
from copace.envs.core.pacing import MULTIPLIER, RHO
from copace.envs.core.rules import SPEND
from copace.envs.results import checkpoint_rounds
from copace.envs.scenarios.loading import load_scenario
from copace.envs.scenarios.scenario import Scenario, with_rho
from copace.experiments.jobs.runner import Job
from copace.experiments.paper.experiment import (
    Claim,
    Criterion,
    FigureData,
    FigureSpec,
    RunSettings,
    Section,
    solve_all_three,
    start_all_three,
    totals_per_round,
)
from copace.experiments.paper.sweeps import REPETITIONS, episodes_by_level
from copace.experiments.scoring.statistics import half_width

_LEVELS = [0.01, 0.05, 0.1, 0.2, 0.5, 1.0]
_PLOTTED_LEVEL = 0.05
_MARKETS = ("symmetric", "asymmetric-mixed")
_LAST_ROUNDS = 100
_MEASURES = ("variance", "late variance", "complementarity")


def _diagnose(scenario: Scenario, repetitions: int, seed: int) -> dict[str, Any]:
    """Return each of `_MEASURES`, shaped (rules, levels), and the multipliers at one level."""
    run = start_all_three(scenario, *episodes_by_level(scenario, _LEVELS, repetitions, seed))
    # Views that follow the play, shaped (rules, members, episodes).
    multipliers = run.pacers[:, MULTIPLIER]
    rho = run.pacers[:, RHO]
    multiplier_sums = np.zeros_like(multipliers)
    plotted_rounds = set(checkpoint_rounds(scenario.horizon).tolist())
    path = []
    late_multipliers = []
    running_means = []
    products = []
    for played in range(1, scenario.horizon + 1):
        multiplier_sums += multipliers
        run.play_until(played)
        if played in plotted_rounds:
            path.append(multipliers.mean(axis=1))
            if played > 0.75 * scenario.horizon:
                # Over repetitions, so that a drift counts and a fixed step's jitter does not.
                by_repetition = multipliers.reshape(len(RULES), -1, len(_LEVELS), repetitions)
                late_multipliers.append(by_repetition.mean(axis=3))
        if played > scenario.horizon - _LAST_ROUNDS:
            running_means.append(multiplier_sums / played)
            unspent = rho - totals_per_round(run, SPEND).transpose(0, 2, 1)
            products.append(running_means[-1] * unspent)

    def by_level(figures: Any) -> list[Any]:
        """Return the largest member's figure, averaged over repetitions: (rules, levels)."""
        return figures.max(axis=1).reshape(len(RULES), len(_LEVELS), -1).mean(axis=2).tolist()

    path_by_level = np.reshape(path, (len(path), len(RULES), len(_LEVELS), repetitions))
    plotted = path_by_level[:, :, _LEVELS.index(_PLOTTED_LEVEL)].T  # (repetitions, rules, rounds)
    equilibria = solve_all_three(with_rho(scenario, _PLOTTED_LEVEL), seed)
    return {
        "variance": by_level(np.var(running_means, axis=0)),
        "late variance": np.var(late_multipliers, axis=0).max(axis=1).tolist(),
        "complementarity": by_level(np.abs(products).max(axis=0)),
        "rounds": sorted(plotted_rounds),
        "path": plotted.mean(axis=0).tolist(),
        "path_ci95": half_width(plotted).tolist(),
        "equilibrium": [float(equilibria[rule].multiplier.mean()) for rule in RULES],
    }


def plan(settings: RunSettings) -> dict[str, Job]:
    """Return the diagnostics of each market."""
    sizes = {"repetitions": settings.runs(REPETITIONS), "seed": settings.seed}
    return {name: Job(_diagnose, {"scenario": load_scenario(name), **sizes}) for name in _MARKETS}


def analyse(results: Mapping[str, Any], settings: RunSettings) -> Section:
    """Return the three claims on convergence, and their figure."""
    variance, late_variance, product = (
        np.array([results[name][key] for name in _MARKETS]) for key in _MEASURES
    )
    everywhere = "for each algorithm at six budgets in both synthetic markets"
    symmetric = results["symmetric"]
    reached = np.array(symmetric["path"])[:, -1]
    predicted = np.array(symmetric["equilibrium"])
    claims = [
        Claim(
            "multipliers-settle",
            "The multipliers have settled by the end, by a stricter test than the paper's.",
            "their running mean's variance over the last 100 rounds is about 1e-4",
            f"that variance is at most {variance.max():.0e}, but the multipliers' own, "
            f"over the last quarter, is up to {late_variance.max():.1e}",
            # A mean of 20,000 rounds cannot move far in 100, so the paper's own test cannot fail.
            Criterion(
                "The variance over the last quarter of each multiplier, averaged over "
                f"repetitions, {everywhere}",
                late_variance,
                "at most",
                1e-4,
            ),
        ),
        Claim(
            "complementarity",
            "Mean multiplier times unspent budget per round is near 0 at the end.",
            "under 1e-3",
            f"{product.min():.1e} to {product.max():.1e}",
            Criterion(f"The largest member's, {everywhere}", product, "under", 1e-3),
        ),
        Claim(
            "multipliers-reach-equilibrium",
            "The multipliers reach the predicted equilibrium within the experiment.",
            "they converge",
            "IP, CP and HP end at {:.2f}, {:.2f}, {:.2f}, ".format(*reached)
            + "for equilibria of {:.2f}, {:.2f}, {:.2f}".format(*predicted),
            Criterion(
                f"The distance at the end, in the symmetric market at budget {_PLOTTED_LEVEL}",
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
    figure = FigureSpec("convergence", caption, "convergence", _figure_data(results))
    return Section("Convergence", claims, [figure])


def _figure_data(results: Mapping[str, Any]) -> FigureData:
    symmetric = results["symmetric"]
    rounds = symmetric["rounds"]
    rows = []
    for index, rule in enumerate(RULES):
        row = {
            "market": "symmetric",
            "algorithm": rule,
            "rho": _PLOTTED_LEVEL,
            "round": None,
            "ci95": None,
        }
        path = zip(rounds, symmetric["path"][index], symmetric["path_ci95"][index], strict=True)
        for played, mean, ci95 in path:
            rows.append(
                row | {"round": played, "ci95": ci95, "measure": "multiplier", "value": mean}
            )
        line = {"measure": "equilibrium multiplier", "value": symmetric["equilibrium"][index]}
        rows += [row | {"round": played} | line for played in (rounds[0], rounds[-1])]
        rows += [
            row | {"market": name, "rho": level, "measure": measure, "value": value}
            for name in _MARKETS
            for measure in _MEASURES
            for level, value in zip(_LEVELS, results[name][measure][index], strict=True)
        ]
    return rows
