"""Sixteen episodes as one number, through numba's extension API.

A rule is written once, for one episode. Given floats, numba compiles it as it reads. Given views
from `pack`, every amount in it is a SIMD vector of sixteen episodes, with the same results to the
bit. So a rule never branches on an amount: it uses `where`, or asks `anywhere` to skip rare work.
Left to numba's own vectoriser, the same rules run a third slower.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model
from numpy.typing import NDArray

WIDTH = 1 if numba.config.DISABLE_JIT else 16


def padded(array: NDArray[np.float64]) -> NDArray[np.float64]:
    """A copy that starts on a cache line and repeats the last lane to fill whole packs.

    Their number is odd, or the rows of one pack would all compete for the same few cache sets.
    """
    lanes = array.shape[-1]
    shape = *array.shape[:-1], (-(-lanes // WIDTH) | 1) * WIDTH
    spare = np.empty(math.prod(shape) + 8)
    start = -spare.ctypes.data % 64 // 8
    copy = spare[start : start + math.prod(shape)].reshape(shape)
    copy[..., :lanes], copy[..., lanes:] = array, array[..., -1:]
    return copy


class _Wide(types.Type):
    """WIDTH floats or truth values. A single one stands for WIDTH copies of itself."""

    def __init__(self, scalar: Any) -> None:
        self.scalar = scalar
        super().__init__(f"{scalar}x{WIDTH}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number | types.Boolean) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.can_convert_from(context, other) else None


_FLOATS, _TRUTHS = _Wide(types.float64), _Wide(types.boolean)


def _any_wide(*operands: Any) -> bool:
    return any(isinstance(operand, _Wide) for operand in operands)


@register_model(_Wide)
class _Vector(models.PrimitiveModel):
    def __init__(self, manager: Any, wide: _Wide) -> None:
        element = manager.lookup(wide.scalar).get_value_type()
        super().__init__(manager, wide, ir.VectorType(element, WIDTH))


@lower_cast(types.Number, _Wide)
@lower_cast(types.Boolean, _Wide)
def _repeat(context: Any, builder: Any, source: Any, wide: _Wide, value: Any) -> Any:
    single = context.cast(builder, value, source, wide.scalar)
    vector = ir.Constant(context.get_value_type(wide), None)
    for lane in range(WIDTH):
        vector = builder.insert_element(vector, single, ir.IntType(32)(lane))
    return vector


def pack(array: Any, first: int) -> Any:
    """`array[..., first]`, but in compiled code each entry holds WIDTH lanes. None stays None."""
    return None if array is None else array[..., first]


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane."""
    return then if condition else otherwise


def any_lane(condition: Any) -> bool:
    """Whether the condition holds in any lane."""
    return bool(condition)


def ceil(number: float) -> float:
    return np.ceil(number)


def compiles(function: Callable[..., Any]) -> Callable[[Callable[..., Any]], None]:
    """Decorates what gives `function` its signature and its code, for given types."""

    def register(specialise: Callable[..., Any]) -> None:
        class Typing(AbstractTemplate):
            key = function

            def generic(self, given: Any, named: Any) -> Any:
                return specialise(*given)[0]

        infer_global(function, types.Function(Typing))

        @lower_builtin(function, types.VarArg(types.Any))
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return specialise(*signature.args)[1](context, builder, signature, arguments)

    return register


@compiles(pack)
def _pack(array: Any, first: Any) -> Any:
    if array == types.none:
        return array(array, types.intp), lambda context, *_: context.get_dummy_value()
    array = getattr(array, "type", array)  # One that might have been None, but is not.
    packs = types.Array(_FLOATS, array.ndim - 1, "A", aligned=False)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(packs)(context, builder)
        context.populate_array(
            view,
            data=builder.bitcast(builder.gep(whole.data, [arguments[1]]), view.data.type),
            shape=cgutils.unpack_tuple(builder, whole.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, whole.strides)[:-1],
            itemsize=8 * WIDTH,
            meminfo=None,
        )
        return view._getvalue()

    return (packs(array, types.intp) if array.layout == "C" else None), emit


def _emitter(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, operands: emit(builder, *operands)


@compiles(where)
def _where(*operands: Any) -> Any:
    truths, floats = (_TRUTHS, _FLOATS) if _any_wide(*operands) else (types.boolean, types.float64)
    return floats(truths, floats, floats), _emitter(ir.IRBuilder.select)


@compiles(any_lane)
def _anywhere(condition: Any) -> Any:
    bits = ir.IntType(WIDTH if _any_wide(condition) else 1)
    return types.boolean(condition), _emitter(
        lambda builder, truths: builder.icmp_unsigned("!=", builder.bitcast(truths, bits), bits(0))
    )


@compiles(ceil)
def _ceil(number: Any) -> Any:
    def emit(builder: Any, floats: Any) -> Any:
        name = f"llvm.ceil.v{WIDTH}f64" if _any_wide(number) else "llvm.ceil.f64"
        kind = ir.FunctionType(floats.type, [floats.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [floats])

    return number(number), _emitter(emit)


def _define(name: str, operand: _Wide, result: _Wide, emit: Callable[..., Any]) -> None:
    """Make a binary operator work lane by lane when either side is wide."""

    @infer_global(getattr(operator, name))
    class Typing(AbstractTemplate):
        def generic(self, given: Any, named: Any) -> Any:
            return result(operand, operand) if _any_wide(*given) else None

    lower_builtin(getattr(operator, name), operand, operand)(_emitter(emit))


def _compare(symbol: str) -> Callable[..., Any]:
    return lambda builder, first, second: builder.fcmp_ordered(symbol, first, second)


for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(_name, _FLOATS, _FLOATS, getattr(ir.IRBuilder, _code))
    _define(f"i{_name}", _FLOATS, _FLOATS, getattr(ir.IRBuilder, _code))
for _name, _code in (("lt", "<"), ("le", "<="), ("eq", "=="), ("ge", ">="), ("gt", ">")):
    _define(_name, _FLOATS, _TRUTHS, _compare(_code))
_define("and_", _TRUTHS, _TRUTHS, ir.IRBuilder.and_)
