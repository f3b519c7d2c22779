"""A SIMD row type for numba kernels.

numba does not vectorise a short loop over the columns of a gathered row. With an explicit LLVM
vector, a row of 8 or 16 floats is one or two registers. The lane count is the length of a tuple
argument, which makes it part of a kernel's type, and so of its cache key.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model


class Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _row_pointer(
    context: Any, builder: Any, signature: Any, arguments: Any, lanes: Lanes
) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    first = builder.gep(data, [builder.mul(row, row.type(lanes.count))])
    return builder.bitcast(first, context.get_value_type(lanes).as_pointer())


def _broadcast(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> ir.Value:
    if isinstance(given, Lanes):
        return value
    vector = context.get_value_type(lanes)
    scalar = context.cast(builder, value, given, lanes.dtype)
    first = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes.count)(None))


@intrinsic
def load(_: Any, array: Any, row: Any, count: Any) -> Any:
    """A row of a C-ordered array that has exactly `len(count)` columns."""
    lanes = Lanes(array.dtype, len(count))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments, lanes), align=4)

    return lanes(array, row, count), generate


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _row_pointer(context, builder, signature, arguments, value)
        builder.store(arguments[2], pointer, align=4)

    return types.void(array, row, value), generate


@intrinsic
def zeros(_: Any, array: Any, count: Any) -> Any:
    lanes = Lanes(array.dtype, len(count))
    return lanes(array, count), lambda context, *_: context.get_value_type(lanes)(None)


@intrinsic
def prefetch(_: Any, array: Any, row: Any, count: Any) -> Any:
    lanes = Lanes(array.dtype, len(count))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _row_pointer(context, builder, signature, arguments, lanes)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        read, keep, data = word(0), word(2), word(1)  # 2: into the second-level cache
        builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t), read, keep, data])

    return types.void(array, row, count), generate


def _define(symbols: tuple[Callable[..., Any], ...], instruction: str) -> None:
    """Arithmetic with lanes on the left, and lanes or a scalar on the right."""

    @intrinsic
    def combine(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            other = _broadcast(context, builder, arguments[1], right, left)
            return getattr(builder, instruction)(arguments[0], other, flags=["contract"])

        return left(left, right), generate

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants matching signatures
        return (lambda left, right: combine(left, right)) if isinstance(left, Lanes) else None

    for symbol in symbols:
        overload(symbol)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub,), "fsub")
_define((operator.mul,), "fmul")
