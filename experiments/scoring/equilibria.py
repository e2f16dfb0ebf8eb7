"""What theory says about one scenario."""

from typing import Any

import numpy as np

from copace.envs import limits
from copace.envs.arrays import FloatArray
from copace.envs.errors import NotApplicable
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import episode_keys
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.scenarios.scenario import Scenario, describe, draws_budgets
from copace.envs.storage import stamp
from copace.envs.theory.assumptions import misreport_sweep, monotonicity
from copace.envs.theory.complementarity import Equilibrium, solve_all, solve_on_grid
from copace.envs.theory.online_bound import online_bound
from copace.envs.theory.quadrature import Coalition

EQUILIBRIUM_FORMAT = 1
_MOST_UNLIKE_MEMBERS = 200
_MOST_MEMBERS_CHECKED = 20


def budget_rates(scenario: Scenario, seed: int = 0) -> FloatArray:
    """Those of episode 0, where they are drawn."""
    return draw_budgets(scenario, episode_keys(seed, [0]))[: scenario.size, 0] / scenario.horizon


def equilibrium(
    scenario: ScenarioLike = "symmetric",
    *,
    seed: int = 0,
    check_monotonicity: bool = False,
    misreport: int | None = None,
) -> dict[str, Any]:
    """The equilibria of IP, CP and HP and the online bound, as `copace equilibrium --json` gives.

    Raises `NotApplicable`, with the reason, where there is no clean solution. `seed` matters only
    where budgets are drawn. `misreport` names a member whose under-reporting is to be swept.
    """
    market = load_scenario(scenario)
    rho = budget_rates(market, seed)
    coalition = Coalition.of(market, rho)
    limits.check_count("the number of unlike members", len(coalition.rho), _MOST_UNLIKE_MEMBERS)
    if misreport is not None:
        limits.check_count("misreport", misreport, market.size - 1, least=0)
    if check_monotonicity:
        limits.check_count(
            "members, for the monotonicity check,", market.size, _MOST_MEMBERS_CHECKED
        )
    found = solve_all(coalition)
    document = stamp("equilibrium", EQUILIBRIUM_FORMAT) | {"seed": seed, "rho": rho.tolist()}
    for rule, point in found.items():
        figures = {
            name: getattr(point, name).tolist()
            for name in ("multiplier", "spend", "value", "utility")
        }
        document[rule] = figures | {
            "welfare": float(point.utility.sum()),
            "residual": point.residual,
        }
    document |= {
        "online_bound": online_bound(coalition),
        "notes": _caveats(market, found, seed),
    }
    if check_monotonicity:
        checks = {rule: monotonicity(market, rho, rule) for rule in ("ip", "cp")}
        document["monotonicity"] = {
            rule: {"constant": check.constant, "at": check.multipliers.tolist()}
            for rule, check in checks.items()
        }
    if misreport is not None:
        document["misreport"] = {
            "member": misreport,
            "sweep": misreport_sweep(market, rho, misreport),
        }
    return document | {"scenario": describe(market)}


def _caveats(scenario: Scenario, found: dict[str, Equilibrium], seed: int) -> list[str]:
    notes = list(scenario.notes)
    if draws_budgets(scenario):
        notes.append(f"Budgets are drawn at random. These are episode 0's, of seed {seed}.")
    for rule, point in found.items():
        if point.multiplier.max() > scenario.pacing.cap:
            notes.append(
                f"{rule.upper()}'s equilibrium lies above the cap, "
                "so the algorithm cannot reach it."
            )
    for rule in ("ip", "cp"):
        starts = {rule: 1 + 2 * found[rule].multiplier.max()}
        try:
            again = solve_on_grid(found[rule].coalition, [rule], starts)[rule].multiplier
        except NotApplicable:
            continue
        if not np.allclose(again, found[rule].multiplier, rtol=1e-3, atol=1e-4):
            notes.append(
                f"{rule.upper()}'s equilibrium is not unique: {again.round(4).tolist()} is one too."
            )
    return notes
