"""The pacer for first-price auctions, after Wang, Yang, Deng and Kong (ICML 2023).

It bids the b that maximises (value - (1 + multiplier) b) G(b). G is its chance to win, which it
learns from wins and losses alone. Money is in units of the top value.
"""

import numpy as np

from copace.agents.policy import Policy, Setup, stack_info
from copace.baselines.pacing.base import BIDS_IN_MONEY
from copace.envs.arrays import FloatArray, Info, IntArray
from copace.envs.core.pacing import next_multiplier
from copace.envs.core.rules import rank
from copace.envs.jit.compiler import kernel, rule

_BINS, _REFIT_EVERY, _CAP = 48, 16, 1000.0
_TRIES, _WINS, _CHANCE, _POOLED_WINS, _POOLED_TRIES, _POOLED_BIDS = range(6)  # Rows of an estimate.
_MULTIPLIER, _STEP, _RHO, _BIN, _SCORE = range(5)  # Rows of the members' state. Bin 0 abstains.


@rule
def _bid(at: int) -> float:
    return (at / _BINS) ** 2  # Finer near 0.


@rule
def _refit(estimate: FloatArray) -> None:
    """A rising curve through each bid's share of wins. One imagined win a bid makes it explore.

    Neighbours are pooled until their shares rise, and straight lines join the pools' centres.
    """
    wins, tries, bids = estimate[_POOLED_WINS], estimate[_POOLED_TRIES], estimate[_POOLED_BIDS]
    pools = 0
    for at in range(1, _BINS + 1):
        wins[pools], tries[pools] = estimate[_WINS, at] + 1, estimate[_TRIES, at] + 1
        bids[pools] = tries[pools] * _bid(at)
        while pools and wins[pools - 1] * tries[pools] > wins[pools] * tries[pools - 1]:
            wins[pools - 1] += wins[pools]
            tries[pools - 1] += tries[pools]
            bids[pools - 1] += bids[pools]
            pools -= 1
        pools += 1
    pool, low_bid, low_chance = 0, 0.0, 0.0
    for at in range(1, _BINS + 1):
        while pool < pools and bids[pool] / tries[pool] <= _bid(at):
            low_bid, low_chance = bids[pool] / tries[pool], wins[pool] / tries[pool]
            pool += 1
        chance = low_chance
        if pool < pools:
            slope = (wins[pool] / tries[pool] - low_chance) / (bids[pool] / tries[pool] - low_bid)
            chance += slope * (_bid(at) - low_bid)
        estimate[_CHANCE, at] = chance


@kernel
def _take_turn(
    states: FloatArray, estimates: FloatArray, seen: FloatArray, now: int, elects: bool
) -> None:
    """`seen` is (5, episodes, members): values, remaining budgets, paid, wins and the tie-break."""
    for episode in range(len(states)):
        state, members = states[episode], states.shape[2]
        for member in range(members):
            estimate, tried = estimates[episode, 0 if elects else member], int(state[_BIN, member])
            if now:
                estimate[_TRIES, tried] += 1
                estimate[_WINS, tried] += seen[3, episode, member]
                step, rho, paid = (
                    state[_STEP, member],
                    state[_RHO, member],
                    seen[2, episode, member],
                )
                state[_MULTIPLIER, member] = next_multiplier(
                    state[_MULTIPLIER, member], step, rho, paid, _CAP
                )
            if now % _REFIT_EVERY == 0 and not (elects and member):
                _refit(estimate)
            value, left, price = (
                seen[0, episode, member],
                seen[1, episode, member],
                1 + state[_MULTIPLIER, member],
            )
            best, choice = 0.0, 0
            for at in range(1, _BINS + 1):
                if _bid(at) > left or price * _bid(at) >= value:
                    break
                score = (value - price * _bid(at)) * estimate[_CHANCE, at]
                if score > best:
                    best, choice = score, at
            state[_SCORE, member], state[_BIN, member] = best, choice
        if elects:
            leader = rank(state[_SCORE], seen[4, episode, 0])[2]
            for member in range(members):
                state[_BIN, member] *= member == leader


class FirstPricePacer(Policy):
    """Every member learns and bids alone."""

    options = BIDS_IN_MONEY
    elects = False

    def __init__(
        self, step_scale: FloatArray | float = 2.0, initial: FloatArray | float = 0.3
    ) -> None:
        self._step_scale, self._initial = step_scale, initial

    def reset(self, setup: Setup) -> None:
        (episodes, members), self._top = setup.budgets.shape, setup.top_value
        lengths: IntArray = setup.lengths[:, None]
        self._states = np.zeros((episodes, 5, members))
        self._states[:, _MULTIPLIER] = self._initial
        self._states[:, _STEP] = self._step_scale / np.sqrt(lengths)
        self._states[:, _RHO] = setup.budgets / self._top / lengths
        self._estimates = np.zeros((episodes, 1 if self.elects else members, 6, _BINS + 1))

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        keys = "value", "remaining_budget", "paid", "wins", "tie_break"
        seen = stack_info(info, keys, self._states[:, _BIN].shape)
        seen[:3] /= self._top
        _take_turn(self._states, self._estimates, seen, int(info["round"][0, 0]), self.elects)
        self.multipliers = self._states[:, _MULTIPLIER]
        return _bid(self._states[:, _BIN]) * self._top  # type: ignore


class FirstPriceCoordinator(FirstPricePacer):
    """The member who expects most bids, against the outside bid alone. All share one estimate."""

    elects = True
