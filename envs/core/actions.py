"""Agents' names and actions: their space, their checks, and the bids they stand for."""

from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from numpy.typing import ArrayLike, NDArray

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.jit.compiler import clip, kernel, rule


def agent_name(member: int) -> str:
    return f"bidder_{member}"


def as_actions(actions: ArrayLike, shape: tuple[int, ...], owner: str = "actions") -> FloatArray:
    """Numbers of exactly this shape, give or take a last axis of length 1."""
    try:
        array = np.asarray(actions)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{owner} must be numbers of shape {shape}: {error}") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{owner} must be numbers, not {str(actions)[:40]!r}")
    if array.shape != shape and (*array.shape, 1) != shape and array.shape != (*shape, 1):
        raise InputError(f"{owner} must have shape {shape}, not {array.shape}")
    return array.reshape(shape)


def refuse_non_finite(actions: FloatArray, first_member: int = 0) -> None:
    """`actions` is (copies, members, ...)."""
    _refuse(actions, ~np.isfinite(actions), "not finite", first_member)


def _refuse(actions: FloatArray, bad: NDArray[np.bool], fault: str, first_member: int) -> None:
    if bad.any():
        copy, member, *_ = np.argwhere(bad)[0]
        where = f" in copy {copy}" if len(actions) > 1 else ""
        agent = agent_name(first_member + member)
        raise InputError(f"the action of {agent}{where} is {actions[copy, member]}, {fault}")


class Bidding(NamedTuple):
    """A bid is (clip(action, low, high) + offset) * scale, times the value if `shades`."""

    low: float
    high: float
    offset: float
    scale: float
    shades: bool


@rule
def bid_for(action: float, value: float, bidding: Bidding) -> float:
    amount = (clip(action, bidding.low, bidding.high) + bidding.offset) * bidding.scale
    return value * amount if bidding.shades else amount


class ActionEncoding:
    """How a member's action is written under some options."""

    def __init__(self, options: Options, top_value: float) -> None:
        self._options, most = options, float(options.max_shade)
        self._symbols = options.messages or 1
        self.shape: tuple[int, ...] = (2,) if options.messages and not options.levels else ()
        self.is_plain = not (options.messages or options.levels)
        if options.action == "bid":
            self.bidding = Bidding(0.0, most * top_value, 0.0, 1.0, False)
        elif options.levels:
            self.bidding = Bidding(0.0, most, 0.0, 1.0, True)
        else:
            self.bidding = Bidding(-1.0, 1.0, 1.0, most / 2, True)

    def space(self, *batch: int) -> Box | Discrete | MultiDiscrete:
        """Of one member, or of a `batch` of them."""
        options, bidding = self._options, self.bidding
        if options.levels:
            count = options.levels * self._symbols
            return MultiDiscrete(np.full(batch, count)) if batch else Discrete(count)
        shape, size = (*batch, *self.shape) or (1,), len(self.shape) + 1
        low, high = (
            np.broadcast_to(np.array(ends[:size], options.dtype), shape).copy()
            for ends in ([bidding.low, -1], [bidding.high, 1])
        )
        return Box(low, high, dtype=low.dtype.type)

    def check(self, actions: FloatArray, first_member: int = 0) -> None:
        """`actions` is (lanes, members, *shape)."""
        refuse_non_finite(actions, first_member)
        if self._options.levels:
            count = self._options.levels * self._symbols
            fit = (actions >= 0) & (actions < count)
            if actions.dtype.kind == "f":
                fit &= actions == np.floor(actions)
            _refuse(actions, ~fit, f"not a whole number from 0 to {count - 1}", first_member)

    def decode(self, actions: FloatArray) -> tuple[FloatArray, IntArray | None]:
        """From (lanes, members, *shape), to what `bid_for` takes and the symbols said."""
        options = self._options
        if self.is_plain:
            return actions, None
        self.check(actions)
        if not options.levels:
            said = np.floor(self._symbols * (actions[..., 1].astype(float) + 1) / 2)
            return actions[..., 0], np.clip(said, 0, self._symbols - 1).astype(np.int64)
        level, said = np.divmod(actions.astype(np.int64), self._symbols)
        shades = options.max_shade * level / (options.levels - 1)
        return shades, said if options.messages else None

    def bids(self, amounts: FloatArray, values: FloatArray) -> FloatArray:
        """`bid_for` of decoded actions, from Python. All are (lanes, members)."""
        bids = np.empty(values.shape)
        amounts, values = (
            np.array(one, float).ravel() for one in np.broadcast_arrays(amounts, values)
        )
        _bid_for_each(amounts, values, self.bidding, bids.ravel())
        return bids


@kernel
def _bid_for_each(
    amounts: FloatArray, values: FloatArray, bidding: Bidding, bids: FloatArray
) -> None:
    for at in range(len(bids)):
        bids[at] = bid_for(amounts[at], values[at], bidding)


def with_symbols(amounts: FloatArray, symbols: ArrayLike, messages: int) -> FloatArray:
    """The continuous actions that say `symbols`."""
    return np.stack(np.broadcast_arrays(amounts, (2 * np.asarray(symbols) + 1) / messages - 1), -1)
