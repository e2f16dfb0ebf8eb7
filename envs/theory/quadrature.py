"""Expected spend and value per round at fixed multipliers, by quadrature over the winning bid."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.errors import NotApplicable
from copace.envs.scenarios.cdf import Cdf
from copace.envs.scenarios.scenario import (
    Scenario,
    draws_markets,
    expand_groups,
    objective_of,
    why_no_ip_equilibrium,
)
from copace.envs.theory.accuracy import MOST_CELLS, REFINEMENTS, as_sampled, staggered_points

# The error falls with the square of this. With short tails it is about 1e-6 in the multipliers.
NODES = 4096
_FIRST_ADAPTED_NODES = 2048


def why_no_theory(scenario: Scenario) -> str | None:
    """Return why the scenario has no one equilibrium that can be computed, or None if it has."""
    if reason := why_no_ip_equilibrium(scenario):
        return reason
    if not objective_of(scenario).subtracts_spend:
        return "the theory is for bidders who want utility, and these want value"
    if draws_markets(scenario):
        return "each episode draws a market of its own"
    return None


@dataclass(frozen=True)
class Coalition:
    """One market, with the grid on which its expectations are computed.

    Alike members form a class and share a multiplier. Arrays have one entry for each class.
    Budgets play no part in the quadrature, so coalitions that differ only in them compare equal.

    Attributes:
        values: Each class's distribution of values.
        counts: The number of members in each class.
        outside_bid: The distribution of the highest outside bid.
        reserve: The reserve price.
        nodes: About how many points the grid has.
        rho: Each class's budget per round and member.
        class_of: Each member's class, shaped (members,).
        is_adapted: Whether the grid follows tails and peaks, or is evenly spaced.
    """

    values: tuple[Cdf, ...]
    counts: tuple[int, ...]
    outside_bid: Cdf
    reserve: float
    nodes: int
    rho: FloatArray = field(compare=False)
    class_of: IntArray = field(compare=False)
    is_adapted: bool = False

    @classmethod
    def of(
        cls, scenario: Scenario, rho: FloatArray, nodes: int = NODES, merge: bool = True
    ) -> "Coalition":
        """Return a scenario's coalition.

        Args:
            scenario: The market.
            rho: Each member's budget per round.
            nodes: About how many points the first grid has.
            merge: Whether alike members form one class.

        Raises:
            NotApplicable: If the theory does not cover the market.
        """
        if reason := why_no_theory(scenario):
            raise NotApplicable(f"no equilibrium is computed: {reason}")
        assert scenario.outside is not None
        members = expand_groups(scenario.members)
        values = [member.values.cdf() for member in members if member.values]
        identities = [0] * len(members) if merge else range(len(members))
        traits = list(zip(values, rho, identities, strict=True))
        classes = {trait: index for index, trait in enumerate(dict.fromkeys(traits))}
        class_of = np.array([classes[trait] for trait in traits])
        return cls(
            values=tuple(distribution for distribution, _, _ in classes),
            counts=tuple(np.bincount(class_of).tolist()),
            outside_bid=scenario.outside.cdf(),
            reserve=scenario.reserve,
            nodes=nodes,
            rho=np.array([rate for _, rate, _ in classes]),
            class_of=class_of,
        )

    def refinements(self) -> Iterator["Coalition"]:
        """Yield this market, as the sampler draws it, on ever finer adapted grids."""
        classes = len(self.values)
        for factor in REFINEMENTS:
            nodes = factor * max(_FIRST_ADAPTED_NODES, 48 * classes)
            if factor > 1 and classes * nodes > MOST_CELLS:
                return
            yield replace(
                self,
                values=tuple(map(as_sampled, self.values)),
                outside_bid=as_sampled(self.outside_bid),
                nodes=nodes,
                is_adapted=True,
            )

    @cached_property
    def outside(self) -> Cdf:
        """The distribution of the price to beat: the outside bid or the reserve."""
        return self.outside_bid.at_least(self.reserve)

    @cached_property
    def sizes(self) -> IntArray:
        return np.array(self.counts)

    @cached_property
    def value_nodes(self) -> FloatArray:
        """The values at which each class's cells meet, shaped (classes, n)."""
        per_class = self.nodes // len(self.values)
        if self.is_adapted:
            return staggered_points(self.values, per_class)
        # Half are evenly spaced in probability, and half in value.
        shares = np.linspace(0, 1, max(per_class // 2, 16))
        return np.array(
            [
                np.append(values.quantile(shares), values.low + shares * (values.high - values.low))
                for values in self.values
            ]
        )

    def outcomes(
        self, multipliers: FloatArray, electing: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Return the expected spend and value per round of one member of each class.

        Args:
            multipliers: Those with which the members bid.
            electing: The multipliers that elect one bidder: CP's own, or HP's pseudo
                multipliers. With None everyone bids, as in IP.
        """
        electing_key = None if electing is None else tuple(electing)
        spend, value = _outcomes(self, tuple(multipliers), electing_key)
        return spend.copy(), value.copy()

    def spend(self, rule: str, multipliers: FloatArray) -> FloatArray:
        """Return each class's expected spend per round and member, under "ip" or "cp"."""
        return self.outcomes(multipliers, multipliers if rule == "cp" else None)[0]


def _differences(rows: FloatArray) -> FloatArray:
    """Return the change across each cell, along the last axis."""
    return rows[..., 1:] - rows[..., :-1]


def _middles(rows: FloatArray) -> FloatArray:
    """Return the mean of each cell's two edges, along the last axis."""
    return (rows[..., 1:] + rows[..., :-1]) / 2


@lru_cache(maxsize=1)  # HP's whole search has one election.
def _election(
    coalition: Coalition, electing: tuple[float, ...]
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return a grid of bids, and two chances shaped (classes, cells).

    The first is that a member's bid falls in the cell. The second is that a bid there is the
    highest in the coalition.
    """
    divisors = 1 + np.array(electing)[:, None]
    grid = np.unique(coalition.value_nodes / divisors)
    cdfs = np.array(
        [
            values.at(grid * divisor)
            for values, divisor in zip(coalition.values, divisors, strict=True)
        ]
    )
    with np.errstate(divide="ignore"):
        log_cdfs = np.maximum(np.log(_middles(cdfs)), -700)
    return grid, _differences(cdfs), np.exp(coalition.sizes @ log_cdfs - log_cdfs)


@lru_cache(maxsize=256)  # Whatever the budgets, every search begins with the same points.
def _outcomes(
    coalition: Coalition, multipliers: tuple[float, ...], electing: tuple[float, ...] | None
) -> tuple[FloatArray, FloatArray]:
    grid, chance, leads = _election(coalition, electing or multipliers)
    divisors = 1 + np.array(electing or multipliers)
    # The bids that are made. Only under HP do they differ from those that elect.
    bids = grid[None]
    if electing not in (None, multipliers):
        bids = grid * (divisors / (1 + np.array(multipliers)))[:, None]
    surplus = coalition.outside.surplus(bids)
    # A cell's mean, rather than its midpoint, copes with atoms in the outside bid.
    beats_outside = (_differences(surplus) / np.maximum(_differences(bids), 1e-300)).clip(0, 1)
    wins = leads * beats_outside
    # By parts: the expected price is bid * P(win) less the area under P(win) up to the bid.
    if electing is None:
        areas = leads * _differences(surplus)
        area_below_grid = surplus[0, 0] if coalition.counts == (1,) else 0
        saved = area_below_grid + areas.cumsum(axis=1) - areas / 2
    else:
        saved = leads * _middles(surplus)
    spend = np.maximum((chance * (_middles(bids) * wins - saved)).sum(axis=1), 0)
    value = (chance * wins * _middles(grid)).sum(axis=1) * divisors
    return spend, value
