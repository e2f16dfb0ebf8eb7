"""Agents' names and actions: their space, their checks, and the bids they stand for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from numpy.typing import ArrayLike, NDArray

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.core.options import Options
from copace.envs.errors import InputError, NonFiniteAction
from copace.envs.jit.compiler import clip, kernel, maximum, rule


def agent_name(member: int) -> str:
    """Return a member's name as a PettingZoo agent."""
    return f"bidder_{member}"


def as_actions(
    actions: ArrayLike, shape: tuple[int, ...], owner: str = "actions", advice: str = ""
) -> FloatArray:
    """Return `actions` as a numeric array of `shape`, or raise InputError that names `owner`.

    A last axis of length 1 may be missing or extra. Any other shape's error ends with `advice`.
    """
    try:
        array = np.asarray(actions)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{owner} must be numbers of shape {shape}: {error}") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{owner} must be numbers, not {str(actions)[:40]!r}")
    if array.shape != shape and (*array.shape, 1) != shape and array.shape != (*shape, 1):
        message = f"{owner} must have shape {shape}, not {array.shape}"
        raise InputError(f"{message}. {advice}" if advice else message)
    return array.reshape(shape)


def refuse_non_finite(actions: FloatArray, seats: Sequence[int] = ()) -> None:
    """Raise NonFiniteAction for NaN or infinity. The arguments are `ActionEncoding.check`'s."""
    is_finite = np.isfinite(actions)
    if not is_finite.all():
        raise NonFiniteAction(f"{_describe_first(actions, ~is_finite, seats)}, not finite")


def _describe_first(actions: FloatArray, is_bad: NDArray[np.bool], seats: Sequence[int]) -> str:
    env, member, *_ = np.argwhere(is_bad)[0]
    where = f" in copy {env}" if len(actions) > 1 else ""
    name = agent_name(seats[member] if len(seats) else member)
    return f"the action of {name}{where} is {actions[env, member]}"


class Bidding(NamedTuple):
    """A bid is (clip(action, low, high) + offset) * scale, times the value if `shades`.

    A bid in money may also reach `max_shade` times the value, as a shade can. That is above `high`
    only in a replay whose top value is that of its training rows.
    """

    low: float
    high: float
    offset: float
    scale: float
    shades: bool
    max_shade: float


@rule
def bid_for(action: float, value: float, bidding: Bidding) -> float:
    """Return the bid, in money, of a decoded action."""
    high = bidding.high if bidding.shades else maximum(bidding.high, value * bidding.max_shade)
    amount = (clip(action, bidding.low, high) + bidding.offset) * bidding.scale
    return value * amount if bidding.shades else amount


def shape_advice(options: Options) -> str:
    """Return the likely remedy for a policy's actions of the wrong shape, for `as_actions`."""
    if options.levels:
        return "If they are logits or Q-values, return their argmax"
    if options.messages:
        return "With messages, the last axis is (bid, symbol). For discrete actions, set levels="
    return ""


class ActionEncoding:
    """How a member's action stands for a bid and a symbol, under some options.

    Attributes:
        shape: Of one member's action in a batch: (2,) if it is continuous with a symbol, else ().
        num_actions: How many discrete actions a member has, or 0 if its action is continuous.
        is_plain: Whether the action is one continuous number, which needs no decoding.
        bidding: What turns a decoded action into a bid.
        dtype: What a policy's actions are rounded to before they are played.
    """

    def __init__(self, options: Options, top_value: float) -> None:
        self._options = options
        self._num_symbols = options.messages or 1
        self.shape: tuple[int, ...] = (2,) if options.messages and not options.levels else ()
        self.num_actions = (options.levels or 0) * self._num_symbols
        self.dtype: str = options.dtype
        self.is_plain = not (options.messages or options.levels)
        max_shade = float(options.max_shade)
        shade = Bidding(0.0, max_shade, offset=0.0, scale=1.0, shades=True, max_shade=max_shade)
        if options.action == "bid":
            self.bidding = shade._replace(high=max_shade * top_value, shades=False)
        elif options.levels:
            self.bidding = shade
        else:
            self.bidding = shade._replace(low=-1.0, high=1.0, offset=1.0, scale=max_shade / 2)

    def space(self, *batch: int) -> Box | Discrete | MultiDiscrete:
        """Return the action space of one member, or of a `batch` of them."""
        if count := self.num_actions:
            return MultiDiscrete(np.full(batch, count)) if batch else Discrete(count)
        shape = (*batch, *self.shape) or (1,)
        low = np.full(shape, self.bidding.low, self._options.dtype)
        high = np.full(shape, self.bidding.high, self._options.dtype)
        if self.shape:  # The symbol's number.
            low[..., 1] = -1
            high[..., 1] = 1
        return Box(low, high, dtype=low.dtype.type)

    def check(self, actions: FloatArray, seats: Sequence[int] = ()) -> None:
        """Raise InputError for an action that is not finite, or is not one of the levels.

        Args:
            actions: (num_envs, members, *shape).
            seats: Those members' seats, for the message, unless they are 0, 1, ...
        """
        refuse_non_finite(actions, seats)
        if count := self.num_actions:
            is_valid = (actions >= 0) & (actions < count)
            if actions.dtype.kind == "f":
                is_valid &= actions == np.floor(actions)
            if not is_valid.all():
                action = _describe_first(actions, ~is_valid, seats)
                raise InputError(f"{action}, not a whole number from 0 to {count - 1}")

    def decode(
        self, actions: FloatArray, seats: Sequence[int] = ()
    ) -> tuple[FloatArray, IntArray | None]:
        """Split actions, shaped (num_envs, members, *shape), into their two parts.

        Unless they are plain, they are checked first, with `seats` as in `check`.

        Returns:
            The amounts that `bid_for` takes, and the symbols or None. Both are (num_envs, members).
        """
        options = self._options
        if self.is_plain:
            return actions, None
        self.check(actions, seats)
        if not options.levels:
            positions = np.add(actions[..., 1], 1, dtype=float) * (self._num_symbols / 2)
            symbols = np.minimum(np.maximum(positions, 0), self._num_symbols - 1)
            return actions[..., 0], symbols.astype(np.int64)  # The cast rounds down.
        levels, symbols = np.divmod(actions.astype(np.int64), self._num_symbols)
        shades = options.max_shade * levels / (options.levels - 1)
        return shades, symbols if options.messages else None

    def bids(self, amounts: FloatArray, values: FloatArray) -> FloatArray:
        """Return the bids, in money, of decoded actions. All are (num_envs, members)."""
        bids = np.empty(values.shape)
        bids[:] = amounts
        _bid_for_each(bids.ravel(), np.array(values, float, order="C").ravel(), self.bidding)
        return bids


@kernel
def _bid_for_each(amounts: FloatArray, values: FloatArray, bidding: Bidding) -> None:
    """Replace each amount by its bid."""
    for index in range(len(amounts)):
        amounts[index] = bid_for(amounts[index], values[index], bidding)


def with_symbols(amounts: FloatArray, symbols: ArrayLike, messages: int) -> FloatArray:
    """Return the continuous actions, (..., 2), that bid `amounts` and say `symbols`."""
    centres = (2 * np.asarray(symbols) + 1) / messages - 1
    return np.stack(np.broadcast_arrays(amounts, centres), axis=-1)
