"""The scripted policies for the tasks with messages.

Each member sends the band in which its next bid lies. In the next round, only the first member
who sent the highest band bids.
"""

from collections.abc import Mapping

import numpy as np

from copace.baselines.tasks.scripted import Features, Scripted, read_clock
from copace.baselines.tasks.spend_plan import SpendPlan, usual_price_level
from copace.envs.arrays import FloatArray
from copace.envs.core.actions import with_symbols

_SYMBOLS = 4


class Protocol(Scripted):
    """Takes turns by messages, with a shade that is linear in the pace."""

    options = {"observe": "own", "messages": _SYMBOLS}  # noqa: RUF012
    default_settings = {  # noqa: RUF012
        "shade": 0.792,
        "gain": 0.434,
        "cut_1": 0.436,
        "cut_2": 0.524,
        "cut_3": 0.612,
    }

    def decide(self, features: Features) -> FloatArray:
        """Return each member's action and message, shaped (episodes, members, 2)."""
        shade = np.minimum(self.settings["shade"] + self.settings["gain"] * features["pace"], 1)
        return _take_turns(features, shade, 1.0, self.settings)


class PlannedProtocol(SpendPlan):
    """Takes turns by messages, with the spend plan's shades and bands that move with the day."""

    options = Protocol.options
    default_settings = {  # noqa: RUF012
        "plan": 0.374,
        "log_shade": -0.84,
        "gain": 1.7,
        "integral": 1.61,
        "by_day": 0.105,
        "by_rho": 0.574,
        "by_value": -1.3,
        "cut_1": 0.0993,
        "cut_2": 0.155,
        "cut_3": 0.249,
        "cuts_by_day": 0.274,
    }

    def decide(self, features: Features) -> FloatArray:
        """Return each member's action and message, shaped (episodes, members, 2)."""
        cut_scale = usual_price_level(read_clock(features)) ** self.settings["cuts_by_day"]
        return _take_turns(features, self.next_shade(features), cut_scale, self.settings)


def _take_turns(
    features: Features,
    shade: FloatArray,
    cut_scale: FloatArray | float,
    settings: Mapping[str, FloatArray],
) -> FloatArray:
    """Return actions with which only the leader bids, and the band of each next bid."""
    is_leader = np.zeros(shade.shape, bool)
    higher_was_sent = np.zeros(shade.shape, bool)
    for symbol in reversed(range(_SYMBOLS)):
        sent_by_self = features[f"said_{symbol}"] > 0
        sent_ahead = features[f"ahead_said_{symbol}"] > 0
        sent_behind = features[f"behind_said_{symbol}"] > 0
        is_leader |= sent_by_self & ~higher_was_sent & ~sent_ahead
        higher_was_sent |= sent_ahead | sent_behind
    next_bid = shade * features["next_value"] / cut_scale
    band = sum(next_bid > settings[f"cut_{symbol}"] for symbol in range(1, _SYMBOLS))
    return with_symbols(2 * shade * is_leader - 1, band, _SYMBOLS)
