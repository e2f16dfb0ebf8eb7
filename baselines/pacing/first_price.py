"""The pacer for first-price auctions, after Wang, Yang, Deng and Kong (ICML 2023).

It bids the b that maximises (value - (1 + multiplier) b) G(b). G is its chance to win, which it
learns from wins and losses alone. Money is in units of the top value.
"""

import numpy as np

from copace.agents.policy import Policy, Setup, stack_info
from copace.baselines.pacing.base import BIDS_IN_MONEY
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.pacing import next_multiplier
from copace.envs.core.rules import rank
from copace.envs.jit.compiler import kernel, rule

_BID_LEVELS = 48  # The bids that it may make. Level 0 abstains.
_REFIT_EVERY = 16
_LARGEST_MULTIPLIER = 1000.0
# Rows of an estimate of G, which has a column for each level. The last three are working space.
_ESTIMATE_ROWS = 6
_TRIES, _WINS, _CHANCE, _POOLED_WINS, _POOLED_TRIES, _POOLED_BIDS = range(_ESTIMATE_ROWS)
# Rows of one episode's state, which has a column for each member.
_STATE_ROWS = 5
_MULTIPLIER, _STEP, _RHO, _LEVEL, _SCORE = range(_STATE_ROWS)


class FirstPricePacer(Policy):
    """Every member learns its chance to win, and bids, by itself.

    Args:
        step_scale: The multiplier's step is step_scale / sqrt(horizon). For tuning, each setting
            may be an array shaped (episodes, 1).
        initial: The first multiplier.
    """

    options = BIDS_IN_MONEY
    elects = False  # Whether only one member bids.

    def __init__(
        self, step_scale: FloatArray | float = 2.0, initial: FloatArray | float = 0.3
    ) -> None:
        self._step_scale = step_scale
        self._initial = initial

    def reset(self, setup: Setup) -> None:
        episodes, members = setup.budgets.shape
        lengths = setup.lengths[:, None]
        self._top_value = setup.top_value
        self._states = np.zeros((episodes, _STATE_ROWS, members))
        self._states[:, _MULTIPLIER] = self._initial
        self._states[:, _STEP] = self._step_scale / np.sqrt(lengths)
        self._states[:, _RHO] = setup.budgets / self._top_value / lengths
        num_estimates = 1 if self.elects else members
        self._estimates = np.zeros((episodes, num_estimates, _ESTIMATE_ROWS, _BID_LEVELS + 1))

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        keys = ("value", "remaining_budget", "paid", "wins", "tie_break")
        inputs = stack_info(info, keys, self._states[:, _LEVEL].shape)
        inputs[:3] /= self._top_value
        _step_each(self._states, self._estimates, inputs, int(info["round"][0, 0]), self.elects)
        self.multipliers = self._states[:, _MULTIPLIER]
        return _bid_at(self._states[:, _LEVEL]) * self._top_value  # type: ignore


class FirstPriceCoordinator(FirstPricePacer):
    """The member who expects most bids, against the outside bid alone. All share one estimate."""

    elects = True


@rule
def _bid_at(level: int) -> float:
    return (level / _BID_LEVELS) ** 2  # Finer near 0.


@rule
def _refit(estimate: FloatArray) -> None:
    """Fit a rising curve to each level's share of wins, by isotonic regression.

    Neighbours are pooled until their shares rise, and straight lines join the pools' centres. One
    imagined win at each level makes the pacer explore.
    """
    wins = estimate[_POOLED_WINS]
    tries = estimate[_POOLED_TRIES]
    bids = estimate[_POOLED_BIDS]
    pools = 0
    for level in range(1, _BID_LEVELS + 1):
        wins[pools] = estimate[_WINS, level] + 1
        tries[pools] = estimate[_TRIES, level] + 1
        bids[pools] = tries[pools] * _bid_at(level)
        while pools and wins[pools - 1] * tries[pools] > wins[pools] * tries[pools - 1]:
            wins[pools - 1] += wins[pools]
            tries[pools - 1] += tries[pools]
            bids[pools - 1] += bids[pools]
            pools -= 1
        pools += 1
    pool = 0  # The first whose centre is above the level's bid.
    low_bid = 0.0
    low_chance = 0.0
    for level in range(1, _BID_LEVELS + 1):
        while pool < pools and bids[pool] / tries[pool] <= _bid_at(level):
            low_bid = bids[pool] / tries[pool]
            low_chance = wins[pool] / tries[pool]
            pool += 1
        chance = low_chance
        if pool < pools:
            slope = (wins[pool] / tries[pool] - low_chance) / (bids[pool] / tries[pool] - low_bid)
            chance += slope * (_bid_at(level) - low_bid)
        estimate[_CHANCE, level] = chance


@rule
def _best_level(
    estimate: FloatArray, value: float, remaining: float, multiplier: float
) -> tuple[int, float]:
    """Return the affordable level with the highest expected score, and that score."""
    best_level = 0
    best_score = 0.0
    for level in range(1, _BID_LEVELS + 1):
        cost = (1 + multiplier) * _bid_at(level)
        if _bid_at(level) > remaining or cost >= value:
            break
        score = (value - cost) * estimate[_CHANCE, level]
        if score > best_score:
            best_level = level
            best_score = score
    return best_level, best_score


@kernel
def _step_each(
    states: FloatArray, estimates: FloatArray, inputs: FloatArray, played: int, elects: bool
) -> None:
    """Take one step in each episode. `inputs` is (5, episodes, members), as `act` stacks it."""
    members = states.shape[2]
    for episode in range(len(states)):
        state = states[episode]
        values = inputs[0, episode]
        remaining = inputs[1, episode]
        paid = inputs[2, episode]
        wins = inputs[3, episode]
        for member in range(members):
            estimate = estimates[episode, 0 if elects else member]
            multiplier = state[_MULTIPLIER, member]
            if played > 0:
                last_level = int(state[_LEVEL, member])
                estimate[_TRIES, last_level] += 1
                estimate[_WINS, last_level] += wins[member]
                step = state[_STEP, member]
                rho = state[_RHO, member]
                multiplier = next_multiplier(
                    multiplier, step, rho, paid[member], _LARGEST_MULTIPLIER
                )
                state[_MULTIPLIER, member] = multiplier
            if played % _REFIT_EVERY == 0 and (member == 0 or not elects):
                _refit(estimate)
            level, score = _best_level(estimate, values[member], remaining[member], multiplier)
            state[_LEVEL, member] = level
            state[_SCORE, member] = score
        if elects:
            leader = rank(state[_SCORE], inputs[4, episode, 0])[2]
            for member in range(members):
                if member != leader:
                    state[_LEVEL, member] = 0
