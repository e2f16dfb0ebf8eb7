"""The equilibria of IP, CP and HP: each multiplier is 0, or else the budget is spent exactly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from copace.envs.arrays import FloatArray
from copace.envs.errors import NotApplicable
from copace.envs.theory.quadrature import Coalition

PRECISION = 1e-11  # The search ends as soon as every residual is below this,
_TOLERANCE = 1e-7  # or else when it can get no further, if they are below this.
_LARGEST_LOG = 40.0
_SWEEPS = 40


@dataclass(frozen=True)
class Equilibrium:
    """Per round, with one entry a member."""

    multiplier: FloatArray
    spend: FloatArray
    value: FloatArray
    residual: float  # max |min(multiplier, 1 - spend / rho)|

    @property
    def utility(self) -> FloatArray:
        return self.value - self.spend


class _Solved(Exception):
    """Carries a solution out of MINPACK, which cannot be told to stop at a small residual."""


def _solve(
    spend_at: Callable[[FloatArray], FloatArray],
    rho: FloatArray,
    start: FloatArray,
    precision: float = PRECISION,
    separable: bool = False,
) -> FloatArray:
    """Works on log(1 + multiplier), in which spend is far closer to linear.

    If it is `separable`, a class's spend depends on no multiplier but its own.
    """

    def slack(logs: FloatArray) -> FloatArray:
        spend = spend_at(np.expm1(np.clip(logs, 0, _LARGEST_LOG)))
        return np.log(1.1 * rho / (spend + 0.1 * rho))

    def residuals(logs: FloatArray) -> FloatArray:
        found = np.minimum(logs, slack(logs))
        if np.abs(found).max() < precision:
            raise _Solved(logs)
        return found

    def best_reply(logs: FloatArray, index: int) -> float:
        def own_slack(log: float) -> float:
            return slack(np.where(np.arange(len(logs)) == index, log, logs))[index]

        if own_slack(0) >= 0 or own_slack(_LARGEST_LOG) < 0:
            return 0.0
        return optimize.brentq(own_slack, 0, _LARGEST_LOG, xtol=1e-12)

    logs = np.log1p(start)
    options = {"xtol": 1e-11, "factor": 0.3, "band": (0, 0) if separable else None}
    for _ in range(_SWEEPS):
        try:
            # Shifted by 1, because MINPACK's difference step vanishes near 0.
            found = optimize.root(lambda x: residuals(x - 1), logs + 1, options=options)
            reached, residual = found.x - 1, np.abs(found.fun).max()
        except _Solved as solved:
            reached, residual = solved.args[0], 0
        if residual < _TOLERANCE:
            return np.where(reached < _TOLERANCE, 0, np.expm1(reached))
        # Newton's method is lost where someone never wins. Best replies lead it back.
        for index in range(len(logs)):
            logs[index] = best_reply(logs, index)
    raise NotApplicable(
        f"no equilibrium was found: the solver stopped at a residual of {residual:.1e}"
    )


def solve(
    coalition: Coalition,
    rule: str,
    start: float = 0,
    ip: Equilibrium | None = None,
    precision: float = PRECISION,
) -> Equilibrium:
    """HP needs IP's equilibrium; pass `ip` if it is at hand."""
    rho, guess = coalition.rho, np.full(len(coalition.rho), float(start))
    if rule == "hp":
        pseudo = np.empty_like(rho)
        pseudo[coalition.class_of] = (ip or solve(coalition, "ip", start)).multiplier
        # Where the outside bid lets spend stay flat in the multiplier, HP drifts to the lowest.
        lowest = np.zeros_like(rho)
        found = _solve(
            lambda own: coalition.outcomes(own, pseudo)[0], rho, lowest, precision, separable=True
        )
        spend, value = coalition.outcomes(found, pseudo)
    else:
        found = _solve(lambda own: coalition.spend(rule, own), rho, guess, precision)
        spend, value = coalition.outcomes(found, found if rule == "cp" else None)
    residual = float(np.abs(np.minimum(found, 1 - spend / rho)).max())
    members = coalition.class_of
    return Equilibrium(found[members], spend[members], value[members], residual)


def solve_all(coalition: Coalition, precision: float = PRECISION) -> dict[str, Equilibrium]:
    ip = solve(coalition, "ip", precision=precision)
    return {"ip": ip} | {
        rule: solve(coalition, rule, ip=ip, precision=precision) for rule in ("cp", "hp")
    }
