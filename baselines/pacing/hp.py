"""Hybrid coordinated pacing."""

import numpy as np

from copace.baselines.pacing.cp import CP
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.pacing import CAP, MULTIPLIER, PSEUDO_MULTIPLIER, RHO, STEP, next_multiplier
from copace.envs.core.rules import NOBODY, Ranking
from copace.envs.jit.compiler import kernel, maximum, rule
from copace.envs.jit.simd import where


@rule
def update(pacer: FloatArray, election: Ranking, winner: float, price: float) -> None:
    """`price` is what the winner paid, and has no meaning where nobody won."""
    top, second, _ = election
    price_under_ip = where(top >= price, maximum(price, second), 0.0)
    for member in range(pacer.shape[1]):
        step, rho, cap = pacer[STEP, member], pacer[RHO, member], pacer[CAP, member]
        paid = where(winner == member, price, 0.0)
        paid_under_ip = where(winner == member, price_under_ip, 0.0)
        pseudo = next_multiplier(pacer[PSEUDO_MULTIPLIER, member], step, rho, paid_under_ip, cap)
        pacer[PSEUDO_MULTIPLIER, member] = pseudo
        pacer[MULTIPLIER, member] = next_multiplier(
            pacer[MULTIPLIER, member], step, rho, paid, pseudo
        )


@kernel
def _update_each(
    pacer: FloatArray, elections: FloatArray, winners: FloatArray, prices: FloatArray
) -> None:
    for episode in range(len(winners)):
        election = elections[episode, 0], elections[episode, 1], elections[episode, 2]
        update(pacer[:, :, episode], election, winners[episode], prices[episode])


class HP(CP):
    """Pseudo multipliers that replay IP elect the bidder, who then bids with a lower multiplier."""

    rule = "hp"
    _elects_by = PSEUDO_MULTIPLIER

    def _learn(self, pacer: FloatArray, info: Info) -> None:
        wins, paid = self._read(info, "wins", "paid")
        winner = np.where(wins.any(axis=1), wins.argmax(axis=1), NOBODY)
        _update_each(pacer, self._elections, winner, (wins * paid).sum(axis=1))

    @property
    def pseudo_multipliers(self) -> FloatArray | None:
        """Those behind the latest election, shaped (episodes, members)."""
        return self._row(PSEUDO_MULTIPLIER)
