"""What theory says of the episodes that are played: bounds, and IP-equilibrium utilities."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from copace.envs.arrays import Episodes, FloatArray
from copace.envs.errors import NotApplicable
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.scenarios.scenario import Scenario, draws_markets, objective_of
from copace.envs.theory.ceilings import ceilings
from copace.envs.theory.complementarity import solve
from copace.envs.theory.hindsight import hindsight_bounds, why_no_bound
from copace.envs.theory.ip_utility import ip_equilibrium_utility
from copace.envs.theory.quadrature import NODES, Coalition
from copace.experiments.scoring.notes import as_sentence

# Limits on distinct markets times members squared, since a solve costs about members squared.
_MOST_EXACT_WORK = 20_000
_MOST_DRAWN_WORK = 5_000_000  # Drawn markets have a faster solver.
_TOO_MANY = "no equilibrium is computed: there are too many unlike budgets or members"


@dataclass(frozen=True)
class ReferenceValues:
    """Figures per round to compare policies with. Each is None where theory gives none.

    Attributes:
        bounds: An upper bound on the scenario's objective, shaped (episodes,).
        ip_utility: Utility at IP's equilibrium in each episode's market, (episodes, members).
        notes: What a reader must know about them, such as why one is missing.
    """

    bounds: FloatArray | None
    ip_utility: FloatArray | None
    notes: tuple[str, ...]

    @classmethod
    def of(cls, scenario: Scenario, episodes: Episodes, threads: int | None = None) -> Self:
        """Compute the reference values of these episodes."""
        notes = []
        bounds = None
        ip_utility = None
        if objective_of(scenario).is_relative:
            bounds = ceilings(scenario, episodes)
            notes.append("The bound is on the expected worst gain, so a lucky episode can pass it.")
        elif reason := why_no_bound(scenario):
            notes.append(f"No hindsight bound is computed: {reason}.")
        else:
            bounds = hindsight_bounds(scenario, episodes, threads)
            if scenario.auction == "first":
                notes.append(
                    "The hindsight bound is that of a coalition that bids exactly the outside "
                    "bid. At the first price, no real policy comes near it."
                )
        try:
            ip_utility = _solve_ip_utility(scenario, episodes)
        except NotApplicable as error:
            notes.append(as_sentence(error))
        return cls(bounds, ip_utility, tuple(notes))

    def to_lists(self) -> dict[str, Any]:
        """Return every field as lists, for JSON."""
        return {
            name: entry.tolist() if isinstance(entry, np.ndarray) else entry
            for name, entry in vars(self).items()
        }

    @classmethod
    def from_lists(cls, lists: dict[str, Any]) -> Self:
        """Rebuild the values from what `to_lists` returned."""

        def read_array(key: str) -> FloatArray | None:
            return None if lists[key] is None else np.array(lists[key])

        return cls(read_array("bounds"), read_array("ip_utility"), tuple(lists["notes"]))


def _solve_ip_utility(scenario: Scenario, episodes: Episodes) -> FloatArray:
    """Use the fast solver where each episode has its own market, and the exact one elsewhere."""
    if objective_of(scenario).is_relative:
        return ip_equilibrium_utility(scenario, episodes)
    if draws_markets(scenario) and objective_of(scenario).is_welfare:
        if len(episodes) * scenario.size**2 > _MOST_DRAWN_WORK:
            raise NotApplicable(_TOO_MANY)
        return ip_equilibrium_utility(scenario, episodes)
    rho = draw_budgets(scenario, episodes)[: scenario.size].T / scenario.horizon
    distinct_rho, market_of_episode = np.unique(rho, axis=0, return_inverse=True)
    nodes = NODES if len(distinct_rho) == 1 else NODES // 4
    num_classes = len(Coalition.of(scenario, distinct_rho[0]).rho)  # Alike members count once.
    if len(distinct_rho) * num_classes**2 > _MOST_EXACT_WORK:
        raise NotApplicable(_TOO_MANY)
    utilities = [
        solve(Coalition.of(scenario, rates, nodes), "ip").utility for rates in distinct_rho
    ]
    return np.array(utilities)[market_of_episode.ravel()]
