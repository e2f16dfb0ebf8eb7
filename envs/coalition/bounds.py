"""What theory says of the episodes that are played: bounds, and IP-equilibrium utilities."""

from functools import partial

import numpy as np

from copace.envs.arrays import Episodes, FloatArray
from copace.envs.cache import cached
from copace.envs.errors import NotApplicable
from copace.envs.results import ReferenceValues
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import digest_episodes
from copace.envs.scenarios.scenario import Scenario, describe, draws_markets, objective_of
from copace.envs.theory.complementarity import solve
from copace.envs.theory.ip_utility import ip_equilibrium_utility
from copace.envs.theory.quadrature import NODES, Coalition

# Limits on distinct markets times members squared, since a solve costs about members squared.
_MOST_EXACT_WORK = 20_000
_MOST_DRAWN_WORK = 5_000_000  # Drawn markets have a faster solver.
_TOO_MANY = "no equilibrium is computed: there are too many unlike budgets or members"


def ip_utility(scenario: Scenario, episodes: Episodes) -> FloatArray:
    """Return `ip_equilibrium_utility`, which is solved once for these episodes."""
    key = "ip utility", describe(scenario), digest_episodes(episodes)
    return cached(key, partial(ip_equilibrium_utility, scenario, episodes))


def ceilings(scenario: Scenario, episodes: Episodes) -> FloatArray | None:
    """Return each episode's ceiling, or None if the market has no ceiling above 0."""
    try:
        bounds = _solve_ceilings(scenario, episodes)
    except NotApplicable:
        return None
    return bounds if bounds.mean() > 0 else None


def _solve_ceilings(scenario: Scenario, episodes: Episodes) -> FloatArray:
    from copace.envs.theory import ceilings  # It imports SciPy's optimisers, which takes a while.

    def solve_all() -> FloatArray:
        is_needed = objective_of(scenario).is_relative and not ceilings.why_no_ceiling(scenario)
        utility = ip_utility(scenario, episodes) if is_needed else None
        return ceilings.ceilings(scenario, episodes, utility)

    return cached(("ceilings", describe(scenario), digest_episodes(episodes)), solve_all)


def reference_values(scenario: Scenario, episodes: Episodes) -> ReferenceValues:
    """Return these episodes' bounds and IP-equilibrium utilities, and notes on them."""
    from copace.envs.theory.hindsight import hindsight_bounds, why_no_bound

    notes = []
    bounds = None
    utility = None
    if objective_of(scenario).is_relative:
        bounds = _solve_ceilings(scenario, episodes)
        notes.append("The bound is on the expected worst gain, so a lucky episode can pass it.")
    elif reason := why_no_bound(scenario):
        notes.append(f"No hindsight bound is computed: {reason}.")
    else:
        bounds = hindsight_bounds(scenario, episodes)
        if scenario.auction == "first":
            notes.append(
                "The hindsight bound is that of a coalition that bids exactly the outside "
                "bid. At the first price, no real policy comes near it."
            )
    try:
        utility = _solve_ip_utility(scenario, episodes)
    except NotApplicable as error:
        notes.append(f"{str(error)[:1].upper()}{str(error)[1:]}.")
    return ReferenceValues(bounds, utility, notes)


def _solve_ip_utility(scenario: Scenario, episodes: Episodes) -> FloatArray:
    """Use the fast solver where each episode has its own market, and the exact one elsewhere."""
    if objective_of(scenario).is_relative:
        return ip_utility(scenario, episodes)
    if draws_markets(scenario) and objective_of(scenario).is_welfare:
        if len(episodes) * scenario.size**2 > _MOST_DRAWN_WORK:
            raise NotApplicable(_TOO_MANY)
        return ip_utility(scenario, episodes)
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
