"""Hybrid coordinated pacing."""

import numpy as np

from copace.baselines.cp import CP
from copace.envs.compiled import Floats, kernel, larger
from copace.envs.engine import Info
from copace.envs.pacing import CAP, MULTIPLIER, PSEUDO_MULTIPLIER, RHO, STEP, next_multiplier
from copace.envs.rules import NOBODY, PRICE, SECOND, TOP


@kernel
def update(pacer: Floats, election: Floats, winner: Floats, price: Floats) -> None:
    """`price` is what the winner paid, and has no meaning where nobody won."""
    alone = election[PRICE]  # What the winner would have paid under IP.
    for lane in range(len(winner)):
        inner_price = larger(price[lane], election[SECOND, lane])
        alone[lane] = inner_price if election[TOP, lane] >= price[lane] else 0.0
    for member in range(pacer.shape[1]):
        real, pseudo = pacer[MULTIPLIER, member], pacer[PSEUDO_MULTIPLIER, member]
        step, rho, cap = pacer[STEP, member], pacer[RHO, member], pacer[CAP, member]
        for lane in range(len(winner)):
            won = 1.0 if winner[lane] == member else 0.0
            ceiling = next_multiplier(
                pseudo[lane], step[lane], rho[lane], won * alone[lane], cap[lane]
            )
            real[lane] = next_multiplier(
                real[lane], step[lane], rho[lane], won * price[lane], ceiling
            )
            pseudo[lane] = ceiling


class HP(CP):
    """Pseudo multipliers that replay IP elect the bidder, who then bids with a lower multiplier."""

    rule = "hp"
    _elects_by = PSEUDO_MULTIPLIER

    def _learn(self, pacer: Floats, info: Info) -> None:
        wins = info["wins"]
        winner = np.where(wins.any(axis=1), wins.argmax(axis=1), NOBODY)
        update(pacer, self._election, winner, (wins * info["paid"]).sum(axis=1))

    @property
    def pseudo_multipliers(self) -> Floats | None:
        """Those behind the latest election, shaped (episodes, members)."""
        return self._row(PSEUDO_MULTIPLIER)
