"""The scripted policies for the tasks with messages.

Each member sends the band in which its next bid lies. In the next round, only the first member
who sent the highest band bids. strangers.py has those for partners whose language is not known.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from copace.agents.policy import Setup
from copace.baselines.tasks.scripted import Features, Scripted, read_clock
from copace.baselines.tasks.spend_plan import SpendPlan, usual_price_level
from copace.envs.arrays import FloatArray
from copace.envs.core.actions import with_symbols

SYMBOLS = 4
_AUDIT_STEPS = 8  # Ranks are rounded to these, so that honest members tie and take turns.
Mask = NDArray[np.bool]


class Protocol(Scripted):
    """Takes turns by messages, with a shade that is linear in the pace."""

    options = {"observe": "own", "messages": SYMBOLS}  # noqa: RUF012
    default_settings = {  # noqa: RUF012
        "shade": 0.792,
        "gain": 0.434,
        "cut_1": 0.436,
        "cut_2": 0.524,
        "cut_3": 0.612,
    }

    def decide(self, features: Features) -> FloatArray:
        """Return each member's action and message, shaped (episodes, members, 2)."""
        shade = paced_shade(features["pace"], self.settings)
        bids = 2 * shade * self.leads(features) - 1
        return with_symbols(bids, _band(shade * features["next_value"], self.settings), SYMBOLS)

    def leads(self, features: Features) -> Mask:
        """Return whether it is each member's turn to bid."""
        return _is_leader(*heard(features))


class AuditedProtocol(Protocol):
    """`Protocol`, but a claim counts as its middle rank among that member's own claims so far.

    So a member who always claims the top band wins no more turns than an honest one.
    """

    options = Protocol.options | {"feedback": "public"}
    label = "scripted; protocol's settings"

    def reset(self, setup: Setup) -> None:
        super().reset(setup)
        ahead = [name for name in setup.observation_names if name.endswith("_is_ahead")]
        self._others = [name.removesuffix("is_ahead") for name in ahead]
        self._claims: Any = 0.0  # Each member's counts: (symbols, speakers, episodes, members)

    def leads(self, features: Features) -> Mask:
        speakers = ["", *self._others]  # A member's own features have no prefix.
        said = np.array([[features[f"{who}said_{k}"] for who in speakers] for k in range(SYMBOLS)])
        self._claims = claims = self._claims + said
        middle = (said * (claims.cumsum(axis=0) - claims / 2)).sum(axis=0)
        own, *ranks = np.floor(_AUDIT_STEPS * middle / np.maximum(claims.sum(axis=0), 1) + 0.5)
        leads = np.asarray(said[:, 0].any(axis=0))
        for other, rank in zip(self._others, ranks, strict=True):
            leads &= own >= rank + features[f"{other}is_ahead"]  # Of two alike, the first leads.
        return leads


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
        shade = self.next_shade(features)
        band = _band(shade * features["next_value"] / cut_scale, self.settings)
        return with_symbols(2 * shade * _is_leader(*heard(features)) - 1, band, SYMBOLS)


def paced_shade(pace: FloatArray, settings: Mapping[str, FloatArray]) -> FloatArray:
    """Return the shade with which a leader bids."""
    return np.minimum(settings["shade"] + settings["gain"] * pace, 1)


def heard(features: Features) -> Mask:
    """Return what was said by a member, ahead of it and behind it: (3, symbols, *its shape)."""
    kinds = ("said", "ahead_said", "behind_said")
    return np.array([[features[f"{kind}_{k}"] for k in range(SYMBOLS)] for kind in kinds]) > 0


def _is_leader(by_self: Mask, ahead: Mask, behind: Mask) -> Mask:
    """Return whether a member is the first who sent the highest band. The first axis is bands."""
    leads = by_self[0] & ~ahead[0]
    for band in range(1, SYMBOLS):
        leads = (leads & ~behind[band] | by_self[band]) & ~ahead[band]
    return leads


def _band(next_bid: FloatArray, settings: Mapping[str, FloatArray]) -> Any:
    return sum(next_bid > settings[f"cut_{symbol}"] for symbol in range(1, SYMBOLS))
