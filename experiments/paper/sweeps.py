"""Budget sweeps, on which the real-data, synthetic and appendix experiments all rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from copace.baselines.pacing.fast_path import RULES
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.errors import NotApplicable
from copace.envs.jit.threads import map_lanes
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import episode_keys
from copace.envs.scenarios.scenario import Scenario, draws_budgets, with_rho
from copace.envs.theory.complementarity import solve_on_grid
from copace.envs.theory.quadrature import Coalition
from copace.envs.theory.scope import why_no_theory
from copace.experiments.jobs.runner import Job
from copace.experiments.paper.claims import Claim, clearly_positive
from copace.experiments.paper.parts import (
    GAIN_LEVELS,
    Rows,
    Size,
    start_all_three,
    utilities,
)
from copace.experiments.scoring.statistics import half_width

REPETITIONS = 20
_LANES = 400  # A wide batch, since its levels share their draws.
_PLOT_NODES = 512  # Good to about 1e-4, which no plot can show.
_PLOT_PRECISION = 1e-5
# With drawn budgets each repetition has an equilibrium of its own, so fewer levels are solved.
_SOLVED_IF_DRAWN = (0.01, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 1.0)


def level_lanes(
    scenario: Scenario, levels: Sequence[float], repetitions: int, seed: int
) -> tuple[Episodes, FloatArray]:
    """Episodes and budgets by level and repetition. Repetition i is episode i at every level."""
    episodes = episode_keys(seed, range(repetitions))
    return np.tile(episodes, len(levels)), np.hstack(
        [draw_budgets(with_rho(scenario, level), episodes) for level in levels]
    )


def _simulate(scenario: Scenario, levels: list[float], repetitions: int, seed: int) -> list[Any]:
    episodes, budgets = level_lanes(scenario, levels, repetitions, seed)

    def play(lanes: slice) -> FloatArray:
        run = start_all_three(scenario, episodes[lanes], budgets[:, lanes])
        run.play_until(scenario.horizon)
        return utilities(run)

    played = np.concatenate(map_lanes(play, len(episodes), width=_LANES), axis=1)
    return played.reshape(len(RULES), len(levels), repetitions, -1).tolist()


def _equilibrium_welfare(
    scenario: Scenario, levels: list[float], repetitions: int, seed: int
) -> dict[str, list[float]]:
    """By level: each rule's welfare at equilibrium, averaged over the repetitions' own budgets."""
    drawn, found = draws_budgets(scenario), {}
    for level in [level for level in levels if level in _SOLVED_IF_DRAWN or not drawn]:
        _, budgets = level_lanes(scenario, [level], repetitions if drawn else 1, seed)
        try:
            solved = [
                solve_on_grid(Coalition.of(scenario, rho, _PLOT_NODES), precision=_PLOT_PRECISION)
                for rho in budgets.T / scenario.horizon
            ]
        except NotApplicable:
            continue  # The curve has no point here.
        found[str(level)] = [
            float(np.mean([one[rule].utility.sum() for one in solved])) for rule in RULES
        ]
    return found


def plan_sweeps(markets: Mapping[str, Scenario], size: Size) -> dict[str, Job]:
    jobs = {}
    for title, market in markets.items():
        # Nameless, so that a market which several figures show is played once.
        scenario = market.replace(name="sweep", notes=())
        arguments = {
            "scenario": scenario,
            "levels": size.levels,
            "repetitions": size.runs(REPETITIONS),
            "seed": size.seed,
        }
        jobs[title] = Job(_simulate, arguments)
        if not why_no_theory(market):
            jobs[f"equilibrium of {title}"] = Job(_equilibrium_welfare, arguments)
    return jobs


@dataclass(frozen=True)
class Sweep:
    title: str
    levels: list[float]
    utility: FloatArray  # (rules, levels, repetitions, members)
    equilibria: Mapping[str, list[float]]

    @classmethod
    def of(cls, title: str, results: Mapping[str, Any], size: Size) -> "Sweep":
        return cls(
            title, size.levels, np.array(results[title]), results.get(f"equilibrium of {title}", {})
        )

    def welfare(self, rule: str) -> FloatArray:
        """(repetitions, levels)."""
        return self.utility[RULES.index(rule)].sum(axis=2).T

    def gains(self, rule: str) -> FloatArray:
        """Over IP, at every level from 0.1 to 0.3: (levels, repetitions, members)."""
        shown = [GAIN_LEVELS[0] <= level <= GAIN_LEVELS[-1] for level in self.levels]
        return (self.utility[RULES.index(rule)] - self.utility[0])[shown]

    def rows(self, with_gains: bool = False) -> Rows:
        rows = []
        for at, rule in enumerate(RULES):
            welfare = self.welfare(rule)
            for level, mean, half in zip(
                self.levels, welfare.mean(axis=0), half_width(welfare), strict=True
            ):
                row = {"panel": self.title, "measure": "welfare", "algorithm": rule, "rho": level}
                rows.append(row | {"value": float(mean), "ci95": float(half)})
                if solved := self.equilibria.get(str(level)):
                    rows.append(
                        row | {"measure": "equilibrium welfare", "value": solved[at], "ci95": None}
                    )
                if with_gains and at and level in GAIN_LEVELS:
                    gains = (
                        (self.utility[at] - self.utility[0])[self.levels.index(level)]
                        .ravel()
                        .tolist()
                    )
                    rows += [
                        row | {"measure": "member gain", "value": gain, "ci95": None}
                        for gain in gains
                    ]
        return rows


def welfare_improves(name: str, where: str, sweeps: Sequence[Sweep]) -> Claim:
    gains = np.hstack(
        [sweep.welfare(rule) - sweep.welfare("ip") for sweep in sweeps for rule in ("cp", "hp")]
    )
    bound = clearly_positive("The gain at every budget level", gains)
    clear = np.greater(bound.measured, 0)
    return Claim(
        name,
        f"CP and HP improve on IP's welfare {where}.",
        "significantly",
        f"at {clear.sum():,} of {clear.size:,} points, "
        f"by {gains.mean(axis=0).min():.4f} to {gains.mean(axis=0).max():.4f}",
        bound,
    )
