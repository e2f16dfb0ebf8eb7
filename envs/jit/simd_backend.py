"""Compiling with SIMD, inlined rules and a cache on disk. This uses numba's private modules."""

import contextlib
import gc
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numba
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from copace.envs.jit.code_cache import CodeCache
from copace.envs.jit.vector_types import PRIMITIVES, WIDTH, Implementation

__all__ = ["WIDTH", "compile_for", "kernel", "rule"]

# No fast-math, so results are the same to the bit with and without SIMD. Without reference
# counting (_nrt), taking a row of an array is free inside a hot loop.
_KERNEL_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# The passes that a rule needs. numba's others are for closures, `with` and array expressions.
_RULE_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.RewriteSemanticConstants,
    untyped_passes.DeadBranchPrune,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of objects, and looking for garbage among them adds a third."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _KernelLibrary(JITCodeLibrary):
    """Code that is optimised once. numba's earlier passes prune reference counts: we have none."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        manager, builder = self._codegen._module_pass_manager()
        manager.run(self._final_module, builder)


class _InlinedLibrary(_KernelLibrary):
    """Code that is only ever inlined. Optimising it on its own would double the time to compile."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Return the compiled function, whose code is kept on disk."""
    compiled = numba.njit(pipeline_class=_KernelCompiler, **_KERNEL_OPTIONS)(function)
    compiled.compile = _without_garbage_collection()(compiled.compile)
    with contextlib.suppress(RuntimeError):  # Neither the install nor a cache folder is writable.
        compiled._cache = CodeCache(function)
    return compiled


def compile_for(function: Any, *arguments: Any) -> Callable[..., Any]:
    """Return a kernel's entry point for arguments of exactly these types."""
    return function.compile(tuple(map(numba.typeof, arguments)))


class _RuleCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = PassManager("rule")
        for compiler_pass in _RULE_PASSES:
            manager.add_pass(compiler_pass)
        manager.finalize()
        return [manager]


def rule(function: Callable[..., Any]) -> None:
    """Let compiled code call the function, and inline it there."""

    @cache
    def compile_rule(*types: Any) -> Any:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.forceinline = True
        flags.nrt = False
        flags.error_model = "numpy"
        context = cpu_target.target_context
        library = _InlinedLibrary(context.codegen(), function.__name__)
        pipeline = _RuleCompiler(
            cpu_target.typing_context, context, library, types, None, flags, {}
        )
        return pipeline.compile_extra(function)

    def implement(*types: Any) -> Implementation:
        result = compile_rule(*map(numba.types.unliteral, types))

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            context.add_linking_libs([result.library])
            return context.call_internal(builder, result.fndesc, signature, arguments)

        return result.signature, emit

    _register(function, implement)


def _register(function: Callable[..., Any], implement: Callable[..., Implementation]) -> None:
    """Tell numba that `implement(*argument_types)` gives the function's signature and code."""

    class Typing(AbstractTemplate):
        key = function

        def generic(self, types: Any, keywords: Any) -> Any:
            return implement(*types)[0]

    infer_global(function, numba.types.Function(Typing))

    @lower_builtin(function, numba.types.VarArg(numba.types.Any))
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return implement(*signature.args)[1](context, builder, signature, arguments)


# Last, so that a failure above leaves these functions to the plain backend.
for _function, _implement in PRIMITIVES.items():
    _register(_function, _implement)
