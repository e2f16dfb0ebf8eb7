"""Packs: WIDTH episodes that compiled code plays as one, each in a lane of a SIMD vector.

Arrays that are packed have the episodes as their last axis.
"""

import math

import numpy as np

from copace.envs.arrays import FloatArray
from copace.envs.jit.compiler import backend
from copace.envs.jit.primitives import any_lane, ceil, pack, unpack, where

__all__ = ["WIDTH", "any_lane", "ceil", "pack", "padded", "unpack", "where"]

WIDTH: int = backend.WIDTH
_CACHE_LINE = 64  # bytes


def padded(array: FloatArray) -> FloatArray:
    """Return a copy that starts on a cache line and repeats the last lane to fill whole packs.

    The number of packs is odd, or the rows of one pack would compete for the same cache sets.
    """
    lanes = array.shape[-1]
    packs = math.ceil(lanes / WIDTH) | 1
    shape = (*array.shape[:-1], packs * WIDTH)
    buffer = np.empty(math.prod(shape) + _CACHE_LINE // 8)
    start = -buffer.ctypes.data % _CACHE_LINE // 8
    copy = buffer[start : start + math.prod(shape)].reshape(shape)
    copy[..., :lanes] = array
    copy[..., lanes:] = array[..., -1:]
    return copy
