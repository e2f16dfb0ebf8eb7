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
    """Return each member's budget per round. Where budgets are drawn, they are episode 0's."""
    return draw_budgets(scenario, episode_keys(seed, [0]))[: scenario.size, 0] / scenario.horizon


def equilibrium(
    scenario: ScenarioLike = "symmetric",
    *,
    seed: int = 0,
    check_monotonicity: bool = False,
    misreport: int | None = None,
) -> dict[str, Any]:
    """Compute the equilibria of IP, CP and HP in a market, and its online bound.

    At an equilibrium each pacing multiplier is 0, or else its member spends exactly its budget.
    Amounts are expectations per round, and are accurate to a thousandth of themselves.

    Args:
        scenario: A built-in scenario's name, a scenario file or a `Scenario`.
        seed: Where budgets are drawn, those of this seed's first episode are used.
        check_monotonicity: Whether to search for multipliers at which the paper's assumption of
            strong monotonicity fails.
        misreport: A member's index. The result then says what that member gains by reporting
            less than its budget.

    Returns:
        What `copace equilibrium --json` prints. "ip", "cp" and "hp" each hold the lists
        "multiplier", "spend", "value" and "utility", with one entry for each member, and the
        numbers "welfare" and "residual". Beside them are "rho", "online_bound", "notes",
        "scenario", and if asked for, "monotonicity" and "misreport".

    Raises:
        NotApplicable: If the theory does not cover the market, or no equilibrium is found to that
            accuracy. The message gives the reason.
        InputError: If the scenario cannot be loaded, `misreport` is no member, or there are too
            many members.

    Examples:
        >>> from copace.experiments import equilibrium
        >>> result = equilibrium("two-uniform")
        >>> [round(result[rule]["welfare"], 3) for rule in ("ip", "cp", "hp")]
        [0.174, 0.216, 0.216]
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

    equilibria = solve_all(coalition)
    result = stamp("equilibrium", EQUILIBRIUM_FORMAT) | {"seed": seed, "rho": rho.tolist()}
    for rule, solution in equilibria.items():
        result[rule] = {
            "multiplier": solution.multiplier.tolist(),
            "spend": solution.spend.tolist(),
            "value": solution.value.tolist(),
            "utility": solution.utility.tolist(),
            "welfare": float(solution.utility.sum()),
            "residual": solution.residual,
        }
    result["online_bound"] = online_bound(coalition)
    result["notes"] = _notes(market, equilibria, seed)
    if check_monotonicity:
        checks = {rule: monotonicity(market, rho, rule) for rule in ("ip", "cp")}
        result["monotonicity"] = {
            rule: {"constant": check.constant, "at": check.multipliers.tolist()}
            for rule, check in checks.items()
        }
    if misreport is not None:
        sweep = misreport_sweep(market, rho, misreport)
        result["misreport"] = {"member": misreport, "sweep": sweep}
    result["scenario"] = describe(market)
    return result


def _notes(scenario: Scenario, equilibria: dict[str, Equilibrium], seed: int) -> list[str]:
    """Return what a reader must know: drawn budgets, and unreachable or further equilibria."""
    notes = list(scenario.notes)
    if draws_budgets(scenario):
        notes.append(f"Budgets are drawn at random. These are episode 0's, of seed {seed}.")
    for rule, solution in equilibria.items():
        if solution.multiplier.max() > scenario.pacing.cap:
            notes.append(
                f"{rule.upper()}'s equilibrium lies above the cap, "
                "so the algorithm cannot reach it."
            )
    for rule in ("ip", "cp"):
        solution = equilibria[rule]
        high_start = {rule: 1 + 2 * solution.multiplier.max()}
        try:
            other = solve_on_grid(solution.coalition, [rule], high_start)[rule].multiplier
        except NotApplicable:
            continue
        if not np.allclose(other, solution.multiplier, rtol=1e-3, atol=1e-4):
            notes.append(
                f"{rule.upper()}'s equilibrium is not unique: {other.round(4).tolist()} is one too."
            )
    return notes
