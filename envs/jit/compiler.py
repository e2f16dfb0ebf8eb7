"""All that kernels and rules are written with, and the choice of a backend for them.

A *pack* is WIDTH episodes that compiled code plays as one, each in a lane of a SIMD vector. Arrays
that are packed have the episodes as their last axis.

With NUMBA_DISABLE_JIT=1 everything runs as plain Python, for a debugger. COPACE_SIMD=0 chooses the
plain backend, and COPACE_SIMD=1 tries the SIMD backend on versions that it was not tested with.
"""

import math
import os
import warnings
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np

from copace.envs.arrays import FloatArray
from copace.envs.jit.primitives import any_lane, ceil, pack, unpack, where

__all__ = [
    "WIDTH", "any_lane", "ceil", "clip", "compile_for", "kernel", "maximum", "minimum", "pack",
    "padded", "rule", "unpack", "where",
]  # fmt: skip

_Function = TypeVar("_Function", bound=Callable[..., Any])
# The first and the last minor version whose private parts the SIMD backend is tested with.
_TESTED = {numba: ((0, 62), (0, 68)), llvmlite: ((0, 45), (0, 50))}
_CACHE_LINE = 64  # bytes


def _check_versions() -> None:
    for library, (oldest, newest) in _TESTED.items():
        major, minor = library.__version__.split(".")[:2]
        if not oldest <= (int(major), int(minor)) <= newest:
            raise ImportError(f"it is not tested with {library.__name__} {library.__version__}")


def _load_backend() -> ModuleType:
    choice = os.environ.get("COPACE_SIMD")
    if choice != "0" and not numba.config.DISABLE_JIT:
        try:
            if choice != "1":
                _check_versions()
            return import_module("copace.envs.jit.simd_backend")
        except Exception as error:  # Whatever a changed private module raises.
            major, minor = _TESTED[numba][1]
            warnings.warn(
                f"copace cannot use its SIMD backend ({error}). Results are the same, but it is "
                f"several times slower, and compiles in every process. For full speed, upgrade "
                f"copace or install 'numba=={major}.{minor}.*'.",
                RuntimeWarning,
                stacklevel=2,
            )
    return import_module("copace.envs.jit.plain_backend")


backend = _load_backend()
WIDTH: int = backend.WIDTH


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It releases the GIL."""
    return cast(_Function, backend.kernel(function))


def rule(function: _Function) -> _Function:
    """Let kernels and other rules call a function. Called from Python, it stays Python."""
    backend.rule(function)
    return function


def compile_for(function: Any, *arguments: Any) -> Callable[..., Any]:
    """Return a kernel for arguments of exactly these types, which skips numba's slow type check."""
    return backend.compile_for(function, *arguments)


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


@rule
def maximum(first: float, second: float) -> float:
    """Return the larger float, in one instruction. If either is NaN, return `second`."""
    return where(first > second, first, second)


@rule
def minimum(first: float, second: float) -> float:
    """Return the smaller float, in one instruction. If either is NaN, return `second`."""
    return where(first < second, first, second)


@rule
def clip(number: float, low: float, high: float) -> float:
    """Return the nearest float to `number` from `low` to `high`."""
    return minimum(maximum(number, low), high)
