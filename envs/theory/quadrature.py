"""Expected spend and value per round at fixed multipliers, by quadrature over the winning bid."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from copace.envs.arrays import FloatArray
from copace.envs.errors import NotApplicable
from copace.envs.scenarios.cdf import Cdf
from copace.envs.scenarios.scenario import Scenario, expand_groups
from copace.envs.theory.scope import why_no_theory

NODES = 4096  # The error falls with the square of this, and is about 1e-6 in the multipliers.


@dataclass(frozen=True)
class Coalition:
    """Alike members form a class and share a multiplier. Arrays have one entry a class.

    Budgets play no part in the quadrature, so coalitions that differ in no more compare equal.
    """

    values: tuple[Cdf, ...]
    counts: tuple[int, ...]
    outside: Cdf  # with the reserve price folded in
    nodes: int
    rho: FloatArray = field(compare=False)
    class_of: NDArray[np.int64] = field(compare=False)  # (members,)

    @classmethod
    def of(
        cls, scenario: Scenario, rho: FloatArray, nodes: int = NODES, merge: bool = True
    ) -> "Coalition":
        """`rho` has one entry a member."""
        if reason := why_no_theory(scenario):
            raise NotApplicable(f"no equilibrium is computed: {reason}")
        assert scenario.outside is not None
        laws = [member.values.cdf() for member in expand_groups(scenario.members) if member.values]
        traits = [
            (law, rate, merge or at) for at, (law, rate) in enumerate(zip(laws, rho, strict=True))
        ]
        classes = {trait: index for index, trait in enumerate(dict.fromkeys(traits))}
        class_of = np.array([classes[trait] for trait in traits])
        return cls(
            values=tuple(law for law, _, _ in classes),
            counts=tuple(np.bincount(class_of).tolist()),
            outside=scenario.outside.cdf().at_least(scenario.reserve),
            nodes=nodes,
            rho=np.array([rate for _, rate, _ in classes]),
            class_of=class_of,
        )

    @cached_property
    def sizes(self) -> NDArray[np.int64]:
        return np.array(self.counts)

    @cached_property
    def value_nodes(self) -> FloatArray:
        """(classes, n): half evenly spaced in probability, and half in value."""
        shares = np.linspace(0, 1, max(self.nodes // (2 * len(self.values)), 16))
        return np.array(
            [
                np.append(law.quantile(shares), law.low + shares * (law.high - law.low))
                for law in self.values
            ]
        )

    def outcomes(
        self, multipliers: FloatArray, electing: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Spend and value of one member of each class.

        Without `electing` everyone bids, as in IP. With it, those multipliers elect one bidder:
        CP's own, or HP's pseudo multipliers.
        """
        found = _outcomes(self, tuple(multipliers), None if electing is None else tuple(electing))
        return found[0].copy(), found[1].copy()

    def spend(self, rule: str, multipliers: FloatArray) -> FloatArray:
        """Under "ip" or "cp"."""
        return self.outcomes(multipliers, multipliers if rule == "cp" else None)[0]


def _steps(rows: FloatArray) -> FloatArray:
    return rows[..., 1:] - rows[..., :-1]


def _middles(rows: FloatArray) -> FloatArray:
    return (rows[..., 1:] + rows[..., :-1]) / 2


@lru_cache(maxsize=1)  # HP's whole search has one election.
def _election(
    coalition: Coalition, electing: tuple[float, ...]
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """A grid of bids, and for each class and cell, a bid's chance and that of its leading."""
    stretch = 1 + np.array(electing)[:, None]
    grid = np.unique(coalition.value_nodes / stretch)
    cdfs = np.array(
        [law.at(grid * one) for law, one in zip(coalition.values, stretch, strict=True)]
    )
    with np.errstate(divide="ignore"):
        logs = np.maximum(np.log(_middles(cdfs)), -700)
    return grid, _steps(cdfs), np.exp(coalition.sizes @ logs - logs)


@lru_cache(maxsize=256)  # Whatever the budgets, every search begins with the same points.
def _outcomes(
    coalition: Coalition, multipliers: tuple[float, ...], electing: tuple[float, ...] | None
) -> tuple[FloatArray, FloatArray]:
    grid, chance, leads = _election(coalition, electing or multipliers)
    stretch = 1 + np.array(electing or multipliers)
    edges = grid[None]  # Of the bids made. Only under HP do they differ from those that elect.
    if electing not in (None, multipliers):
        edges = grid * (stretch / (1 + np.array(multipliers)))[:, None]
    surplus = coalition.outside.surplus(edges)
    # A cell's mean, rather than its midpoint, copes with atoms in the outside bid.
    wins = leads * (_steps(surplus) / np.maximum(_steps(edges), 1e-300)).clip(0, 1)
    # By parts: the expected price is bid * P(win) less the area under P(win) up to the bid.
    if electing is None:
        areas = leads * _steps(surplus)
        alone = surplus[0, 0] if coalition.counts == (1,) else 0
        saved = alone + areas.cumsum(axis=1) - areas / 2
    else:
        saved = leads * _middles(surplus)
    spend = np.maximum((chance * (_middles(edges) * wins - saved)).sum(axis=1), 0)
    return spend, (chance * wins * _middles(grid)).sum(axis=1) * stretch
