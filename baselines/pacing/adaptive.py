"""Our own coordinator. It is empirical: no guarantee is proved. docs/baselines.md describes it.

Money is in units of the top value throughout, so its scale does not matter.
"""

import numpy as np

from copace.agents.policy import Policy, Setup, stack_info
from copace.baselines.pacing import outside_model
from copace.baselines.pacing.base import BIDS_IN_MONEY
from copace.baselines.pacing.outside_model import prospects
from copace.envs.arrays import FloatArray, Info, IntArray
from copace.envs.jit.compiler import clip, kernel, maximum, minimum, rule

# Rows of one episode's state, shaped (_ROWS, members). "Shadow" is a simulated IP, run alongside.
_ROWS = 8
_SHADE, _SHADOW_SHADE, _SHADOW_LEFT, _ARREARS, _SHADOW_TOTAL, _WEIGHT, _BID, _RHO = range(_ROWS)

# One set of constants serves every market.
_FIRST_SHADE = 0.7
_EARLY_STEP, _LATE_STEP, _STEADY_STEP = 0.6, 0.3, 0.02
_MARGIN = 0.02  # Owed to each member above the shadow's utility, for the model's error.
_ARREARS_WEIGHT = 20.0
_REFIT_EVERY = 16


@rule
def _steer(shade: float, paid: float, left: float, rho: float, played: int, horizon: int) -> float:
    """Move a shade towards spending what is left evenly over the rounds that are left."""
    rounds_left = horizon - played
    target = maximum(left, 0.0) / max(rounds_left, 1)
    # Large early, to find the level; large late, to land on the budget; never 0, to follow change.
    patience = 10 + 1 / rho
    step = _EARLY_STEP / (played + patience) + _LATE_STEP / (rounds_left + patience)
    step += _STEADY_STEP / np.sqrt(horizon)
    change = clip(step * (target - paid) / rho, -0.5, 0.5)
    return clip(shade * (1 + change), 1e-6, 1.0)


@rule
def _elect(
    state: FloatArray,
    model: FloatArray,
    values: FloatArray,
    remaining: FloatArray,
    tie_break: float,
) -> tuple[int, float]:
    """The member whose bid is expected to add most weighted utility, less its budget's cost."""
    members = len(values)
    leader, best, utility = -1, 0.0, 0.0
    for offset in range(members):
        member = (int(tie_break * members) + offset) % members
        shade, value = state[_SHADE, member], values[member]
        bid = minimum(shade * value, remaining[member])
        chance, surplus = prospects(model, bid)
        cost = bid * chance - surplus
        score = state[_WEIGHT, member] * (value * chance - cost / shade)
        state[_BID, member] = 0.0
        if score > best:
            leader, best, utility = member, score, value * chance - cost
    if leader >= 0:
        state[_BID, leader] = minimum(state[_SHADE, leader] * values[leader], remaining[leader])
    return leader, utility


@rule
def _play_shadow(
    state: FloatArray,
    model: FloatArray,
    values: FloatArray,
    tie_break: float,
    played: int,
    horizon: int,
) -> None:
    """One round of IP, in expectation under the estimated outside bid."""
    members = len(values)
    leader, top, second = -1, 0.0, 0.0
    for offset in range(members):
        member = (int(tie_break * members) + offset) % members
        bid = minimum(state[_SHADOW_SHADE, member] * values[member], state[_SHADOW_LEFT, member])
        second = maximum(second, minimum(bid, top))
        leader = member if bid > top else leader
        top = maximum(top, bid)
    chance, surplus = prospects(model, top)
    cost = top * chance - surplus + prospects(model, second)[1]
    for member in range(members):
        paid = cost if member == leader else 0.0
        utility = values[member] * chance - cost if member == leader else 0.0
        state[_SHADOW_LEFT, member] -= paid
        state[_SHADOW_TOTAL, member] += utility
        state[_ARREARS, member] += (1 + _MARGIN) * utility
        shade, left, rho = (
            state[_SHADOW_SHADE, member],
            state[_SHADOW_LEFT, member],
            state[_RHO, member],
        )
        state[_SHADOW_SHADE, member] = _steer(shade, paid, left, rho, played + 1, horizon)


@kernel
def _take_turn(
    states: FloatArray,
    models: FloatArray,
    seen: FloatArray,
    tie_breaks: FloatArray,
    played: int,
    lengths: IntArray,
) -> None:
    """`seen` is (n, episodes, members): values, remaining budgets, last payments, last wins."""
    for episode in range(len(states)):
        state, model, tie_break = states[episode], models[episode], tie_breaks[episode]
        horizon = lengths[episode]
        if played >= horizon:
            continue
        values, remaining, paid, wins = (
            seen[0, episode],
            seen[1, episode],
            seen[2, episode],
            seen[3, episode],
        )
        for member in range(len(values) if played else 0):
            if state[_BID, member] > 0:
                outside_model.record(model, state[_BID, member], wins[member] > 0, paid[member])
            shade, rho = state[_SHADE, member], state[_RHO, member]
            state[_SHADE, member] = _steer(
                shade, paid[member], remaining[member], rho, played, horizon
            )
            # A member who has fallen behind the shadow gets more say, until the arrears are paid.
            usual = state[_SHADOW_TOTAL, member] / played * horizon + 1
            state[_WEIGHT, member] = (
                1 + _ARREARS_WEIGHT * maximum(state[_ARREARS, member], 0.0) / usual
            )
        if played % _REFIT_EVERY == 0:
            outside_model.refit(model, maximum(1 - _REFIT_EVERY / horizon, 0.5))
        _play_shadow(state, model, values, tie_break, played, horizon)
        leader, utility = _elect(state, model, values, remaining, tie_break)
        if leader >= 0:
            state[_ARREARS, leader] -= utility


class Adaptive(Policy):
    """Coordinates like CP, protects each member's IP utility like HP, and needs no tuning."""

    options = BIDS_IN_MONEY

    def reset(self, setup: Setup) -> None:
        episodes, members = setup.budgets.shape
        self._top = setup.top_value
        self._lengths = np.broadcast_to(setup.lengths, episodes).astype(np.int64)
        self._states = np.zeros((episodes, _ROWS, members))
        self._states[:, [_SHADE, _SHADOW_SHADE]] = _FIRST_SHADE
        self._states[:, _WEIGHT] = 1
        self._states[:, _SHADOW_LEFT] = setup.budgets / self._top
        self._states[:, _RHO] = setup.budgets / self._top / self._lengths[:, None]
        self._models = np.zeros((episodes, outside_model.MODEL_ROWS, outside_model.BINS + 1))

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        seen = stack_info(
            info,
            ("value", "remaining_budget", "paid", "wins", "tie_break"),
            self._states[:, 0].shape,
        )
        seen[:3] /= self._top
        tie_breaks, played = seen[4, :, 0].copy(), int(info["round"][0, 0])
        _take_turn(self._states, self._models, seen, tie_breaks, played, self._lengths)
        return self._states[:, _BID] * self._top

    @property
    def multipliers(self) -> FloatArray:  # type: ignore[override]
        return 1 / self._states[:, _SHADE] - 1
