"""numba types for sixteen episodes' floats or conditions, and the LLVM code of their operations.

Left to numba's own vectoriser, the same rules run a third slower.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

from copace.envs.jit import primitives

WIDTH = 16
_INT32 = ir.IntType(32)
# What a function compiles to for some argument types: its signature, and what emits its code.
Implementation = tuple[Any, Callable[..., Any]]


class _Packed(types.Type):
    """WIDTH floats or conditions. A single one stands for WIDTH copies of itself."""

    def __init__(self, scalar: Any) -> None:
        self.scalar = scalar
        super().__init__(f"{scalar}x{WIDTH}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number | types.Boolean) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.can_convert_from(context, other) else None


_FLOATS = _Packed(types.float64)
_CONDITIONS = _Packed(types.boolean)


def _any_packed(*operands: Any) -> bool:
    return any(isinstance(operand, _Packed) for operand in operands)


@register_model(_Packed)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, packed: _Packed) -> None:
        element = manager.lookup(packed.scalar).get_value_type()
        super().__init__(manager, packed, ir.VectorType(element, WIDTH))


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT32, len(lanes))(lanes))


@lower_cast(types.Number, _Packed)
@lower_cast(types.Boolean, _Packed)
def _broadcast(context: Any, builder: Any, source: Any, packed: _Packed, value: Any) -> Any:
    zeros = ir.Constant(context.get_value_type(packed), None)
    scalar = context.cast(builder, value, source, packed.scalar)
    vector = builder.insert_element(zeros, scalar, _INT32(0))
    return builder.shuffle_vector(vector, zeros, ir.VectorType(_INT32, WIDTH)(None))


def _from_operands(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Adapt `emit(builder, *operands)` to the arguments that numba gives a lowering function."""
    return lambda context, builder, signature, operands: emit(builder, *operands)


def _llvm_function(name: str) -> Callable[..., Any]:
    """Return what emits a call of LLVM's function of one float or one vector of them."""

    def emit(builder: Any, floats: Any) -> Any:
        suffix = f"v{WIDTH}f64" if isinstance(floats.type, ir.VectorType) else "f64"
        kind = ir.FunctionType(floats.type, [floats.type])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
        return builder.call(function, [floats])

    return emit


def _pack(array: Any, first: Any) -> Implementation:
    if array == types.none:
        return array(array, types.intp), lambda context, *_: context.get_dummy_value()
    array = getattr(array, "type", array)  # An optional array that is known not to be None.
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


def _unpack(values: Any, rows: Any, column: Any) -> Implementation:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = context.get_value_type(rows.dtype)
        vectors = cgutils.unpack_tuple(builder, arguments[0])
        if rows.dtype == types.float32:
            vectors = [builder.fptrunc(vector, ir.VectorType(element, WIDTH)) for vector in vectors]
        left = _shuffle(builder, vectors[0], vectors[1], list(range(2 * WIDTH)))
        right = _shuffle(builder, vectors[2], vectors[3], list(range(2 * WIDTH)))
        by_lane = [lane + WIDTH * offset for lane in range(WIDTH) for offset in range(4)]
        transposed = cgutils.alloca_once_value(builder, _shuffle(builder, left, right, by_lane))

        target = context.make_array(rows)(context, builder, arguments[1])
        count = builder.extract_value(target.shape, 0)
        count = builder.select(
            builder.icmp_signed("<", count, count.type(WIDTH)), count, count.type(WIDTH)
        )
        stride = builder.extract_value(target.strides, 0)
        row_pointer = ir.VectorType(element, 4).as_pointer()
        source = builder.bitcast(transposed, row_pointer)
        start = builder.bitcast(builder.gep(target.data, [arguments[2]]), cgutils.voidptr_t)
        with cgutils.for_range(builder, count) as loop:
            row = builder.load(builder.gep(source, [loop.index]), align=4)
            address = builder.gep(start, [builder.mul(loop.index, stride)])
            builder.store(row, builder.bitcast(address, row_pointer), align=4)
        return context.get_dummy_value()

    return types.none(types.UniTuple(_FLOATS, 4), rows, types.intp), emit


def _where(*operands: Any) -> Implementation:
    if _any_packed(*operands):
        signature = _FLOATS(_CONDITIONS, _FLOATS, _FLOATS)
    else:
        signature = types.float64(types.boolean, types.float64, types.float64)
    return signature, _from_operands(ir.IRBuilder.select)


def _any_lane(condition: Any) -> Implementation:
    bits = ir.IntType(WIDTH if _any_packed(condition) else 1)

    def emit(builder: Any, conditions: Any) -> Any:
        return builder.icmp_unsigned("!=", builder.bitcast(conditions, bits), bits(0))

    return types.boolean(condition), _from_operands(emit)


def _ceil(number: Any) -> Implementation:
    return number(number), _from_operands(_llvm_function("ceil"))


PRIMITIVES: dict[Callable[..., Any], Callable[..., Implementation]] = {
    primitives.pack: _pack,
    primitives.unpack: _unpack,
    primitives.where: _where,
    primitives.any_lane: _any_lane,
    primitives.ceil: _ceil,
}


def _define(function: Any, signature: Any, emit: Callable[..., Any]) -> None:
    """Make an operator or a built-in function work lane by lane when any operand is packed."""

    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, operands: Any, keywords: Any) -> Any:
            fits = _any_packed(*operands) and len(operands) == len(signature.args)
            return signature if fits else None

    lower_builtin(function, *signature.args)(_from_operands(emit))


def _comparison(symbol: str) -> Callable[..., Any]:
    # As in Python, NaN is unequal to everything, and fails every other comparison.
    compare = ir.IRBuilder.fcmp_unordered if symbol == "!=" else ir.IRBuilder.fcmp_ordered
    return lambda builder, first, second: compare(builder, symbol, first, second)


def _second_if(symbol: str) -> Callable[..., Any]:
    compare = _comparison(symbol)
    return lambda builder, first, second: builder.select(
        compare(builder, second, first), second, first
    )


_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "ge": ">=", "gt": ">"}
for _name, _instruction in _ARITHMETIC.items():
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_operator, _FLOATS(_FLOATS, _FLOATS), getattr(ir.IRBuilder, _instruction))
for _name, _symbol in _COMPARISONS.items():
    _define(getattr(operator, _name), _CONDITIONS(_FLOATS, _FLOATS), _comparison(_symbol))
for _operator in (operator.and_, operator.iand):
    _define(_operator, _CONDITIONS(_CONDITIONS, _CONDITIONS), ir.IRBuilder.and_)
for _operator in (operator.or_, operator.ior):
    _define(_operator, _CONDITIONS(_CONDITIONS, _CONDITIONS), ir.IRBuilder.or_)
_define(operator.invert, _CONDITIONS(_CONDITIONS), ir.IRBuilder.not_)
_define(operator.neg, _FLOATS(_FLOATS), ir.IRBuilder.fneg)
_define(abs, _FLOATS(_FLOATS), _llvm_function("fabs"))
_define(max, _FLOATS(_FLOATS, _FLOATS), _second_if(">"))
_define(min, _FLOATS(_FLOATS, _FLOATS), _second_if("<"))


@infer_global(bool)
class _NoBranching(AbstractTemplate):
    def generic(self, operands: Any, keywords: Any) -> None:
        if _any_packed(*operands):
            raise TypingError(
                "a rule cannot branch on a packed value: use where(), or if any_lane(). "
                "copace/envs/jit/__init__.py lists what a rule may do"
            )
