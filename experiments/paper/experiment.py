"""What an experiment is made of: its settings, its play of IP, CP and HP, and its claims.

Each experiment is a module with two functions. `plan(settings)` returns its jobs by name, and
`analyse(results, settings)` turns their results, by the same names, into a `Section`.
"""

import operator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from copace.baselines.pacing.cp import CP
from copace.baselines.pacing.fast_path import FastPath, start_fast_path
from copace.baselines.pacing.hp import HP
from copace.baselines.pacing.ip import IP
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.core.rules import SPEND, VALUE
from copace.envs.scenarios.scenario import Scenario
from copace.envs.theory.complementarity import Equilibrium, solve_all
from copace.envs.theory.quadrature import Coalition
from copace.experiments.scoring.equilibria import budget_rates
from copace.experiments.scoring.statistics import half_width

QUADRATURE_NOISE = 1e-5  # With room to spare. At equilibrium, a smaller difference is a tie.
_RELATIONS = {
    "above": operator.gt,
    "at least": operator.ge,
    "under": operator.lt,
    "at most": operator.le,
}
FigureData = list[dict[str, Any]]  # The rows of a figure's CSV file.
GAIN_LEVELS = (0.1, 0.15, 0.2, 0.25, 0.3)  # The paper shows members' gains from 0.1 to 0.3.
GAIN_RANGE = f"for budgets from {GAIN_LEVELS[0]} to {GAIN_LEVELS[-1]}"


@dataclass(frozen=True)
class Criterion:
    """A condition on some measurements. A verdict and its printed tolerance both come from it."""

    what: str
    measured: ArrayLike
    relation: Literal["above", "at least", "under", "at most"]
    limit: float
    unit: Literal["", "%"] = ""

    @property
    def met(self) -> bool:
        """Whether something was measured, and all of it stands in `relation` to `limit`."""
        measured = np.asarray(self.measured, float)
        inside = np.isfinite(measured) & _RELATIONS[self.relation](measured, self.limit)
        return bool(inside.size and inside.all())

    @property
    def tolerance(self) -> str:
        """The condition in words, such as "under 0.5%"."""
        limit = 100 * self.limit if self.unit == "%" else self.limit
        return f"{self.relation} {limit:g}{self.unit}"


def clearly_positive(what: str, differences: FloatArray) -> Criterion:
    """Return the criterion that a mean's 95% interval lies above 0. Each row is a repetition."""
    lower_end = differences.mean(axis=0) - half_width(differences)
    return Criterion(f"{what}, less its paired 95% margin", lower_end, "above", 0)


class Claim:
    """One of the paper's claims, with our verdict. Its attributes are what the result files hold.

    Args:
        name: Identifies it in the result files.
        statement: The claim, as a sentence.
        paper: The paper's figure or words.
        ours: What we measured.
        *criteria: It holds if all of these are met.
    """

    def __init__(
        self, name: str, statement: str, paper: str, ours: str, *criteria: Criterion
    ) -> None:
        self.name = name
        self.statement = statement
        self.paper = paper
        self.ours = ours
        self.test = " ".join(f"{criterion.what}: {criterion.tolerance}." for criterion in criteria)
        self.holds = all(criterion.met for criterion in criteria)
        self.tolerance = "; ".join(criterion.tolerance for criterion in criteria)


@dataclass(frozen=True)
class RunSettings:
    """The choices of one reproduction."""

    seed: int
    quick: bool
    real_markets: tuple[Scenario, ...] = ()  # Those that are drawn from logs.

    @property
    def levels(self) -> list[float]:
        """The budgets per round that a sweep plays."""
        if self.quick:
            return [0.01, 0.05, *GAIN_LEVELS, 0.5, 1.0]
        return [percent / 100 for percent in range(1, 101)]

    def runs(self, in_the_paper: int) -> int:
        """Return how many repetitions to play where the paper plays this many."""
        return max(in_the_paper // 25, 4) if self.quick else in_the_paper


@dataclass(frozen=True)
class FigureSpec:
    """A figure, which is drawn from nothing but the rows of its CSV file."""

    stem: str  # Its files' name, without the suffix.
    caption: str
    drawing: str  # A function of drawing.py, by name, so that only its worker loads matplotlib.
    rows: FigureData


@dataclass(frozen=True)
class Section:
    """One experiment's part of the report."""

    title: str
    claims: list[Claim]
    figures: list[FigureSpec]
    findings: list[str] = field(default_factory=list)  # What the paper does not claim.


def start_all_three(scenario: Scenario, episodes: Episodes, budgets: FloatArray) -> FastPath:
    """Return IP, CP and HP at the scenario's own settings, ready to play."""
    return start_fast_path(scenario, [IP(), CP(), HP()], episodes, budgets)


def solve_all_three(scenario: Scenario, seed: int = 0) -> dict[str, Equilibrium]:
    """Return the equilibria of IP, CP and HP, for the budgets of this seed's first episode."""
    return solve_all(Coalition.of(scenario, budget_rates(scenario, seed)))


def totals_per_round(run: FastPath, row: int) -> FloatArray:
    """Return a row of the ledger over the rounds played, shaped (rules, episodes, members)."""
    return np.array([market.ledger[row].T for market in run.markets]) / run.round


def utilities_per_round(run: FastPath) -> FloatArray:
    """Return the utility per round so far, shaped (rules, episodes, members)."""
    return totals_per_round(run, VALUE) - totals_per_round(run, SPEND)
