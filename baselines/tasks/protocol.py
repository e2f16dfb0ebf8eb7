"""For the tasks with talk: name the band of your next bid. The first with the top band bids."""

from collections.abc import Mapping

import numpy as np

from copace.baselines.tasks.base import Scripted, read_clock
from copace.baselines.tasks.spend_plan import SpendPlan, dearness
from copace.envs.arrays import FloatArray
from copace.envs.core.actions import with_symbols

_SYMBOLS = 4


def _take_turns(
    seen: Mapping[str, FloatArray],
    shade: FloatArray,
    unit: FloatArray | float,
    tuned: Mapping[str, FloatArray],
) -> FloatArray:
    leads = higher_said = np.zeros(shade.shape, bool)
    for symbol in reversed(range(_SYMBOLS)):
        ahead = seen[f"ahead_said_{symbol}"] > 0
        leads = leads | ((seen[f"said_{symbol}"] > 0) & ~higher_said & ~ahead)
        higher_said = higher_said | ahead | (seen[f"behind_said_{symbol}"] > 0)
    next_bid = shade * seen["next_value"] / unit
    band = sum(next_bid > tuned[f"cut_{symbol}"] for symbol in range(1, _SYMBOLS))
    return with_symbols(2 * shade * leads - 1, band, _SYMBOLS)


class Protocol(Scripted):
    options = {"observe": "own", "messages": _SYMBOLS}  # noqa: RUF012
    settings = {"shade": 0.792, "gain": 0.434, "cut_1": 0.436, "cut_2": 0.524, "cut_3": 0.612}  # noqa: RUF012

    def decide(self, seen: Mapping[str, FloatArray]) -> FloatArray:
        shade = np.minimum(self.tuned["shade"] + self.tuned["gain"] * seen["pace"], 1)
        return _take_turns(seen, shade, 1.0, self.tuned)


class PlannedProtocol(SpendPlan):
    """The protocol over the spend plan's shades, with bands that move with the day."""

    options = Protocol.options
    settings = {  # noqa: RUF012
        **{"plan": 0.374, "log_shade": -0.84, "gain": 1.7, "integral": 1.61},
        **{"by_day": 0.105, "by_rho": 0.574, "by_value": -1.3},
        **{"cut_1": 0.0993, "cut_2": 0.155, "cut_3": 0.249, "cuts_by_day": 0.274},
    }

    def decide(self, seen: Mapping[str, FloatArray]) -> FloatArray:
        unit = dearness(read_clock(seen)) ** self.tuned["cuts_by_day"]
        return _take_turns(seen, self.shade(seen), unit, self.tuned)
