"""A claim of the paper's, whose verdict and printed tolerance come from the same bounds."""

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
class Bound:
    """Met if something was measured, and all of it stands in `relation` to `limit`."""

    what: str
    measured: ArrayLike
    relation: Literal["above", "at least", "under", "at most"]
    limit: float
    unit: Literal["", "%"] = ""

    @property
    def met(self) -> bool:
        measured = np.asarray(self.measured, float)
        inside = np.isfinite(measured) & _RELATIONS[self.relation](measured, self.limit)
        return bool(inside.size and inside.all())

    @property
    def tolerance(self) -> str:
        return f"{self.relation} {self.limit * (100 if self.unit else 1):g}{self.unit}"


def clearly_positive(what: str, differences: FloatArray) -> Bound:
    """`differences` has one row a repetition."""
    lower_end = differences.mean(axis=0) - half_width(differences)
    return Bound(f"{what}, less its paired 95% margin", lower_end, "above", 0)


class Claim:
    def __init__(self, name: str, statement: str, paper: str, ours: str, *bounds: Bound) -> None:
        self.name, self.statement, self.paper, self.ours = name, statement, paper, ours
        self.test = " ".join(f"{bound.what}: {bound.tolerance}." for bound in bounds)
        self.holds = all(bound.met for bound in bounds)
        self.tolerance = "; ".join(bound.tolerance for bound in bounds)

    def to_plain(self) -> dict[str, Any]:
        return dict(vars(self))
