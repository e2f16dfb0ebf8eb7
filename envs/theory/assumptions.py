"""Numerical checks of the paper's monotonicity assumption and of the incentive to misreport."""

from dataclasses import dataclass

import numpy as np

from copace.envs.arrays import FloatArray
from copace.envs.scenarios.scenario import Scenario
from copace.envs.theory.complementarity import solve_all
from copace.envs.theory.quadrature import Coalition

REPORTED_SHARES = (1, 0.98, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.3)
_STEP = 2e-3


@dataclass(frozen=True)
class Monotonicity:
    constant: float  # The assumption needs it positive.
    at: FloatArray  # the multipliers where it is smallest


def monotonicity(scenario: Scenario, rho: FloatArray, rule: str, points: int = 400) -> Monotonicity:
    """The smallest eigenvalue of minus the symmetrised Jacobian of spend.

    Multipliers are sampled up to the scenario's cap, which can refute but never prove.
    """
    coalition, members = Coalition.of(scenario, rho, merge=False), scenario.size
    if members == 2:
        axis = np.linspace(0, 1, round(points**0.5))
        shares = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    else:
        shares = np.vstack([np.zeros(members), np.random.default_rng(0).random((points, members))])
    samples = (1 + scenario.pacing.cap) ** shares - 1  # Denser near 0, where spend moves most.

    def smallest_eigenvalue(multipliers: FloatArray) -> float:
        base = coalition.spend(rule, multipliers)
        moved = [coalition.spend(rule, multipliers + step) for step in np.eye(members) * _STEP]
        jacobian = (np.array(moved) - base) / _STEP
        return float(np.linalg.eigvalsh(-(jacobian + jacobian.T) / 2)[0])

    constants = [smallest_eigenvalue(sample) for sample in samples]
    return Monotonicity(min(constants), samples[np.argmin(constants)])


def misreport_sweep(
    scenario: Scenario, rho: FloatArray, member: int
) -> list[dict[str, float | str]]:
    """What `member` gains at equilibrium by reporting a share of its budget."""
    rows: list[dict[str, float | str]] = []
    truthful = solve_all(Coalition.of(scenario, rho))
    for share in REPORTED_SHARES:
        reported = np.where(np.arange(len(rho)) == member, rho * share, rho)
        solved = truthful if share == 1 else solve_all(Coalition.of(scenario, reported))
        for rule, found in solved.items():
            rows.append(
                {
                    "rule": rule,
                    "reported_share": share,
                    "utility_change": float((found.utility - truthful[rule].utility)[member]),
                    "value_change": float((found.value - truthful[rule].value)[member]),
                }
            )
    return rows
