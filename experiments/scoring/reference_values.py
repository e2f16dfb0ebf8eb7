"""What theory says of the episodes that are played."""

from dataclasses import dataclass
from typing import Any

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

_MOST_SOLVES = 20_000  # Distinct budget draws times members squared: each solve costs about K ** 2.
_MOST_DRAWN = 5_000_000  # The same, for the faster solver of drawn markets.
_TOO_MANY = "no equilibrium is computed: there are too many unlike budgets or members"


@dataclass(frozen=True)
class ReferenceValues:
    """Per round. None where theory says nothing."""

    bounds: FloatArray | None  # (episodes,), on the scenario's objective
    ip_utility: (
        FloatArray | None
    )  # (episodes, members), at IP's equilibrium in each episode's market
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, scenario: Scenario, episodes: Episodes, threads: int | None = None
    ) -> "ReferenceValues":
        notes, bounds, ip_utility = [], None, None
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
            ip_utility = _ip_equilibrium_utility(scenario, episodes)
        except NotApplicable as reason:
            notes.append(f"{str(reason)[0].upper()}{str(reason)[1:]}.")
        return cls(bounds, ip_utility, tuple(notes))

    def to_plain(self) -> dict[str, Any]:
        return {
            name: entry.tolist() if isinstance(entry, np.ndarray) else entry
            for name, entry in vars(self).items()
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "ReferenceValues":
        bounds, ip_utility = (
            None if plain[key] is None else np.array(plain[key]) for key in ("bounds", "ip_utility")
        )
        return cls(bounds, ip_utility, tuple(plain["notes"]))


def _ip_equilibrium_utility(scenario: Scenario, episodes: Episodes) -> FloatArray:
    if objective_of(scenario).is_relative:
        return ip_equilibrium_utility(scenario, episodes)
    if draws_markets(scenario) and objective_of(scenario).is_welfare:
        if len(episodes) * scenario.size**2 > _MOST_DRAWN:
            raise NotApplicable(_TOO_MANY)
        return ip_equilibrium_utility(scenario, episodes)
    rho = draw_budgets(scenario, episodes)[: scenario.size].T / scenario.horizon
    distinct, which = np.unique(rho, axis=0, return_inverse=True)
    nodes = NODES if len(distinct) == 1 else NODES // 4
    if len(distinct) * len(Coalition.of(scenario, distinct[0]).rho) ** 2 > _MOST_SOLVES:
        raise NotApplicable(_TOO_MANY)
    utilities = [solve(Coalition.of(scenario, rates, nodes), "ip").utility for rates in distinct]
    return np.array(utilities)[which.ravel()]
