"""Numerical checks of the paper's monotonicity assumption and of the incentive to misreport."""

from dataclasses import dataclass

import numpy as np

from copace.envs.arrays import FloatArray
from copace.envs.scenarios.scenario import Scenario
from copace.envs.theory.complementarity import solve, solve_all
from copace.envs.theory.quadrature import Coalition

REPORTED_SHARES = (1, 0.98, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.3)
_DIFFERENCE_STEP = 2e-3


@dataclass(frozen=True)
class Monotonicity:
    """The smallest monotonicity constant that was found. The assumption needs it positive."""

    constant: float
    multipliers: FloatArray  # Where it was found.


def monotonicity(scenario: Scenario, rho: FloatArray, rule: str, points: int = 400) -> Monotonicity:
    """Return the smallest eigenvalue of minus the symmetrised Jacobian of spend.

    About `points` multipliers are tried, up to the scenario's cap. That can refute the assumption,
    but never prove it. `rule` is "ip" or "cp".
    """
    # The grid on which the equilibrium is accurate.
    coalition = solve(Coalition.of(scenario, rho, merge=False), rule).coalition
    members = scenario.size
    if members == 2:
        axis = np.linspace(0, 1, round(points**0.5))
        shares = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    else:
        shares = np.vstack([np.zeros(members), np.random.default_rng(0).random((points, members))])
    samples = (1 + scenario.pacing.cap) ** shares - 1  # Denser near 0, where spend moves most.
    steps = np.eye(members) * _DIFFERENCE_STEP

    def smallest_eigenvalue(multipliers: FloatArray) -> float:
        spend = coalition.spend(rule, multipliers)
        moved = [coalition.spend(rule, multipliers + step) for step in steps]
        jacobian = (np.array(moved) - spend) / _DIFFERENCE_STEP
        return float(np.linalg.eigvalsh(-(jacobian + jacobian.T) / 2)[0])

    constants = [smallest_eigenvalue(sample) for sample in samples]
    return Monotonicity(min(constants), samples[np.argmin(constants)])


def misreport_sweep(
    scenario: Scenario, rho: FloatArray, member: int
) -> list[dict[str, float | str]]:
    """Return what `member` gains at each rule's equilibrium by reporting a share of its budget."""
    rows: list[dict[str, float | str]] = []
    truthful = solve_all(Coalition.of(scenario, rho))
    for share in REPORTED_SHARES:
        reported = np.where(np.arange(len(rho)) == member, rho * share, rho)
        equilibria = truthful if share == 1 else solve_all(Coalition.of(scenario, reported))
        for rule, equilibrium in equilibria.items():
            rows.append(
                {
                    "rule": rule,
                    "reported_share": share,
                    "utility_change": float((equilibrium.utility - truthful[rule].utility)[member]),
                    "value_change": float((equilibrium.value - truthful[rule].value)[member]),
                }
            )
    return rows
