"""Budget sweeps, on which the real-data, synthetic and appendix experiments all rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from copace.baselines.pacing.fast_path import RULES
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.errors import NotApplicable
from copace.envs.jit.threads import map_batches
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import episode_keys
from copace.envs.scenarios.scenario import Scenario, draws_budgets, with_rho
from copace.envs.theory.complementarity import solve_on_grid
from copace.envs.theory.quadrature import Coalition, why_no_theory
from copace.experiments.jobs.runner import Job
from copace.experiments.paper.experiment import (
    GAIN_LEVELS,
    Claim,
    FigureData,
    RunSettings,
    clearly_positive,
    start_all_three,
    utilities_per_round,
)
from copace.experiments.scoring.statistics import half_width

REPETITIONS = 20
_BATCH_SIZE = 400  # Large, since a batch's levels share their draws.
# On the paper's markets this grid is good to about 1e-4, which no plot can show, so the thousands
# of equilibria in the curves are not checked on a finer one.
_PLOT_NODES = 512
_PLOT_PRECISION = 1e-5
# With drawn budgets each repetition has an equilibrium of its own, so fewer levels are solved.
_SOLVED_IF_DRAWN = (0.01, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 1.0)


def episodes_by_level(
    scenario: Scenario, levels: Sequence[float], repetitions: int, seed: int
) -> tuple[Episodes, FloatArray]:
    """Return episodes, and budgets shaped (members, episodes), by level and then repetition.

    Repetition i is episode i at every level.
    """
    episodes = episode_keys(seed, range(repetitions))
    budgets = [draw_budgets(with_rho(scenario, level), episodes) for level in levels]
    return np.tile(episodes, len(levels)), np.hstack(budgets)


def _simulate(scenario: Scenario, levels: list[float], repetitions: int, seed: int) -> list[Any]:
    """Return utilities per round, shaped (rules, levels, repetitions, members)."""
    episodes, budgets = episodes_by_level(scenario, levels, repetitions, seed)

    def play(batch: slice) -> FloatArray:
        run = start_all_three(scenario, episodes[batch], budgets[:, batch])
        run.play_until(scenario.horizon)
        return utilities_per_round(run)

    utility = np.concatenate(map_batches(play, len(episodes), batch_size=_BATCH_SIZE), axis=1)
    return utility.reshape(len(RULES), len(levels), repetitions, -1).tolist()


def _equilibrium_welfare(
    scenario: Scenario, levels: list[float], repetitions: int, seed: int
) -> dict[str, list[float]]:
    """Return, by level, each rule's welfare at equilibrium, averaged over the repetitions."""
    if draws_budgets(scenario):
        levels = [level for level in levels if level in _SOLVED_IF_DRAWN]
    else:
        repetitions = 1
    welfare = {}
    for level in levels:
        _, budgets = episodes_by_level(scenario, [level], repetitions, seed)
        try:
            solutions = [
                solve_on_grid(Coalition.of(scenario, rho, _PLOT_NODES), precision=_PLOT_PRECISION)
                for rho in budgets.T / scenario.horizon
            ]
        except NotApplicable:
            continue  # The curve has no point here.
        welfare[str(level)] = [
            float(np.mean([equilibria[rule].utility.sum() for equilibria in solutions]))
            for rule in RULES
        ]
    return welfare


def plan_sweeps(markets: Mapping[str, Scenario], settings: RunSettings) -> dict[str, Job]:
    """Return a simulation of each market, by its title, and its equilibria if it has any."""
    jobs = {}
    for title, market in markets.items():
        # Nameless, so that a market which several figures show is played once.
        scenario = market.replace(name="sweep", notes=())
        arguments = {
            "scenario": scenario,
            "levels": settings.levels,
            "repetitions": settings.runs(REPETITIONS),
            "seed": settings.seed,
        }
        jobs[title] = Job(_simulate, arguments)
        if not why_no_theory(market):
            jobs[f"equilibrium of {title}"] = Job(_equilibrium_welfare, arguments)
    return jobs


@dataclass(frozen=True)
class Sweep:
    """One market's results at every budget level."""

    title: str
    levels: list[float]
    utility: FloatArray  # (rules, levels, repetitions, members)
    equilibria: Mapping[str, list[float]]  # By level, each rule's welfare.

    @classmethod
    def of(cls, title: str, results: Mapping[str, Any], settings: RunSettings) -> "Sweep":
        """Return the sweep with this title, from the results of `plan_sweeps`'s jobs."""
        equilibria = results.get(f"equilibrium of {title}", {})
        return cls(title, settings.levels, np.array(results[title]), equilibria)

    def welfare(self, rule: str) -> FloatArray:
        """Return a rule's welfare per round, shaped (repetitions, levels)."""
        return self.utility[RULES.index(rule)].sum(axis=2).T

    def gains(self, rule: str) -> FloatArray:
        """Return gains over IP at the levels from 0.1 to 0.3: (levels, repetitions, members)."""
        in_range = [GAIN_LEVELS[0] <= level <= GAIN_LEVELS[-1] for level in self.levels]
        return self._all_gains(rule)[in_range]

    def _all_gains(self, rule: str) -> FloatArray:
        return self.utility[RULES.index(rule)] - self.utility[RULES.index("ip")]

    def figure_data(self, with_gains: bool = False) -> FigureData:
        """Return the rows of this market's panel: welfare, equilibria and, if asked, gains."""
        rows: FigureData = []
        for rule_index, rule in enumerate(RULES):
            means = self.welfare(rule).mean(axis=0)
            half_widths = half_width(self.welfare(rule))
            gains = self._all_gains(rule)
            for index, level in enumerate(self.levels):
                row = {"panel": self.title, "measure": "welfare", "algorithm": rule, "rho": level}
                rows.append(row | {"value": float(means[index]), "ci95": float(half_widths[index])})
                if str(level) in self.equilibria:
                    welfare = self.equilibria[str(level)][rule_index]
                    rows.append(
                        row | {"measure": "equilibrium welfare", "value": welfare, "ci95": None}
                    )
                if with_gains and rule != "ip" and level in GAIN_LEVELS:
                    rows += [
                        row | {"measure": "member gain", "value": gain, "ci95": None}
                        for gain in gains[index].ravel().tolist()
                    ]
        return rows


def welfare_improves(name: str, where: str, sweeps: Sequence[Sweep]) -> Claim:
    """Return the claim that CP and HP beat IP at every level. `where` ends its statement."""
    gains = np.hstack(
        [sweep.welfare(rule) - sweep.welfare("ip") for sweep in sweeps for rule in ("cp", "hp")]
    )
    criterion = clearly_positive("The gain at every budget level", gains)
    is_clear = np.greater(criterion.measured, 0)
    return Claim(
        name,
        f"CP and HP improve on IP's welfare {where}.",
        "significantly",
        f"at {is_clear.sum():,} of {is_clear.size:,} points, "
        f"by {gains.mean(axis=0).min():.4f} to {gains.mean(axis=0).max():.4f}",
        criterion,
    )
