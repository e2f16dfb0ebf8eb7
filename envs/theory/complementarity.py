"""The equilibria of IP, CP and HP: each multiplier is 0, or else the budget is spent exactly."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from copace.envs.arrays import FloatArray
from copace.envs.errors import NotApplicable
from copace.envs.theory.accuracy import agree, not_accurate
from copace.envs.theory.quadrature import Coalition

_ALL_RULES = ("ip", "cp", "hp")
_PRECISION = 1e-11  # The search ends as soon as every residual is below this,
_LARGEST_RESIDUAL = 1e-7  # or else when it can get no further, if they are below this.
_LARGEST_LOG = 40.0
_MOST_RESTARTS = 40


@dataclass(frozen=True)
class Equilibrium:
    """One rule's equilibrium. Amounts are per round, and arrays are shaped (members,)."""

    multiplier: FloatArray
    spend: FloatArray
    value: FloatArray
    residual: float  # max |min(multiplier, 1 - spend / rho)|
    coalition: Coalition  # The market, with the grid that this was solved on.

    @property
    def utility(self) -> FloatArray:
        return self.value - self.spend


def solve(coalition: Coalition, rule: str) -> Equilibrium:
    """Return the equilibrium of "ip", "cp" or "hp", accurate to a thousandth.

    Raises:
        NotApplicable: If none is found, or its accuracy cannot be confirmed.
    """
    return solve_all(coalition, [rule])[rule]


def solve_all(coalition: Coalition, rules: Sequence[str] = _ALL_RULES) -> dict[str, Equilibrium]:
    """Return each rule's equilibrium, from the first grid that the next finer one confirms.

    Every utility and spend is then accurate to a thousandth. With "hp", the result has "ip" too.

    Raises:
        NotApplicable: If none is found, or its accuracy cannot be confirmed.
    """
    mean_values = np.array([values.mean for values in coalition.values])[coalition.class_of]
    try:
        coarse = solve_on_grid(coalition, rules)
    except NotApplicable:
        coarse = {}  # The first grid may be at fault.
    for refined in coalition.refinements():
        starts = {rule: equilibrium.multiplier for rule, equilibrium in coarse.items()}
        fine = solve_on_grid(refined, rules, starts)
        if coarse and all(
            agree(coarse[rule].utility, fine[rule].utility, mean_values).all()
            and agree(coarse[rule].spend, fine[rule].spend, mean_values).all()
            for rule in fine
        ):
            return coarse
        coarse = fine
    raise not_accurate("equilibrium")


def solve_on_grid(
    coalition: Coalition,
    rules: Sequence[str] = _ALL_RULES,
    starts: Mapping[str, FloatArray | float] | None = None,
    precision: float = _PRECISION,
) -> dict[str, Equilibrium]:
    """Return each rule's equilibrium on the coalition's own grid, with no check of that grid.

    Args:
        coalition: The market and the grid.
        rules: Some of "ip", "cp" and "hp". HP needs IP's equilibrium, which is then returned too.
        starts: By rule, the members' multipliers at which to start. The default is 0.
        precision: The residual at which to stop.

    Raises:
        NotApplicable: If the search does not converge.
    """
    rho = coalition.rho

    def search(rule: str) -> FloatArray:
        start = np.zeros_like(rho)
        start[coalition.class_of] = (starts or {}).get(rule, 0)
        return find_multipliers(lambda point: coalition.spend(rule, point), rho, start, precision)

    equilibria = {}
    if "ip" in rules or "hp" in rules:
        ip = search("ip")
        equilibria["ip"] = _equilibrium(coalition, ip, electing=None)
    if "cp" in rules:
        cp = search("cp")
        equilibria["cp"] = _equilibrium(coalition, cp, electing=cp)
    if "hp" in rules:
        # It starts at 0: where spend is flat in the multiplier, HP drifts to the lowest.
        hp = find_multipliers(
            lambda point: coalition.outcomes(point, electing=ip)[0],
            rho,
            np.zeros_like(rho),
            precision,
            separable=True,
        )
        equilibria["hp"] = _equilibrium(coalition, hp, electing=ip)
    return equilibria


def _equilibrium(
    coalition: Coalition, multipliers: FloatArray, electing: FloatArray | None
) -> Equilibrium:
    spend, value = coalition.outcomes(multipliers, electing)
    residual = float(np.abs(np.minimum(multipliers, 1 - spend / coalition.rho)).max())
    class_of = coalition.class_of
    return Equilibrium(multipliers[class_of], spend[class_of], value[class_of], residual, coalition)


def budget_slack(spend: FloatArray, rho: FloatArray) -> FloatArray:
    """Return about log(rho / spend): 0 where the budget is spent exactly, and always finite."""
    return np.log(1.1 * rho / (spend + 0.1 * rho))


class _Solved(Exception):
    """Carries a solution out of MINPACK, which cannot be told to stop at a small residual."""


def find_multipliers(
    spend_at: Callable[[FloatArray], FloatArray],
    rho: FloatArray,
    start: FloatArray,
    precision: float = _PRECISION,
    separable: bool = False,
) -> FloatArray:
    """Return multipliers of which each is 0 or else spends its budget exactly.

    The search works on log(1 + multiplier), in which spend is far closer to linear.

    Args:
        spend_at: From each class's multiplier to its spend per round.
        rho: Each class's budget per round.
        start: The multipliers at which to start.
        precision: The residual at which to stop.
        separable: Whether a class's spend depends on no multiplier but its own.

    Raises:
        NotApplicable: If the search does not converge.
    """

    def slack(logs: FloatArray) -> FloatArray:
        return budget_slack(spend_at(np.expm1(np.clip(logs, 0, _LARGEST_LOG))), rho)

    def residuals(logs: FloatArray) -> FloatArray:
        result = np.minimum(logs, slack(logs))
        if np.abs(result).max() < precision:
            raise _Solved(logs)
        return result

    def best_reply(logs: FloatArray, index: int) -> float:
        def own_slack(log: float) -> float:
            return slack(np.where(np.arange(len(logs)) == index, log, logs))[index]

        if own_slack(0) >= 0 or own_slack(_LARGEST_LOG) < 0:
            return 0.0
        return scipy.optimize.brentq(own_slack, 0, _LARGEST_LOG, xtol=1e-12)

    logs = np.log1p(start)
    options = {"xtol": 1e-11, "factor": 0.3, "band": (0, 0) if separable else None}
    for _ in range(_MOST_RESTARTS):
        try:
            # Shifted by 1, because MINPACK's difference step vanishes near 0.
            result = scipy.optimize.root(lambda x: residuals(x - 1), logs + 1, options=options)
            reached = result.x - 1
            residual = np.abs(result.fun).max()
        except _Solved as solved:
            reached = solved.args[0]
            residual = 0
        if residual < _LARGEST_RESIDUAL:
            return np.where(reached < _LARGEST_RESIDUAL, 0, np.expm1(reached))
        # Newton's method fails where a member never wins. Best replies give it a new start.
        for index in range(len(logs)):
            logs[index] = best_reply(logs, index)
    raise NotApplicable(
        f"no equilibrium was found: the solver stopped at a residual of {residual:.1e}"
    )
