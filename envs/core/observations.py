"""What a member sees. Every feature is bounded, and free of the money scale and the horizon."""

from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from copace.envs.arrays import Floats, Wholes
from copace.envs.core.compiled import clip, kernel, larger, rule, smaller
from copace.envs.core.options import Options
from copace.envs.core.rules import BUDGET, PAID, REMAINING, SPEND, VALUE, WINS
from copace.envs.scenarios.scenario import Scenario, return_targets

# The meanings are in CoalitionEnv's docstring.
OWN = (
    *("value", "time_left", "budget_left", "pace"),
    *("budget_rate", "mean_value", "win_rate", "last_price"),
)
COALITION = ("top_other_value", "has_top_value", "others_pace", "others_budget_rate")
_SIGNED = ("budget_left", "pace", "others_pace", "return_slack")  # From -1; the others from 0.
_OWN_COUNT = len(OWN)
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
    lengths: Floats  # (lanes,): each episode's real rounds
    work: Floats  # (8, lanes)
    four: Floats  # (4 * lanes,): four features of one member, in the observations' dtype


def make_view(top_value: float, lengths: Wholes, options: Options) -> View:
    lanes, coalition = len(lengths), options.observe == "coalition"
    room = np.zeros((8, lanes)), np.zeros(4 * lanes, options.dtype)
    return View(float(top_value), coalition, lengths.astype(float), *room)


@rule
def _pace(money: float, on_schedule: float) -> float:
    """0 on schedule; towards 1 with money to spare; -1 with none."""
    return (money - on_schedule) / larger(money + on_schedule, 1e-300)


@rule
def _read_clock(view: View, now: int) -> None:
    work, per_top = view.work, 1 / view.top_value
    for lane in range(len(view.lengths)):
        length = view.lengths[lane]
        played = smaller(float(now), length)
        work[_TIME_LEFT, lane] = (length - played) / length
        work[_PER_BUDGET, lane] = 1 / (view.top_value * length)
        work[_PER_SEEN, lane] = per_top / smaller(played + 1, length)
        work[_PER_PLAYED, lane] = 1 / larger(played, 1.0)


@rule
def observe(
    view: View, books: Floats, values: Floats, values_played: Floats, now: int, out: Floats
) -> None:
    """Fill in OWN and any COALITION. `out` is (lanes, members, features)."""
    lanes, per_top, four, work = len(out), 1 / view.top_value, view.four, view.work
    time_left, per_budget = work[_TIME_LEFT], work[_PER_BUDGET]
    per_seen, per_played = work[_PER_SEEN], work[_PER_PLAYED]
    _read_clock(view, now)
    # Features are made four at a time: a fixed stride is what lets these loops use SIMD.
    for member in range(out.shape[1]):
        budget, remaining, value = books[BUDGET, member], books[REMAINING, member], values[member]
        wins, paid, played = books[WINS, member], books[PAID, member], values_played[member]
        for lane in range(lanes):
            budget_left = clip(remaining[lane] / budget[lane], -1.0, 1.0)
            four[4 * lane] = smaller(value[lane] * per_top, 1.0)
            four[4 * lane + 1] = time_left[lane]
            four[4 * lane + 2] = budget_left
            four[4 * lane + 3] = _pace(larger(budget_left, 0.0), time_left[lane])
        _spread(four, member, 0, out)
        for lane in range(lanes):
            four[4 * lane] = smaller(budget[lane] * per_budget[lane], 1.0)
            four[4 * lane + 1] = smaller((played[lane] + value[lane]) * per_seen[lane], 1.0)
            four[4 * lane + 2] = smaller(wins[lane] * per_played[lane], 1.0)
            four[4 * lane + 3] = smaller(paid[lane] * per_top, 1.0)
        _spread(four, member, 4, out)
    if view.coalition:
        _observe_coalition(view, values, books[BUDGET], books[REMAINING], out)


@rule
def _spread(four: Floats, member: int, first: int, out: Floats) -> None:
    for lane in range(len(out)):
        loaded = four[4 * lane], four[4 * lane + 1], four[4 * lane + 2], four[4 * lane + 3]
        target = out[lane, member, first:]
        target[0], target[1], target[2], target[3] = loaded


@rule
def _observe_coalition(
    view: View, values: Floats, budgets: Floats, remainders: Floats, out: Floats
) -> None:
    lanes, members, _ = out.shape
    four, work, per_top = view.four, view.work, 1 / view.top_value
    top, second, all_budgets, all_left = (
        work[_TOP],
        work[_SECOND],
        work[_BUDGETS],
        work[_REMAINDERS],
    )
    time_left, per_budget = work[_TIME_LEFT], work[_PER_BUDGET]
    for lane in range(lanes):
        top[lane] = second[lane] = all_budgets[lane] = all_left[lane] = 0.0
    for member in range(members):
        for lane in range(lanes):
            value, best = values[member, lane], top[lane]
            second[lane] = larger(second[lane], smaller(value, best))
            top[lane] = larger(value, best)
            all_budgets[lane] += budgets[member, lane]
            all_left[lane] += larger(remainders[member, lane], 0.0)
    for member in range(members):
        for lane in range(lanes):
            value, best, runner_up = values[member, lane], top[lane], second[lane]
            top_other = runner_up if value == best else best
            budget = larger(all_budgets[lane] - budgets[member, lane], 0.0)
            left = larger(all_left[lane] - larger(remainders[member, lane], 0.0), 0.0)
            four[4 * lane] = smaller(top_other * per_top, 1.0)
            four[4 * lane + 1] = 1.0 if value > top_other else 0.5 if value == top_other else 0.0
            four[4 * lane + 2] = _pace(left, budget * time_left[lane])
            four[4 * lane + 3] = smaller(budget * per_budget[lane], 1.0)
        _spread(four, member, _OWN_COUNT, out)


@kernel
def redo_coalition(view: View, amounts: Floats, now: int, out: Floats) -> None:
    """COALITION again, from other values, budgets and remaining budgets: (3, members, lanes)."""
    _read_clock(view, now)
    _observe_coalition(view, amounts[0], amounts[1], amounts[2], out)


def return_slack(books: Floats, targets: Floats) -> Floats:
    """Like a pace, of the value won against what the target asks for: (members, lanes)."""
    value, needed = books[VALUE], targets[:, None] * books[SPEND]
    slack = (value - needed) / np.maximum(value + needed, 1e-300)
    return np.where(targets[:, None] > 0, slack, 1.0)
