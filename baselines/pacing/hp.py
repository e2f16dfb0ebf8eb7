"""Hybrid coordinated pacing."""

import numpy as np

from copace.baselines.pacing.cp import CP
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.pacing import CAP, MULTIPLIER, PSEUDO_MULTIPLIER, RHO, STEP, next_multiplier
from copace.envs.core.rules import NOBODY, Ranking
from copace.envs.jit.compiler import kernel, maximum, rule, where


@rule
def update(pacer: FloatArray, election: Ranking, winner: float, price: float) -> None:
    """Move both multipliers of every member. `price` has no meaning where nobody won."""
    top_bid, second_bid, _ = election
    price_under_ip = where(top_bid >= price, maximum(price, second_bid), 0.0)
    for member in range(pacer.shape[1]):
        step = pacer[STEP, member]
        rho = pacer[RHO, member]
        cap = pacer[CAP, member]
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
        election = (elections[episode, 0], elections[episode, 1], elections[episode, 2])
        update(pacer[:, :, episode], election, winners[episode], prices[episode])


class HP(CP):
    """Hybrid coordinated pacing: the member who would have led under `IP` is the only one to bid.

    Each member keeps two multipliers. The pseudo multiplier moves as IP's would, by the price that
    the member would have paid under IP, and the highest value / (1 + pseudo multiplier) is elected.
    That member bids value / (1 + multiplier), where the multiplier moves by what is really paid and
    is never above the pseudo multiplier. In the long run no member does worse than under IP.

    A setting that is left out comes from the scenario's `[pacing]` table. Its defaults are the
    paper's, which converge slowly: `make_policy("hp-tuned", scenario)` gives a fairer baseline.

    Args:
        step_scale: The multipliers' step is step_scale / sqrt(horizon).
        initial: The first multiplier.
        cap: The largest multiplier.

    Attributes:
        options: The environment options that it needs: bids in money, as float64.
        multipliers: The multipliers behind the latest bids, shaped (episodes, members).
        pseudo_multipliers: Those behind the latest election, with the same shape.

    Raises:
        InputError: If a setting is negative, or `initial` is above `cap`.

    Examples:
        >>> from copace.agents import Team
        >>> from copace.baselines import HP
        >>> from copace.envs import load_scenario, parallel_env
        >>> policy = HP(step_scale=1, initial=0.25)
        >>> env = parallel_env(load_scenario("symmetric", horizon=100), **policy.options)
        >>> bids = Team(policy, env).act(*env.reset(seed=0))
        >>> sum(bid.item() > 0 for bid in bids.values())  # How many of the five bid.
        1
        >>> policy.pseudo_multipliers
        array([[0.25, 0.25, 0.25, 0.25, 0.25]])
    """

    rule = "hp"
    _elects_by = PSEUDO_MULTIPLIER

    def _learn(self, pacer: FloatArray, info: Info) -> None:
        wins, paid = self._read(info, "wins", "paid")
        winner = np.where(wins.any(axis=1), wins.argmax(axis=1), NOBODY)
        _update_each(pacer, self._elections, winner, (wins * paid).sum(axis=1))

    @property
    def pseudo_multipliers(self) -> FloatArray | None:
        """The multipliers behind the latest election, shaped (episodes, members), or None."""
        return self._copy_row(PSEUDO_MULTIPLIER)
