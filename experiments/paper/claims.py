"""A claim of the paper's, whose verdict and printed tolerance come from the same criteria."""

import operator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from copace.envs.arrays import FloatArray
from copace.experiments.scoring.statistics import half_width

QUADRATURE_NOISE = 1e-5  # With room to spare. At equilibrium, a smaller difference is a tie.
_RELATIONS = {
    "above": operator.gt,
    "at least": operator.ge,
    "under": operator.lt,
    "at most": operator.le,
}


@dataclass(frozen=True)
class Criterion:
    """A condition on some measurements, such as that all are above 0."""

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
    """One of the paper's claims, with our verdict.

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

    def to_plain(self) -> dict[str, Any]:
        """Return the claim as it is stored in the result files."""
        return dict(vars(self))
