"""The decorators that compile kernels and rules, and the choice of a backend for them.

With NUMBA_DISABLE_JIT=1 everything runs as plain Python, for a debugger. COPACE_SIMD=0 chooses the
plain backend, and COPACE_SIMD=1 tries the SIMD backend on versions that it was not tested with.
"""

import os
import warnings
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar, cast

import llvmlite
import numba

from copace.envs.jit.primitives import where

_Function = TypeVar("_Function", bound=Callable[..., Any])
# The first and the last minor version whose private parts the SIMD backend is tested with.
_TESTED = {numba: ((0, 62), (0, 68)), llvmlite: ((0, 45), (0, 50))}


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
