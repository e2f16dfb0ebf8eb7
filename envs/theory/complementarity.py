"""The equilibria of IP, CP and HP: each multiplier is 0, or else the budget is spent exactly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from copace.envs.arrays import Floats
from copace.envs.errors import NotApplicable
from copace.envs.theory.quadrature import Coalition

_TOLERANCE = 1e-7
_LARGEST_LOG = 40.0
_SWEEPS = 40


@dataclass(frozen=True)
class Equilibrium:
    """Per round, with one entry a member."""

    multiplier: Floats
    spend: Floats
    value: Floats
    residual: float  # max |min(multiplier, 1 - spend / rho)|

    @property
    def utility(self) -> Floats:
        return self.value - self.spend


def _solve(spend_at: Callable[[Floats], Floats], rho: Floats, start: Floats) -> Floats:
    """Works on log(1 + multiplier), in which spend is far closer to linear."""

    def slack(logs: Floats) -> Floats:
        spend = spend_at(np.expm1(np.clip(logs, 0, _LARGEST_LOG)))
        return np.log(1.1 * rho / (spend + 0.1 * rho))

    def residuals(logs: Floats) -> Floats:
        return np.minimum(logs, slack(logs))

    def best_reply(logs: Floats, index: int) -> float:
        def own_slack(log: float) -> float:
            return slack(np.where(np.arange(len(logs)) == index, log, logs))[index]

        if own_slack(0) >= 0 or own_slack(_LARGEST_LOG) < 0:
            return 0.0
        return optimize.brentq(own_slack, 0, _LARGEST_LOG, xtol=1e-12)

    logs = np.log1p(start)
    if not start.any() and (slack(logs) >= 0).all():
        return start
    for _ in range(_SWEEPS):
        # Shifted by 1, because MINPACK's difference step vanishes near 0.
        found = optimize.root(
            lambda x: residuals(x - 1), logs + 1, options={"xtol": 1e-11, "factor": 0.3}
        )
        if np.abs(found.fun).max() < _TOLERANCE:
            return np.where(found.x - 1 < _TOLERANCE, 0, np.expm1(found.x - 1))
        # Newton's method is lost where someone never wins. Best replies lead it back.
        for index in range(len(logs)):
            logs[index] = best_reply(logs, index)
    raise NotApplicable(
        "no equilibrium was found: "
        f"the solver stopped at a residual of {np.abs(found.fun).max():.1e}"
    )


def solve(
    coalition: Coalition, rule: str, start: float = 0, ip: Equilibrium | None = None
) -> Equilibrium:
    """HP needs IP's equilibrium; pass `ip` if it is at hand."""
    rho, guess = coalition.rho, np.full(len(coalition.rho), float(start))
    if rule == "hp":
        pseudo = np.empty_like(rho)
        pseudo[coalition.class_of] = (ip or solve(coalition, "ip", start)).multiplier
        # Where the outside bid lets spend stay flat in the multiplier, HP drifts to the lowest.
        found = _solve(lambda own: coalition.outcomes(own, pseudo)[0], rho, np.zeros_like(rho))
        spend, value = coalition.outcomes(found, pseudo)
    else:
        found = _solve(lambda own: coalition.spend(rule, own), rho, guess)
        spend, value = coalition.outcomes(found, found if rule == "cp" else None)
    residual = float(np.abs(np.minimum(found, 1 - spend / rho)).max())
    members = coalition.class_of
    return Equilibrium(found[members], spend[members], value[members], residual)


def solve_all(coalition: Coalition) -> dict[str, Equilibrium]:
    ip = solve(coalition, "ip")
    return {"ip": ip, "cp": solve(coalition, "cp"), "hp": solve(coalition, "hp", ip=ip)}
