"""What a member sees. Every feature is bounded, and free of the money scale and the horizon."""

import numpy as np
from gymnasium.spaces import Box

from copace.envs.arrays import Floats
from copace.envs.core.compiled import clip, kernel, larger, smaller
from copace.envs.core.options import Options
from copace.envs.core.rules import BUDGET, PAID, REMAINING, WINS

# Name and lower bound; every upper bound is 1. The meanings are in CoalitionEnv's docstring.
_OWN = {
    "value": 0,
    "time_left": 0,
    "budget_left": -1,
    "pace": -1,
    "budget_rate": 0,
    "mean_value": 0,
    "win_rate": 0,
    "last_price": 0,
}
_COALITION = _OWN | {
    "top_other_value": 0,
    "has_top_value": 0,
    "others_pace": -1,
    "others_budget_rate": 0,
}
_OWN_COUNT = len(_OWN)
_TOP_VALUE, _SECOND_VALUE, _BUDGETS, _REMAINDERS = range(4)  # Rows of the coalition's summary.


def _features(options: Options) -> dict[str, int]:
    return _OWN if options.observe == "own" else _COALITION


def observation_names(options: Options) -> tuple[str, ...]:
    return tuple(_features(options))


def observation_box(options: Options) -> Box:
    low = np.array(list(_features(options).values()), options.dtype)
    return Box(low, np.ones_like(low), dtype=low.dtype.type)


def make_scratch(lanes: int, options: Options) -> tuple[Floats, Floats]:
    """Room for the coalition's summary, and for four features of one member."""
    return np.zeros((4, lanes)), np.zeros(4 * lanes, options.dtype)


@kernel
def _pace(money: float, on_schedule: float) -> float:
    """0 on schedule; towards 1 with money to spare; -1 with none."""
    return (money - on_schedule) / larger(money + on_schedule, 1e-300)


@kernel
def observe(
    books: Floats,
    values: Floats,
    values_seen: Floats,
    rounds_played: int,
    horizon: int,
    top_value: float,
    scratch: tuple[Floats, Floats],
    out: Floats,
) -> None:
    """Fill `out`, shaped (lanes, members, features), in the order of the tables above."""
    lanes, members, features = out.shape
    time_left = (horizon - rounds_played) / horizon
    per_top, per_budget = 1 / top_value, 1 / (top_value * horizon)
    per_seen, per_played = per_top / min(rounds_played + 1, horizon), 1 / max(rounds_played, 1)
    summary, four = scratch
    if features > _OWN_COUNT:
        _summarise_coalition(books, values, summary)
    # Features are made four at a time: a fixed stride is what lets these loops use SIMD.
    for member in range(members):
        budget, remaining = books[BUDGET, member], books[REMAINING, member]
        for lane in range(lanes):
            budget_left = clip(remaining[lane] / budget[lane], -1.0, 1.0)
            four[4 * lane] = smaller(values[member, lane] * per_top, 1.0)
            four[4 * lane + 1] = time_left
            four[4 * lane + 2] = budget_left
            four[4 * lane + 3] = _pace(larger(budget_left, 0.0), time_left)
        _spread(four, member, 0, out)
        for lane in range(lanes):
            four[4 * lane] = smaller(budget[lane] * per_budget, 1.0)
            four[4 * lane + 1] = smaller(values_seen[member, lane] * per_seen, 1.0)
            four[4 * lane + 2] = smaller(books[WINS, member, lane] * per_played, 1.0)
            four[4 * lane + 3] = smaller(books[PAID, member, lane] * per_top, 1.0)
        _spread(four, member, 4, out)
        if features == _OWN_COUNT:
            continue
        for lane in range(lanes):
            value, top, second = (
                values[member, lane],
                summary[_TOP_VALUE, lane],
                summary[_SECOND_VALUE, lane],
            )
            top_other = second if value == top else top
            budgets = larger(summary[_BUDGETS, lane] - budget[lane], 0.0)
            remainders = larger(summary[_REMAINDERS, lane] - larger(remaining[lane], 0.0), 0.0)
            four[4 * lane] = smaller(top_other * per_top, 1.0)
            four[4 * lane + 1] = 1.0 if value > top_other else 0.5 if value == top_other else 0.0
            four[4 * lane + 2] = _pace(remainders, budgets * time_left)
            four[4 * lane + 3] = smaller(budgets * per_budget, 1.0)
        _spread(four, member, 8, out)


@kernel
def _spread(four: Floats, member: int, first: int, out: Floats) -> None:
    for lane in range(len(out)):
        loaded = four[4 * lane], four[4 * lane + 1], four[4 * lane + 2], four[4 * lane + 3]
        target = out[lane, member, first:]
        target[0], target[1], target[2], target[3] = loaded


@kernel
def _summarise_coalition(books: Floats, values: Floats, summary: Floats) -> None:
    members, lanes = len(values), summary.shape[1]
    top, second = summary[_TOP_VALUE], summary[_SECOND_VALUE]
    for lane in range(lanes):
        top[lane] = second[lane] = summary[_BUDGETS, lane] = summary[_REMAINDERS, lane] = 0.0
    for member in range(members):
        for lane in range(lanes):
            value, best = values[member, lane], top[lane]
            second[lane] = larger(second[lane], smaller(value, best))
            top[lane] = larger(value, best)
            summary[_BUDGETS, lane] += books[BUDGET, member, lane]
            summary[_REMAINDERS, lane] += larger(books[REMAINING, member, lane], 0.0)
