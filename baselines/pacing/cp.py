"""Coordinated pacing."""

import numpy as np

from copace.agents.policy import Setup
from copace.baselines.pacing.base import PacingPolicy
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.pacing import INNER_BID, MULTIPLIER, paced_bid
from copace.envs.core.rules import Ranking, affordable, rank
from copace.envs.jit.compiler import kernel, rule, where


@rule
def elect_and_bid(
    pacer: FloatArray,
    row: int,
    values: FloatArray,
    remaining: FloatArray,
    tie_break: float,
    bids: FloatArray,
) -> Ranking:
    """Hold the internal auction, on bids paced by `pacer[row]`. Only its leader bids outside.

    Returns:
        The internal auction's highest bid, second bid and leader.
    """
    for member in range(len(values)):
        inner_bid = paced_bid(values[member], pacer[row, member])
        pacer[INNER_BID, member] = affordable(inner_bid, remaining[member])
    election = rank(pacer[INNER_BID], tie_break)
    leader = election[2]
    # Each packed episode has its own leader, so it is picked out by `where`, not by an index.
    value = 0.0
    multiplier = 0.0
    for member in range(len(values)):
        value = where(leader == member, values[member], value)
        multiplier = where(leader == member, pacer[MULTIPLIER, member], multiplier)
    bid = paced_bid(value, multiplier)
    for member in range(len(values)):
        bids[member] = where(leader == member, bid, 0.0)
    return election


@kernel
def _bid_in_each(
    pacer: FloatArray, row: int, inputs: FloatArray, elections: FloatArray, bids: FloatArray
) -> None:
    for episode in range(len(bids)):
        values = inputs[0, episode]
        remaining = inputs[1, episode]
        tie_break = inputs[2, episode, 0]
        top_bid, second_bid, leader = elect_and_bid(
            pacer[:, :, episode], row, values, remaining, tie_break, bids[episode]
        )
        elections[episode, 0] = top_bid
        elections[episode, 1] = second_bid
        elections[episode, 2] = leader


class CP(PacingPolicy):
    """Coordinated pacing: only the member with the highest paced bid takes part in the auction.

    A member's paced bid is value / (1 + multiplier), cut at its remaining budget. After each round
    every multiplier moves by step × (paid - rho), where rho is the budget per round, and stays
    between 0 and the cap. Members never raise each other's price, but a weak one can do worse than
    under `IP`.

    A setting that is left out comes from the scenario's `[pacing]` table. Its defaults are the
    paper's, which converge slowly: `make_policy("cp-tuned", scenario)` gives a fairer baseline.

    Args:
        step_scale: The multipliers' step is step_scale / sqrt(horizon).
        initial: The first multiplier.
        cap: The largest multiplier.

    Attributes:
        options: The environment options that it needs: bids in money, as float64.
        multipliers: The multipliers behind the latest bids, shaped (episodes, members).

    Raises:
        InputError: If a setting is negative, or `initial` is above `cap`.

    Examples:
        >>> from copace.agents import Team
        >>> from copace.baselines import CP
        >>> from copace.envs import load_scenario, parallel_env
        >>> policy = CP(step_scale=1, initial=0.25)
        >>> env = parallel_env(load_scenario("symmetric", horizon=100), **policy.options)
        >>> bids = Team(policy, env).act(*env.reset(seed=0))
        >>> sum(bid.item() > 0 for bid in bids.values())  # How many of the five bid.
        1
        >>> policy.multipliers
        array([[0.25, 0.25, 0.25, 0.25, 0.25]])
    """

    rule = "cp"
    _elects_by = MULTIPLIER

    def reset(self, setup: Setup) -> None:
        """Set every multiplier to its initial value, and forget the last election.

        Args:
            setup: The budgets, lengths and default pacing settings of the new episodes.
        """
        super().reset(setup)
        self._elections = np.zeros((len(setup.budgets), 3))

    def _bid(self, pacer: FloatArray, info: Info, bids: FloatArray) -> None:
        inputs = self._read(info, "value", "remaining_budget", "tie_break")
        _bid_in_each(pacer, self._elects_by, inputs, self._elections, bids)
