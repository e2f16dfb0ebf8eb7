"""What goes into the multi-agent learner's actor and what comes out, in training and in play."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.core.actions import with_symbols
from copace.envs.core.observations import OWN
from copace.envs.core.options import Options

_TIME_LEFT = OWN.index("time_left")
_SMALL = 0.01  # Below this, a feature's logarithm turns into a straight line.
_MEMORY = 0.06  # How far back memory reaches, as a share of the episode.


def input_names(features: Sequence[str], memory: bool) -> list[str]:
    features = [*features, *["ahead_said_the_same"] * ("said_0" in features)]
    remembered = [*(f"recent change of {name}" for name in features), "recent bids"]
    return [*features, *(f"log of {name}" for name in features), *(remembered if memory else [])]


class Inputs:
    """A member's own observations, their logarithms, and what it remembers of them.

    Budgets and win rates differ by orders of magnitude, hence the logarithms. Memory is how each
    feature has moved of late, and the member's recent bids. Make one for each batch of episodes.
    """

    def __init__(self, memory: bool, messages: int | None) -> None:
        self._memory, self._heard = memory, 3 * (messages or 0)
        self._recent: FloatArray | None = None
        self._then: FloatArray

    def __call__(self, observations: FloatArray, last_amounts: FloatArray | None) -> FloatArray:
        seen: Any = observations.astype(np.float32, copy=False)
        if self._heard:  # Its role. Without it, members who said the same stay alike, and all bid.
            said, ahead = (seen[..., at - self._heard :: 3] for at in (0, 1))
            role = np.einsum("...s,...s", said, ahead)
            seen = np.concatenate([seen, role[..., None]], axis=-1)
        parts = [seen, np.copysign(np.log1p(np.abs(seen) / _SMALL), seen)]
        if self._memory:
            parts += self._remember(seen, last_amounts)
        return np.concatenate(parts, axis=-1)

    def _remember(self, seen: FloatArray, last_amounts: FloatArray | None) -> list[FloatArray]:
        now = seen[..., _TIME_LEFT, None]
        if self._recent is None or last_amounts is None:
            self._recent, self._amounts = seen.copy(), np.zeros_like(now)
        else:
            weight = -np.expm1((now - self._then) / _MEMORY)
            self._recent += weight * (seen - self._recent)
            self._amounts += weight * (last_amounts[..., None] - self._amounts)
        self._then = now
        return [seen - self._recent, self._amounts]


def head_sizes(options: Options) -> tuple[int, int]:
    """Outputs for the bid, which are a mean or one logit a level, and logits for the symbols."""
    return options.levels or 1, options.messages or 0


def to_actions(
    options: Options, top_value: float, bids: Any, symbols: IntArray | None
) -> tuple[Any, FloatArray]:
    """The environment's actions, and the amounts bid, from -1 to 1.

    `bids` are levels, or else numbers on that scale.
    """
    if options.levels:
        amounts = 2 * bids / (options.levels - 1) - 1
        return bids if symbols is None else bids * (options.messages or 1) + symbols, amounts
    amounts = actions = np.clip(bids, -1, 1)
    if options.action == "bid":
        actions = (amounts + 1) / 2 * (top_value * options.max_shade)
    if symbols is not None and options.messages:
        actions = with_symbols(actions, symbols, options.messages)
    return actions, amounts
