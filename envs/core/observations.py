"""What a member sees. Every feature is bounded, and free of the money scale and the horizon."""

from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.core.options import Options
from copace.envs.core.rules import BUDGET, PAID, REMAINING, SPEND, VALUE, WINS
from copace.envs.jit.compiler import clip, kernel, maximum, minimum, rule
from copace.envs.scenarios.scenario import Scenario, return_targets

# The meanings are in CoalitionEnv's docstring.
OWN = (
    *("value", "time_left", "budget_left", "pace"),
    *("budget_rate", "mean_value", "win_rate", "last_price"),
)
COALITION = ("top_other_value", "has_top_value", "others_pace", "others_budget_rate")
_SIGNED = ("budget_left", "pace", "others_pace", "return_slack")  # From -1; the others from 0.
_OWN_COUNT = len(OWN)
_CHUNK = 128  # Lanes at a time, so that their observations stay in the fastest cache.
# Rows of a view's working space: the clock, and the coalition's summary.
_TIME_LEFT, _PER_BUDGET, _PER_SEEN, _PER_PLAYED, _TOP, _SECOND, _BUDGETS, _REMAINDERS = range(8)


def observation_names(scenario: Scenario, options: Options) -> tuple[str, ...]:
    names = [*OWN, *(COALITION if options.observe == "coalition" else ())]
    if return_targets(scenario) is not None:
        names.append("return_slack")
    return (*names, *talk_names(options.messages))


def talk_names(messages: int | None) -> tuple[str, ...]:
    heard = (f"{who}said_{at}" for at in range(messages or 0) for who in ("", "ahead_", "behind_"))
    return ("next_value", *heard) if messages else ()


def observation_box(scenario: Scenario, options: Options) -> Box:
    low = np.array([-(name in _SIGNED) for name in observation_names(scenario, options)])
    low = low.astype(options.dtype)
    return Box(low, np.ones_like(low), dtype=low.dtype.type)


class View(NamedTuple):
    """What making observations takes, beside the books and the values."""

    top_value: float
    coalition: bool
    lengths: FloatArray  # (lanes,): each episode's real rounds
    work: FloatArray  # (8, _CHUNK)
    four: FloatArray  # (4 * _CHUNK,): four features of one member, in the observations' dtype


def make_view(top_value: float, lengths: IntArray, options: Options) -> View:
    room = np.zeros((8, _CHUNK)), np.zeros(4 * _CHUNK, options.dtype)
    return View(float(top_value), options.observe == "coalition", lengths.astype(float), *room)


@rule
def _pace(money: float, on_schedule: float) -> float:
    """0 on schedule; towards 1 with money to spare; -1 with none."""
    return (money - on_schedule) / maximum(money + on_schedule, 1e-300)


@rule
def _read_clock(view: View, now: int, lanes: slice) -> None:
    work, per_top, lengths = view.work, 1 / view.top_value, view.lengths[lanes]
    for lane in range(len(lengths)):
        length = lengths[lane]
        played = minimum(float(now), length)
        work[_TIME_LEFT, lane] = (length - played) / length
        work[_PER_BUDGET, lane] = 1 / (view.top_value * length)
        work[_PER_SEEN, lane] = per_top / minimum(played + 1, length)
        work[_PER_PLAYED, lane] = 1 / maximum(played, 1.0)


@rule
def observe(
    view: View,
    ledger: FloatArray,
    values: FloatArray,
    values_played: FloatArray,
    now: int,
    whole: FloatArray,
) -> None:
    """Fill in OWN and any COALITION. `whole` is (lanes, members, features)."""
    per_top, four, work = 1 / view.top_value, view.four, view.work
    time_left, per_budget = work[_TIME_LEFT], work[_PER_BUDGET]
    per_seen, per_played = work[_PER_SEEN], work[_PER_PLAYED]
    for first in range(0, len(whole), _CHUNK):
        lanes = slice(first, first + _CHUNK)
        out = whole[lanes]
        _read_clock(view, now, lanes)
        # Features are made four at a time: a fixed stride is what lets these loops use SIMD.
        for member in range(out.shape[1]):
            budget, left = ledger[BUDGET, member, lanes], ledger[REMAINING, member, lanes]
            wins, paid = ledger[WINS, member, lanes], ledger[PAID, member, lanes]
            value, played = values[member, lanes], values_played[member, lanes]
            for lane in range(len(out)):
                budget_left = clip(left[lane] / budget[lane], -1.0, 1.0)
                four[4 * lane] = minimum(value[lane] * per_top, 1.0)
                four[4 * lane + 1] = time_left[lane]
                four[4 * lane + 2] = budget_left
                four[4 * lane + 3] = _pace(maximum(budget_left, 0.0), time_left[lane])
            _spread(four, member, 0, out)
            for lane in range(len(out)):
                four[4 * lane] = minimum(budget[lane] * per_budget[lane], 1.0)
                four[4 * lane + 1] = minimum((played[lane] + value[lane]) * per_seen[lane], 1.0)
                four[4 * lane + 2] = minimum(wins[lane] * per_played[lane], 1.0)
                four[4 * lane + 3] = minimum(paid[lane] * per_top, 1.0)
            _spread(four, member, 4, out)
        if view.coalition:
            _observe_coalition(view, values, ledger[BUDGET], ledger[REMAINING], lanes, out)


@rule
def _spread(four: FloatArray, member: int, first: int, out: FloatArray) -> None:
    for lane in range(len(out)):
        loaded = four[4 * lane], four[4 * lane + 1], four[4 * lane + 2], four[4 * lane + 3]
        target = out[lane, member, first:]
        target[0], target[1], target[2], target[3] = loaded


@rule
def _observe_coalition(
    view: View,
    values: FloatArray,
    budgets: FloatArray,
    remainders: FloatArray,
    lanes: slice,
    out: FloatArray,
) -> None:
    four, work, per_top = view.four, view.work, 1 / view.top_value
    top, second = work[_TOP], work[_SECOND]
    all_budgets, all_left = work[_BUDGETS], work[_REMAINDERS]
    time_left, per_budget = work[_TIME_LEFT], work[_PER_BUDGET]
    for lane in range(len(out)):
        top[lane] = second[lane] = all_budgets[lane] = all_left[lane] = 0.0
    for member in range(out.shape[1]):
        value, budget, left = (
            values[member, lanes],
            budgets[member, lanes],
            remainders[member, lanes],
        )
        for lane in range(len(out)):
            own, best = value[lane], top[lane]
            second[lane] = maximum(second[lane], minimum(own, best))
            top[lane] = maximum(own, best)
            all_budgets[lane] += budget[lane]
            all_left[lane] += maximum(left[lane], 0.0)
    for member in range(out.shape[1]):
        value, budget, left = (
            values[member, lanes],
            budgets[member, lanes],
            remainders[member, lanes],
        )
        for lane in range(len(out)):
            own, best, runner_up = value[lane], top[lane], second[lane]
            top_other = runner_up if own == best else best
            their_budget = maximum(all_budgets[lane] - budget[lane], 0.0)
            they_have = maximum(all_left[lane] - maximum(left[lane], 0.0), 0.0)
            four[4 * lane] = minimum(top_other * per_top, 1.0)
            four[4 * lane + 1] = 1.0 if own > top_other else 0.5 if own == top_other else 0.0
            four[4 * lane + 2] = _pace(they_have, their_budget * time_left[lane])
            four[4 * lane + 3] = minimum(their_budget * per_budget[lane], 1.0)
        _spread(four, member, _OWN_COUNT, out)


@kernel
def redo_coalition(view: View, amounts: FloatArray, now: int, out: FloatArray) -> None:
    """COALITION again, from other values, budgets and remaining budgets: (3, members, lanes)."""
    for first in range(0, len(out), _CHUNK):
        lanes = slice(first, first + _CHUNK)
        _read_clock(view, now, lanes)
        _observe_coalition(view, amounts[0], amounts[1], amounts[2], lanes, out[lanes])


def return_slack(ledger: FloatArray, targets: FloatArray) -> FloatArray:
    """Like a pace, of the value won against what the target asks for: (members, lanes)."""
    value, needed = ledger[VALUE], targets[:, None] * ledger[SPEND]
    slack = (value - needed) / np.maximum(value + needed, 1e-300)
    return np.where(targets[:, None] > 0, slack, 1.0)
