"""Compiling through numba's public interface alone: no SIMD, and no code kept on disk.

numba's own cache watches only a function's own file, and would serve a kernel with an old rule.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numba
import numpy as np
from numba.extending import overload, register_jitable

from copace.envs.jit import primitives

WIDTH = 1


def kernel(function: Callable[..., Any]) -> Any:
    """Return the compiled function, or with NUMBA_DISABLE_JIT=1 the Python one."""
    if numba.config.DISABLE_JIT:
        return wraps(function)(np.errstate(all="ignore")(function))
    return numba.njit(nogil=True, error_model="numpy")(function)


def rule(function: Callable[..., Any]) -> None:
    """Let compiled code call the function."""
    register_jitable(error_model="numpy")(function)


def compile_for(function: Any, *arguments: Any) -> Callable[..., Any]:
    """Return the kernel as it is. It compiles when it is first called."""
    return function


@overload(primitives.pack, strict=False)  # Strict would want the annotations repeated.
def _pack(array: Any, first: Any) -> Any:
    if array == numba.types.none:
        return lambda array, first: None
    return lambda array, first: array[..., first]


@overload(primitives.where, strict=False)
def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return lambda condition, then, otherwise: float(then) if condition else float(otherwise)


for _function in (primitives.unpack, primitives.any_lane, primitives.ceil):
    rule(_function)
