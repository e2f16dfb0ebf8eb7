"""Agents' names and actions: their space, their checks, and the bids they stand for."""

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from copace.envs.arrays import Floats
from copace.envs.core.compiled import clip, kernel
from copace.envs.core.options import Options
from copace.envs.errors import InputError


def agent_name(member: int) -> str:
    return f"bidder_{member}"


def action_box(options: Options, top_value: float, size: int = 1) -> Box:
    low, high = (-1.0, 1.0) if options.action == "shade" else (0.0, top_value)
    return Box(low, high, (size,), np.dtype(options.dtype).type)


def as_actions(actions: ArrayLike, shape: tuple[int, ...], owner: str = "actions") -> Floats:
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


def refuse_non_finite(actions: Floats, first_member: int = 0) -> None:
    """`actions` is (copies, members)."""
    for copy, member in np.argwhere(~np.isfinite(actions))[:1]:
        where = f" in copy {copy}" if len(actions) > 1 else ""
        agent = agent_name(first_member + member)
        raise InputError(f"the action of {agent}{where} is {actions[copy, member]}, not finite")


@kernel
def place_bids(
    actions: Floats, values: Floats, shade: bool, top_value: float, bids: Floats
) -> None:
    """Turn actions into bids, clipping them to their range. All arrays are (members, lanes)."""
    for member in range(len(bids)):
        for lane in range(actions.shape[1]):
            action = actions[member, lane]
            shaded = values[member, lane] * ((clip(action, -1.0, 1.0) + 1) / 2)
            bids[member, lane] = shaded if shade else clip(action, 0.0, top_value)
