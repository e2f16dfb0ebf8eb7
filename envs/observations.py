"""What a member sees. Every feature is bounded, and free of the money scale and the horizon."""

import numpy as np
from gymnasium.spaces import Box

from copace.envs.compiled import Floats, clip, kernel, larger, smaller
from copace.envs.options import Options
from copace.envs.rules import BUDGET, PAID, REMAINING, WINS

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
SCRATCH_ROWS = 4


def _features(options: Options) -> dict[str, int]:
    return _OWN if options.observe == "own" else _COALITION


def observation_names(options: Options) -> tuple[str, ...]:
    return tuple(_features(options))


def observation_box(options: Options) -> Box:
    low = np.array(list(_features(options).values()), options.dtype)
    return Box(low, np.ones_like(low), dtype=low.dtype.type)


@kernel
def _pace(budget_left: float, time_left: float) -> float:
    """0 on schedule; towards 1 with money to spare; -1 with none."""
    budget_left = larger(budget_left, 0.0)
    return (budget_left - time_left) / larger(budget_left + time_left, 1e-12)


@kernel
def observe(
    books: Floats,
    values: Floats,
    values_seen: Floats,
    rounds_played: int,
    horizon: int,
    top_value: float,
    scratch: Floats,
    out: Floats,
) -> None:
    """Fill `out`, shaped (features, members, lanes)."""
    members, lanes = values.shape
    time_left = (horizon - rounds_played) / horizon
    per_top, per_budget = 1 / top_value, 1 / (top_value * horizon)
    per_seen = per_top / min(rounds_played + 1, horizon)
    per_played = 1 / max(rounds_played, 1)
    for member in range(members):
        budget, remaining = books[BUDGET, member], books[REMAINING, member]
        for lane in range(lanes):
            budget_left = clip(remaining[lane] / budget[lane], -1.0, 1.0)
            out[1, member, lane] = time_left
            out[2, member, lane] = budget_left
            out[3, member, lane] = _pace(budget_left, time_left)
        _scale(values[member], per_top, out[0, member])
        _scale(budget, per_budget, out[4, member])
        _scale(values_seen[member], per_seen, out[5, member])
        _scale(books[WINS, member], per_played, out[6, member])
        _scale(books[PAID, member], per_top, out[7, member])
    if len(out) == _OWN_COUNT:
        return

    _summarise_coalition(books, values, scratch)
    for member in range(members):
        for lane in range(lanes):
            value, top, second = values[member, lane], scratch[0, lane], scratch[1, lane]
            top_other = second if value == top else top
            out[8, member, lane] = smaller(top_other * per_top, 1.0)
            out[9, member, lane] = 1.0 if value > top_other else 0.5 if value == top_other else 0.0
        for lane in range(lanes):
            budgets = larger(scratch[2, lane] - books[BUDGET, member, lane], 0.0)
            remainders = scratch[3, lane] - larger(books[REMAINING, member, lane], 0.0)
            out[10, member, lane] = _pace(remainders / budgets, time_left) if budgets > 0 else 0.0
            out[11, member, lane] = smaller(budgets * per_budget, 1.0)


@kernel
def _scale(numbers: Floats, factor: float, out: Floats) -> None:
    for lane in range(len(out)):
        out[lane] = smaller(numbers[lane] * factor, 1.0)


@kernel
def _summarise_coalition(books: Floats, values: Floats, summary: Floats) -> None:
    """Rows: the top value, the second, the sum of budgets, and the sum of what remains."""
    for row in range(SCRATCH_ROWS):
        for lane in range(values.shape[1]):
            summary[row, lane] = 0.0
    for member in range(len(values)):
        for lane in range(values.shape[1]):
            value, top = values[member, lane], summary[0, lane]
            summary[1, lane] = larger(summary[1, lane], smaller(value, top))
            summary[0, lane] = larger(value, top)
        for lane in range(values.shape[1]):
            summary[2, lane] += books[BUDGET, member, lane]
            summary[3, lane] += larger(books[REMAINING, member, lane], 0.0)
