"""What an experiment is made of. Each is a module with `plan` and `analyse`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from copace.baselines.pacing.cp import CP
from copace.baselines.pacing.fast_path import FastPath, start_fast_path
from copace.baselines.pacing.hp import HP
from copace.baselines.pacing.ip import IP
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.core.rules import SPEND, VALUE
from copace.envs.scenarios.scenario import Scenario
from copace.envs.theory.complementarity import Equilibrium, solve_all
from copace.envs.theory.quadrature import Coalition
from copace.experiments.paper.claims import Claim
from copace.experiments.scoring.equilibria import budget_rates

Rows = list[dict[str, Any]]
GAIN_LEVELS = (0.1, 0.15, 0.2, 0.25, 0.3)  # The paper shows members' gains from 0.1 to 0.3.
GAIN_RANGE = f"for budgets from {GAIN_LEVELS[0]} to {GAIN_LEVELS[-1]}"


@dataclass(frozen=True)
class Size:
    seed: int
    quick: bool
    real_markets: tuple[Scenario, ...] = ()

    @property
    def levels(self) -> list[float]:
        return (
            [0.01, 0.05, *GAIN_LEVELS, 0.5, 1.0] if self.quick else [n / 100 for n in range(1, 101)]
        )

    def runs(self, in_the_paper: int) -> int:
        return max(in_the_paper // 25, 4) if self.quick else in_the_paper


@dataclass(frozen=True)
class Exhibit:
    """A figure, drawn from nothing but the rows of its CSV file."""

    stem: str
    caption: str
    drawing: str  # a function of drawing.py, by name, so that only its worker loads matplotlib
    rows: Rows


@dataclass(frozen=True)
class Section:
    title: str
    claims: list[Claim]
    exhibits: list[Exhibit]
    findings: list[str] = field(default_factory=list)


def start_all_three(scenario: Scenario, episodes: Episodes, budgets: FloatArray) -> FastPath:
    """IP, CP and HP, at the scenario's own settings."""
    return start_fast_path(scenario, [IP(), CP(), HP()], episodes, budgets)


def solve_all_three(scenario: Scenario, seed: int = 0) -> dict[str, Equilibrium]:
    return solve_all(Coalition.of(scenario, budget_rates(scenario, seed)))


def totals(run: FastPath, row: int) -> FloatArray:
    """A row of the books, per round played: (rules, lanes, members)."""
    return np.array([market.ledger[row].T for market in run.markets]) / run.round


def utilities(run: FastPath) -> FloatArray:
    return totals(run, VALUE) - totals(run, SPEND)
