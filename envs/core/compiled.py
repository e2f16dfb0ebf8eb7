"""How rules are compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from copace.envs.core.packs import where

_Function = TypeVar("_Function", bound=Callable[..., Any])


@cache
def _kernel_sources(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(
        b"".join(text for text in sources if re.search(rb"@kernel|@rule|numba", text))
    ).hexdigest()[:8]


def kernel(function: _Function, inline: bool = False) -> _Function:
    """Compile a function that allocates nothing, and cache it on disk where that is possible.

    There is no fast-math, so results are the same to the bit with and without SIMD.
    """
    # numba watches only a function's own file, so after an edit to a rule it would go on using
    # the old one inside cached callers. Its cache is filed by name: put the sources in the name.
    folders = (Path(__file__).parent, Path(function.__code__.co_filename).parent)
    function.__qualname__ += "_" + "".join(map(_kernel_sources, folders))
    # Without reference counting (_nrt), taking a row of an array is free inside a hot loop.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
    options["forceinline"] = inline
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        return cast(_Function, numba.njit(**options)(function))


def rule(function: _Function) -> _Function:
    """A kernel for one episode, or for a pack of them (see packs.py). It is always inlined."""
    return kernel(function, inline=True)


def compile_for(function: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel for arguments of exactly these types. Calls skip numba's costly check of them."""
    return function.compile(tuple(map(numba.typeof, arguments)))


@rule
def larger(first: float, second: float) -> float:
    """`max` without its NaN handling: one SIMD instruction."""
    return where(first > second, first, second)


@rule
def smaller(first: float, second: float) -> float:
    return where(first < second, first, second)


@rule
def clip(number: float, low: float, high: float) -> float:
    return smaller(larger(number, low), high)
