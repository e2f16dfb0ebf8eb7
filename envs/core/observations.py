"""What a member observes. Every feature is bounded, and free of the money scale and the horizon.

The docstring of `CoalitionEnv` defines the features.
"""

from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.core.feedback import feedback_names
from copace.envs.core.options import Options
from copace.envs.core.rules import BUDGET, PAID, REMAINING, SPEND, VALUE, WINS, new_ledger
from copace.envs.jit.compiler import (
    WIDTH,
    clip,
    kernel,
    maximum,
    minimum,
    pack,
    padded,
    rule,
    unpack,
    where,
)
from copace.envs.scenarios.scenario import Scenario, return_targets

OWN = (
    "value",
    "time_left",
    "budget_left",
    "pace",
    "budget_rate",
    "mean_value",
    "win_rate",
    "last_price",
)
COALITION = ("top_other_value", "has_top_value", "others_pace", "others_budget_rate")
_SIGNED = ("budget_left", "pace", "others_pace", "return_slack")  # From -1; the others from 0.
_NUM_OWN = len(OWN)
_NUM_FEATURES = len(OWN + COALITION)


def observation_names(scenario: Scenario, options: Options) -> tuple[str, ...]:
    """Return the names of a member's features, in order."""
    names: tuple[str, ...] = OWN
    if options.observe == "coalition":
        names += COALITION
    if return_targets(scenario) is not None:
        names += ("return_slack",)
    names += message_feature_names(options.messages)
    if options.feedback == "public":
        names += feedback_names(scenario.size, options.messages)
    return names


def message_feature_names(num_symbols: int | None) -> tuple[str, ...]:
    """Return the names of the features that messages add."""
    if not num_symbols:
        return ()
    names = ["next_value"]
    for symbol in range(num_symbols):
        names += [f"said_{symbol}", f"ahead_said_{symbol}", f"behind_said_{symbol}"]
    return tuple(names)


def observation_box(scenario: Scenario, options: Options) -> Box:
    """Return one member's observation space."""
    names = observation_names(scenario, options)
    low = np.array([-1 if name in _SIGNED else 0 for name in names], options.dtype)
    return Box(low, np.ones_like(low), dtype=low.dtype.type)


class ObservationSpec(NamedTuple):
    """What `observe` needs, beside the ledger and the values."""

    top_value: float
    with_coalition: bool
    lengths: FloatArray  # (1, padded num_envs): each episode's real rounds


def make_observation_spec(top_value: float, lengths: IntArray, options: Options) -> ObservationSpec:
    """Return the spec for a batch of episodes with these `lengths`."""
    return ObservationSpec(
        top_value=float(top_value),
        with_coalition=options.observe == "coalition",
        lengths=padded(lengths[None].astype(float)),
    )


@rule
def pace_of(money: float, on_schedule: float) -> float:
    """Return 0 on schedule, towards 1 with money to spare, and -1 with none."""
    return (money - on_schedule) / maximum(money + on_schedule, 1e-300)


@rule
def observe(
    spec: ObservationSpec,
    ledgers: FloatArray,
    all_values: FloatArray,
    all_value_sums: FloatArray,
    now: int,
    out: FloatArray,
) -> None:
    """Fill in the features OWN and any COALITION, before round `now`.

    Args:
        spec: From `make_observation_spec`.
        ledgers: (LEDGER_ROWS, members, padded num_envs).
        all_values: (members or more, padded num_envs), of round `now`.
        all_value_sums: (members, padded num_envs), over the rounds before it.
        now: The number of rounds played.
        out: (num_envs, members, features).
    """
    num_envs, members, _ = out.shape
    per_top = 1 / spec.top_value
    for first in range(0, num_envs, WIDTH):
        ledger = pack(ledgers, first)
        values = pack(all_values, first)
        value_sums = pack(all_value_sums, first)
        length = pack(spec.lengths, first)[0]

        played = minimum(float(now), length)
        time_left = (length - played) / length
        per_top_budget = 1 / (spec.top_value * length)
        per_top_sum = per_top / minimum(played + 1, length)
        per_round = 1 / maximum(played, 1.0)

        top = second = total_budget = total_remaining = 0.0 * length
        for member in range(members):
            second = maximum(second, minimum(values[member], top))
            top = maximum(values[member], top)
            total_budget += ledger[BUDGET, member]
            total_remaining += maximum(ledger[REMAINING, member], 0.0)

        for member in range(members):
            value = values[member]
            budget = ledger[BUDGET, member]
            remaining = ledger[REMAINING, member]
            budget_left = clip(remaining / budget, -1.0, 1.0)
            own_value = minimum(value * per_top, 1.0)
            pace = pace_of(maximum(budget_left, 0.0), time_left)
            rows = out[first:, member]
            unpack((own_value, time_left, budget_left, pace), rows, 0)

            budget_rate = minimum(budget * per_top_budget, 1.0)
            mean_value = minimum((value_sums[member] + value) * per_top_sum, 1.0)
            win_rate = minimum(ledger[WINS, member] * per_round, 1.0)
            last_price = minimum(ledger[PAID, member] * per_top, 1.0)
            unpack((budget_rate, mean_value, win_rate, last_price), rows, 4)

            if spec.with_coalition:
                top_other = where(value == top, second, top)
                others_budget = maximum(total_budget - budget, 0.0)
                others_remaining = maximum(total_remaining - maximum(remaining, 0.0), 0.0)
                top_other_value = minimum(top_other * per_top, 1.0)
                has_top_value = where(value > top_other, 1.0, where(value == top_other, 0.5, 0.0))
                others_pace = pace_of(others_remaining, others_budget * time_left)
                others_rate = minimum(others_budget * per_top_budget, 1.0)
                unpack((top_other_value, has_top_value, others_pace, others_rate), rows, 8)


@kernel
def _observe(
    spec: ObservationSpec, ledger: FloatArray, values: FloatArray, now: int, out: FloatArray
) -> None:
    observe(spec, ledger, values, values, now, out)


class PartialCoalition:
    """Computes the features COALITION as if some members had no value and no budget.

    Args:
        spec: From `make_observation_spec`, with `observe="coalition"`.
        budgets: (num_envs, members).
        absent: Those members.
    """

    def __init__(self, spec: ObservationSpec, budgets: FloatArray, absent: list[int]) -> None:
        self._spec = spec
        self._absent = absent
        self._ledger = padded(new_ledger(budgets.T))
        self._ledger[BUDGET, absent] = 0
        self._values = padded(np.zeros(budgets.T.shape))
        self._features = np.empty((*budgets.shape, _NUM_FEATURES))

    def overwrite(
        self, observations: FloatArray, values: FloatArray, remaining: FloatArray, now: int
    ) -> None:
        """Replace those features before round `now`. The amounts are (num_envs, members)."""
        num_envs = len(self._features)
        self._values[:, :num_envs] = values.T
        self._ledger[REMAINING, :, :num_envs] = remaining.T
        self._values[self._absent] = self._ledger[REMAINING, self._absent] = 0
        _observe(self._spec, self._ledger, self._values, now, self._features)
        observations[..., _NUM_OWN:_NUM_FEATURES] = self._features[..., _NUM_OWN:]


def return_slack(ledger: FloatArray, targets: FloatArray) -> FloatArray:
    """Return (value won - value that the return target needs) / their sum: (members, num_envs)."""
    value = ledger[VALUE]
    needed = targets[:, None] * ledger[SPEND]
    slack = (value - needed) / np.maximum(value + needed, 1e-300)
    return np.where(targets[:, None] > 0, slack, 1.0)
