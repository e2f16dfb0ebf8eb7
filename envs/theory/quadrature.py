"""Expected spend and value per round at fixed multipliers, by quadrature over the winning bid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from copace.envs.arrays import Floats
from copace.envs.errors import NotApplicable
from copace.envs.scenarios.cdf import Cdf
from copace.envs.scenarios.scenario import Scenario, each
from copace.envs.theory.scope import why_no_theory

NODES = 4096  # The error falls with the square of this, and is about 1e-6 in the multipliers.


@dataclass(frozen=True)
class Coalition:
    """Alike members form a class and share a multiplier. Arrays have one entry a class."""

    values: list[Cdf]
    rho: Floats
    sizes: NDArray[np.int64]
    class_of: NDArray[np.int64]  # (members,)
    outside: Cdf  # with the reserve price folded in
    nodes: int

    @classmethod
    def of(
        cls, scenario: Scenario, rho: Floats, nodes: int = NODES, merge: bool = True
    ) -> "Coalition":
        """`rho` has one entry a member."""
        if reason := why_no_theory(scenario):
            raise NotApplicable(f"no equilibrium is computed: {reason}")
        assert scenario.outside is not None
        laws = [member.values.cdf() for member in each(scenario.members) if member.values]
        traits = [
            (law, rate, merge or at) for at, (law, rate) in enumerate(zip(laws, rho, strict=True))
        ]
        classes = {trait: index for index, trait in enumerate(dict.fromkeys(traits))}
        class_of = np.array([classes[trait] for trait in traits])
        return cls(
            [law for law, _, _ in classes],
            np.array([rate for _, rate, _ in classes]),
            np.bincount(class_of),
            class_of,
            scenario.outside.cdf().at_least(scenario.reserve),
            nodes,
        )

    @cached_property
    def value_nodes(self) -> Floats:
        """(classes, n): half evenly spaced in probability, and half in value."""
        shares = np.linspace(0, 1, max(self.nodes // (2 * len(self.values)), 16))
        return np.array(
            [
                np.append(law.quantile(shares), law.low + shares * (law.high - law.low))
                for law in self.values
            ]
        )

    def election(self, cdfs: Floats) -> tuple[Floats, Floats]:
        """From each class's CDF of bids on a grid: each cell's chance, and that of leading."""
        middles = (cdfs[:, 1:] + cdfs[:, :-1]) / 2
        with np.errstate(divide="ignore"):
            logs = np.maximum(np.log(middles), -700)
        return np.diff(cdfs), np.exp(self.sizes @ logs - logs)

    def outcomes(
        self, multipliers: Floats, electing: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Spend and value of one member of each class.

        Without `electing` everyone bids, as in IP. With it, those multipliers elect one bidder:
        CP's own, or HP's pseudo multipliers.
        """
        stretch = 1 + (multipliers if electing is None else electing)[:, None]
        grid = np.unique(self.value_nodes / stretch)
        cdfs = np.array([law.at(grid * one) for law, one in zip(self.values, stretch, strict=True)])
        chance, leads = self.election(cdfs)
        edges = grid[None] if electing is None else grid * (stretch / (1 + multipliers[:, None]))
        bids, surplus = (edges[:, 1:] + edges[:, :-1]) / 2, self.outside.surplus(edges)
        # A cell's mean, rather than its midpoint, copes with atoms in the outside bid.
        beats_outside = np.diff(surplus) / np.maximum(np.diff(edges), 1e-300)
        wins = leads * np.clip(beats_outside, 0, 1)
        # By parts: the expected price is bid * P(win) less the area under P(win) up to the bid.
        if electing is None:
            areas = leads * np.diff(surplus)
            alone = surplus[0, 0] if self.sizes.sum() == 1 else 0
            saved = alone + np.cumsum(areas, axis=1) - areas / 2
        else:
            saved = leads * (surplus[:, 1:] + surplus[:, :-1]) / 2
        values = (grid[1:] + grid[:-1]) / 2 * stretch
        spend = np.maximum((chance * (bids * wins - saved)).sum(axis=1), 0)
        return spend, (chance * wins * values).sum(axis=1)

    def spend(self, rule: str, multipliers: Floats) -> Floats:
        """Under "ip" or "cp"."""
        return self.outcomes(multipliers, multipliers if rule == "cp" else None)[0]
