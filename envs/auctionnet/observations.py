"""What an advertiser sees before a tick: scaled features, or AuctionNet's 16, and the info."""

from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.auctionnet.constants import (
    FULL_DAY,
    MEAN_PVALUE,
    NUM_TICKS,
    PROFILE,
    PROFILE_LEFT,
    PVALUE_PERIOD,
)
from copace.envs.auctionnet.field import pace_of, spend_rate_of
from copace.envs.auctionnet.ledger import Ledger, mean_score, score
from copace.envs.auctionnet.options import AuctionNetOptions
from copace.envs.core.observations import OWN
from copace.envs.jit.compiler import kernel, rule

# docs/auctionnet.md defines each feature. The scaled ones start with those of the first game.
SCALED = (
    *OWN,
    "target",
    "cpa",
    "expected_cpa",
    "conversions",
    "traffic",
    "traffic_left",
    "period_left",
    "last_shade",
    "last_spend_rate",
)
AUCTIONNET = (
    "time_left",
    "budget_left",
    "mean_bid",
    "recent_mean_bid",
    "mean_least_winning_cost",
    "mean_pvalue",
    "mean_converted",
    "mean_won",
    "recent_mean_least_winning_cost",
    "recent_mean_pvalue",
    "recent_mean_converted",
    "recent_mean_won",
    "pvalue",
    "count",
    "recent_count",
    "count_so_far",
)
INFO_KEYS = (
    # The last tick.
    "paid",
    "wins",
    "utility",
    "cost",
    "conversions",
    "expected_conversions",
    "least_winning_cost",
    "alpha",
    # Now.
    "value",
    "remaining_budget",
    "spend",
    "round",
    "score",
    "target",
    "seat",
)
RECENT = 3  # ticks
_BID, _PRICE, _PVALUE, _CONVERTED, _WON, _COUNT = range(6)
_USUAL_TARGET = 100.0
_USUAL_CONVERSIONS = 30.0


def observation_names(options: AuctionNetOptions) -> tuple[str, ...]:
    """Return the names of the features, in order."""
    return AUCTIONNET if options.observe == "auctionnet" else SCALED


def observation_box(options: AuctionNetOptions) -> Box:
    """Return one advertiser's observation space."""
    names = observation_names(options)
    low = np.array([-1 if name == "pace" else 0 for name in names], options.dtype)
    high = np.ones_like(low)
    if options.observe == "auctionnet":  # Money, counts and conversions have no fixed limit.
        high[2:] = np.finfo(np.float32).max
    return Box(low, high, dtype=low.dtype.type)


class Observer(NamedTuple):
    """What observing some seats takes, beside the ledger. Arrays start with (days, members)."""

    days: IntArray  # (days,): their indices in the ledger
    seats: IntArray
    traffic: IntArray  # (days, ticks)
    least_winning_costs: FloatArray  # (days, ticks)
    usual_pvalue: float  # The market's mean.
    totals: FloatArray  # (..., 4, 6): sums of per-tick means before tick t, at t % 4
    pvalues: FloatArray  # The coming tick's mean pValue.
    scores: FloatArray  # So far.
    rewards: FloatArray  # Of the last tick.


@kernel
def update(
    observer: Observer, ledger: Ledger, tick: int, expected_reward: bool, info: FloatArray
) -> None:
    """Take in the tick before `tick`, and fill `info`, shaped (keys, members, days).

    Call it exactly once for each tick, from 0 to 48.
    """
    for row, day in enumerate(observer.days):
        for member in range(observer.seats.shape[1]):
            seat = observer.seats[row, member]
            account = ledger[day, seat]
            target = account["target"]
            spend = account["budget"] - account["remaining"]
            price = alpha = 0.0
            if tick > 0:
                count = observer.traffic[day, tick - 1]
                price = observer.least_winning_costs[day, tick - 1]
                pvalue = observer.pvalues[row, member]
                alpha = account["mean_bid"] / pvalue if pvalue > 0 else 0.0
                before = observer.totals[row, member, (tick - 1) % (RECENT + 1)]
                totals = observer.totals[row, member, tick % (RECENT + 1)]
                totals[_BID] = before[_BID] + account["mean_bid"]
                totals[_PRICE] = before[_PRICE] + price
                totals[_PVALUE] = before[_PVALUE] + pvalue
                totals[_CONVERTED] = before[_CONVERTED] + account["tick_conversions"] / count
                totals[_WON] = before[_WON] + account["wins"] / count
                totals[_COUNT] = before[_COUNT] + count
            observer.pvalues[row, member] = account["mean_pvalue"]

            reached = new_score = score(account["conversions"], spend, target)
            if expected_reward:
                earlier = account["conversions"] - account["tick_conversions"]
                reached = mean_score(earlier, account["tick_chance"], spend, target)
            observer.rewards[row, member] = reached - observer.scores[row, member]
            observer.scores[row, member] = new_score

            entries = (
                account["paid"],
                account["wins"],
                target * account["tick_expected"] - account["paid"],
                0.0,
                account["tick_conversions"],
                account["tick_expected"],
                price,
                alpha,
                target * account["mean_pvalue"],
                account["remaining"],
                spend,
                float(tick),
                new_score,
                target,
                float(seat),
            )
            for index in range(len(entries)):
                info[index, member, row] = entries[index]


@rule
def _squash(amount: float, usual: float) -> float:
    """Map an amount of 0 or more into [0, 1], so that the usual amount gives 0.5."""
    return amount / (amount + usual) if amount > 0 else 0.0


@kernel
def observe_scaled(observer: Observer, ledger: Ledger, tick: int, out: FloatArray) -> None:
    """Fill `out`, shaped (days, members, features), with the features SCALED."""
    usual_pvalue = observer.usual_pvalue
    usual_conversions = _USUAL_CONVERSIONS * usual_pvalue / MEAN_PVALUE
    for row, day in enumerate(observer.days):
        for member in range(out.shape[1]):
            account = ledger[day, observer.seats[row, member]]
            totals = observer.totals[row, member, tick % (RECENT + 1)]
            before = observer.totals[row, member, (tick + RECENT) % (RECENT + 1)]
            budget = account["budget"]
            target = account["target"]
            spend = budget - account["remaining"]
            budget_left = account["remaining"] / budget
            pvalue = account["mean_pvalue"]
            traffic = win_rate = price = spend_rate = 0.0
            if tick < NUM_TICKS:
                traffic = observer.traffic[day, tick] / (PROFILE[tick] * FULL_DAY)
            if tick > 0:
                win_rate = totals[_WON] / tick
                price = observer.least_winning_costs[day, tick - 1]
                spend_rate = spend_rate_of(account["paid"], account["remaining"], tick)
            features = (
                _squash(pvalue, usual_pvalue),
                (NUM_TICKS - tick) / NUM_TICKS,
                budget_left,
                pace_of(budget_left, tick),
                _squash(budget / target, usual_conversions),
                _squash((totals[_PVALUE] + pvalue) / min(tick + 1, NUM_TICKS), usual_pvalue),
                min(win_rate, 1.0),
                _squash(price, 2 * target * usual_pvalue),
                _squash(target, _USUAL_TARGET),
                _squash(spend, target * account["conversions"]),
                _squash(spend, target * account["expected_conversions"]),
                _squash(account["conversions"], budget / target),
                _squash(traffic, 1.0),
                PROFILE_LEFT[tick],
                1 - tick % PVALUE_PERIOD / PVALUE_PERIOD,
                _squash(account["mean_bid"], target * (totals[_PVALUE] - before[_PVALUE])),
                _squash(spend_rate, 1.0),
            )
            for index in range(len(features)):
                out[row, member, index] = features[index]


@kernel
def observe_as_auctionnet(observer: Observer, ledger: Ledger, tick: int, out: FloatArray) -> None:
    """Fill `out`, shaped (days, members, features), with the features AUCTIONNET."""
    for row, day in enumerate(observer.days):
        for member in range(out.shape[1]):
            account = ledger[day, observer.seats[row, member]]
            totals = observer.totals[row, member, tick % (RECENT + 1)]
            # Those of three ticks ago. In the first ticks, they are still 0.
            earlier = observer.totals[row, member, (tick + 1) % (RECENT + 1)]
            num_ticks = max(tick, 1)
            num_recent = min(num_ticks, RECENT)
            features = out[row, member]
            features[0] = (NUM_TICKS - tick) / NUM_TICKS
            features[1] = account["remaining"] / account["budget"]
            features[2] = totals[_BID] / num_ticks
            features[3] = (totals[_BID] - earlier[_BID]) / num_recent
            for index, column in enumerate((_PRICE, _PVALUE, _CONVERTED, _WON)):
                features[4 + index] = totals[column] / num_ticks
                features[8 + index] = (totals[column] - earlier[column]) / num_recent
            features[12] = account["mean_pvalue"]
            features[13] = observer.traffic[day, tick] if tick < NUM_TICKS else 0
            features[14] = totals[_COUNT] - earlier[_COUNT]
            features[15] = totals[_COUNT]
