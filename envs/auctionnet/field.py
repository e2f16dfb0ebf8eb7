"""The scripted field: three rules that choose an alpha for each tick, and bid alpha * pValue."""

import math

from copace.envs.auctionnet.constants import NUM_SEATS, PROFILE, PROFILE_LEFT
from copace.envs.auctionnet.ledger import Ledger
from copace.envs.jit.compiler import kernel, rule

RULES = ("fixed", "paced", "stepper")
_FIXED, _PACED, _STEPPER = range(len(RULES))
SCRIPTED = {
    "field": tuple(seat % len(RULES) for seat in range(NUM_SEATS)),
    **{name: (index,) * NUM_SEATS for index, name in enumerate(RULES)},
}
"""By name, the rule that each seat plays."""


@rule
def pace_of(budget_left: float, tick: int) -> float:
    """Return 0 for spending on schedule, up to 1 with money to spare, and -1 with none."""
    return (budget_left - PROFILE_LEFT[tick]) / max(budget_left + PROFILE_LEFT[tick], 1e-300)


@rule
def spend_rate_of(paid: float, remaining: float, tick: int) -> float:
    """Return what the rest of the day would cost at the last tick's rate, over the budget left."""
    return paid / PROFILE[tick - 1] * PROFILE_LEFT[tick] / max(remaining, 1e-100)


@kernel
def apply_rules(ledger: Ledger, tick: int) -> None:
    """Set the alpha of every seat that plays a rule."""
    for day in range(len(ledger)):
        for seat in range(ledger.shape[1]):
            account = ledger[day, seat]
            target = account["target"]
            if account["rule"] == _PACED:
                pace = pace_of(account["remaining"] / account["budget"], tick)
                account["alpha"] = target * min(max(1.2 * math.exp(2 * pace), 0.3), 1.5)
            elif account["rule"] == _STEPPER and tick > 0:
                rate = spend_rate_of(account["paid"], account["remaining"], tick)
                factor = 1.2 if rate < 0.7 else 0.7 if rate > 1.1 else 1.0
                account["alpha"] = min(account["alpha"] * factor, 2 * target)
            elif account["rule"] in (_FIXED, _STEPPER):
                account["alpha"] = target
