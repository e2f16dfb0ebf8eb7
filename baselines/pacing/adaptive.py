"""Our own coordinator. It is empirical: no guarantee is proved. docs/baselines.md describes it.

Money is in units of the top value throughout, so its scale does not matter.
"""

import numpy as np

from copace.agents.policy import Policy, Setup, stack_info
from copace.baselines.pacing import outside_model
from copace.baselines.pacing.base import BIDS_IN_MONEY
from copace.baselines.pacing.outside_model import chance_and_surplus
from copace.envs.arrays import FloatArray, Info, IntArray
from copace.envs.jit.compiler import clip, kernel, maximum, minimum, rule

# Rows of one episode's state, shaped (_STATE_ROWS, members). IP is simulated alongside.
_STATE_ROWS = 8
_SHADE = 0
_IP_SHADE = 1
_IP_REMAINING = 2  # The budget that is left under the simulated IP.
_DEFICIT = 3  # How far the member's expected utility is behind that under the simulated IP.
_IP_UTILITY = 4
_WEIGHT = 5  # In the election.
_BID = 6
_RHO = 7

# One set of constants serves every market.
_FIRST_SHADE = 0.7
_EARLY_STEP = 0.6
_LATE_STEP = 0.3
_STEADY_STEP = 0.02
_MARGIN = 0.02  # Each member is to get this much more than under IP, for the estimate's error.
_DEFICIT_WEIGHT = 20.0
_REFIT_EVERY = 16


class Adaptive(Policy):
    """Coordinates like CP, protects each member's IP utility like HP, and needs no tuning."""

    options = BIDS_IN_MONEY

    def reset(self, setup: Setup) -> None:
        """Start the shades, the simulated IP and the estimate of the outside bid afresh."""
        episodes, members = setup.budgets.shape
        self._top_value = setup.top_value
        self._lengths = np.broadcast_to(setup.lengths, episodes).astype(np.int64)
        self._states = np.zeros((episodes, _STATE_ROWS, members))
        self._states[:, [_SHADE, _IP_SHADE]] = _FIRST_SHADE
        self._states[:, _WEIGHT] = 1
        self._states[:, _IP_REMAINING] = setup.budgets / self._top_value
        self._states[:, _RHO] = setup.budgets / self._top_value / self._lengths[:, None]
        self._models = np.zeros((episodes, outside_model.MODEL_ROWS, outside_model.BINS + 1))

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Learn from the last round, elect one bidder, and return bids in money."""
        keys = ("value", "remaining_budget", "paid", "wins", "tie_break")
        inputs = stack_info(info, keys, self._states[:, _BID].shape)
        inputs[:3] /= self._top_value
        _step_each(self._states, self._models, inputs, int(info["round"][0, 0]), self._lengths)
        return self._states[:, _BID] * self._top_value

    @property
    def multipliers(self) -> FloatArray:  # type: ignore[override]
        """The pacing multipliers that would give the latest shades: 1 / shade - 1."""
        return 1 / self._states[:, _SHADE] - 1


@rule
def _next_shade(
    shade: float, paid: float, remaining: float, rho: float, played: int, horizon: int
) -> float:
    """Move a shade towards spending what is left evenly over the rounds that are left."""
    rounds_left = horizon - played
    target = maximum(remaining, 0.0) / max(rounds_left, 1)
    # Large early, to find the level; large late, to land on the budget; never 0, to follow change.
    warm_up = 10 + 1 / rho
    step = _EARLY_STEP / (played + warm_up) + _LATE_STEP / (rounds_left + warm_up)
    step += _STEADY_STEP / np.sqrt(horizon)
    change = clip(step * (target - paid) / rho, -0.5, 0.5)
    return clip(shade * (1 + change), 1e-6, 1.0)


@rule
def _learn(
    state: FloatArray,
    model: FloatArray,
    remaining: FloatArray,
    paid: FloatArray,
    wins: FloatArray,
    played: int,
    horizon: int,
) -> None:
    """Update the estimate, the shades and the election's weights by the last round."""
    for member in range(len(paid)):
        if state[_BID, member] > 0:
            outside_model.record(model, state[_BID, member], wins[member] > 0, paid[member])
        shade = state[_SHADE, member]
        rho = state[_RHO, member]
        state[_SHADE, member] = _next_shade(
            shade, paid[member], remaining[member], rho, played, horizon
        )
        # A member who has fallen behind the simulated IP gets more weight, until it catches up.
        episode_utility = state[_IP_UTILITY, member] / played * horizon + 1
        deficit = maximum(state[_DEFICIT, member], 0.0)
        state[_WEIGHT, member] = 1 + _DEFICIT_WEIGHT * deficit / episode_utility


@rule
def _simulate_ip(
    state: FloatArray,
    model: FloatArray,
    values: FloatArray,
    tie_break: float,
    played: int,
    horizon: int,
) -> None:
    """Play one round of IP, in expectation under the estimated outside bid."""
    members = len(values)
    leader = -1
    top_bid = 0.0
    second_bid = 0.0
    for offset in range(members):
        member = (int(tie_break * members) + offset) % members
        bid = minimum(state[_IP_SHADE, member] * values[member], state[_IP_REMAINING, member])
        second_bid = maximum(second_bid, minimum(bid, top_bid))
        leader = member if bid > top_bid else leader
        top_bid = maximum(top_bid, bid)
    chance, surplus = chance_and_surplus(model, top_bid)
    cost = top_bid * chance - surplus + chance_and_surplus(model, second_bid)[1]
    for member in range(members):
        paid = cost if member == leader else 0.0
        utility = values[member] * chance - cost if member == leader else 0.0
        state[_IP_REMAINING, member] -= paid
        state[_IP_UTILITY, member] += utility
        state[_DEFICIT, member] += (1 + _MARGIN) * utility
        shade = state[_IP_SHADE, member]
        remaining = state[_IP_REMAINING, member]
        rho = state[_RHO, member]
        state[_IP_SHADE, member] = _next_shade(shade, paid, remaining, rho, played + 1, horizon)


@rule
def _elect_and_bid(
    state: FloatArray,
    model: FloatArray,
    values: FloatArray,
    remaining: FloatArray,
    tie_break: float,
) -> None:
    """Let only one member bid: the one with the most weighted utility, less its budget's cost."""
    members = len(values)
    leader = -1
    best_score = 0.0
    leader_utility = 0.0
    for offset in range(members):
        member = (int(tie_break * members) + offset) % members
        shade = state[_SHADE, member]
        value = values[member]
        bid = minimum(shade * value, remaining[member])
        chance, surplus = chance_and_surplus(model, bid)
        cost = bid * chance - surplus
        score = state[_WEIGHT, member] * (value * chance - cost / shade)
        state[_BID, member] = 0.0
        if score > best_score:
            leader = member
            best_score = score
            leader_utility = value * chance - cost
    if leader >= 0:
        state[_BID, leader] = minimum(state[_SHADE, leader] * values[leader], remaining[leader])
        state[_DEFICIT, leader] -= leader_utility


@kernel
def _step_each(
    states: FloatArray, models: FloatArray, inputs: FloatArray, played: int, lengths: IntArray
) -> None:
    """Take one step in each episode. `inputs` is (5, episodes, members), as `act` stacks it."""
    for episode in range(len(states)):
        horizon = lengths[episode]
        if played >= horizon:
            continue
        state = states[episode]
        model = models[episode]
        values = inputs[0, episode]
        remaining = inputs[1, episode]
        paid = inputs[2, episode]
        wins = inputs[3, episode]
        tie_break = inputs[4, episode, 0]
        if played > 0:
            _learn(state, model, remaining, paid, wins, played, horizon)
        if played % _REFIT_EVERY == 0:
            outside_model.refit(model, maximum(1 - _REFIT_EVERY / horizon, 0.5))
        _simulate_ip(state, model, values, tie_break, played, horizon)
        _elect_and_bid(state, model, values, remaining, tie_break)
