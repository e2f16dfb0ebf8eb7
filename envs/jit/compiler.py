"""How rules are compiled. With NUMBA_DISABLE_JIT=1 they run as plain Python, for a debugger."""

import contextlib
import gc
from collections.abc import Callable, Iterator
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

from copace.envs.jit.code_cache import CodeCache
from copace.envs.jit.simd import compiles, where

_Function = TypeVar("_Function", bound=Callable[..., Any])
# No fast-math, so results are the same to the bit with and without SIMD. Without reference
# counting (_nrt), taking a row of an array is free inside a hot loop.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """Compiling makes millions of objects, and looking for garbage among them adds a third."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It may allocate nothing, and checks no index."""
    if numba.config.DISABLE_JIT:
        return cast(_Function, wraps(function)(np.errstate(all="ignore")(function)))
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    compiled.compile = _without_collecting()(compiled.compile)
    with contextlib.suppress(RuntimeError):  # Neither the install nor a cache folder is writable.
        compiled._cache = CodeCache(function)
    return cast(_Function, compiled)


class _Fragment(JITCodeLibrary):
    """Code that is only ever inlined. Optimising it on its own would double the time to compile."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def rule(function: _Function) -> _Function:
    """A function that kernels inline, for one episode or a pack of them (see packs.py).

    Called from Python, it stays Python. A branch on `argument is None` is compiled only for
    arguments that take it, which is how a part that a market lacks costs nothing.
    """

    @cache
    def compiled(*types: Any) -> Any:
        flags, context = compiler.Flags(), cpu_target.target_context
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.forceinline = True
        flags.nrt, flags.error_model = False, "numpy"
        library = _Fragment(context.codegen(), function.__name__)
        return compiler.compile_extra(
            cpu_target.typing_context, context, function, types, None, flags, {}, library
        )

    @compiles(function)
    def specialise(*types: Any) -> Any:
        result = compiled(*map(numba.types.unliteral, types))

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            context.add_linking_libs([result.library])
            return context.call_internal(builder, result.fndesc, signature, arguments)

        return result.signature, emit

    return function


def compile_for(function: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel for arguments of exactly these types. Calls skip numba's costly check of them."""
    if numba.config.DISABLE_JIT:
        return function
    return function.compile(tuple(map(numba.typeof, arguments)))


@rule
def maximum(first: float, second: float) -> float:
    """`max` without its NaN handling: one SIMD instruction."""
    return where(first > second, first, second)


@rule
def minimum(first: float, second: float) -> float:
    return where(first < second, first, second)


@rule
def clip(number: float, low: float, high: float) -> float:
    return minimum(maximum(number, low), high)
