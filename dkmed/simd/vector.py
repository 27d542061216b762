"""An explicit vector type for Numba.

Lanes always run across rows, so each distance is summed feature by feature in one order, whatever
the CPU's own vector width. That is what keeps the bits the same on every machine.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from dkmed.simd.jit import intrinsic, named

LANES = 16
_INT32 = ir.IntType(32)

# What an intrinsic returns to Numba: its signature, and the function that emits its code.
Lowering = tuple[Any, Callable[..., Any]]


class Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"Vector({element})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


_MASK = Vector(types.boolean)


def _address(context: Any, builder: Any, container: Any, value: Any, offset: Any) -> Any:
    if isinstance(container, types.Array):
        value = context.make_array(container)(context, builder, value).data
    vector = context.get_value_type(Vector(container.dtype))
    return builder.bitcast(builder.gep(value, [offset]), vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Lowering:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, *args)
        return builder.load(address, align=4, typ=context.get_value_type(signature.return_type))

    return Vector(array.dtype)(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Lowering:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)

    return types.none(array, types.intp, Vector(array.dtype)), emit


@intrinsic
def row_starts(_: Any, ids: Any, count: Any, width: Any) -> Lowering:
    """Where each lane's row starts in a flat matrix. Lanes past `count` repeat the last row."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        last, starts = builder.sub(args[1], args[1].type(1)), []
        for lane in map(args[1].type, range(LANES)):
            at = builder.select(builder.icmp_signed("<", lane, last), lane, last)
            starts.append(builder.mul(builder.load(builder.gep(args[0], [at])), args[2]))
        return context.make_tuple(builder, signature.return_type, starts)

    return types.UniTuple(types.int64, LANES)(ids, types.int64, types.int64), emit


@intrinsic
def gather(_: Any, pointer: Any, starts: Any, column: Any) -> Lowering:
    """One column of the rows at `row_starts`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)(None)
        for lane in range(LANES):
            row = builder.gep(args[0], [builder.extract_value(args[1], lane)])
            value = builder.load(builder.gep(row, [args[2]]))
            vector = builder.insert_element(vector, value, _INT32(lane))
        return vector

    return Vector(pointer.dtype)(pointer, starts, types.int64), emit


def broadcast(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(ir.VectorType(scalar.type, LANES)(None), scalar, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, LANES)(None))


@intrinsic
def splat(_: Any, scalar: Any) -> Lowering:
    return Vector(scalar)(scalar), lambda context, builder, _, args: broadcast(builder, args[0])


@intrinsic
def splat_like(_: Any, like: Any, scalar: Any) -> Lowering:
    """The scalar in every lane, cast to the element type of a vector, array or pointer."""
    element = like.element if isinstance(like, Vector) else like.dtype

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return broadcast(builder, context.cast(builder, args[1], scalar, element))

    return Vector(element)(like, scalar), emit


@intrinsic
def widen(_: Any, value: Any) -> Lowering:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if value.element == types.float64:
            return args[0]
        return builder.fpext(args[0], ir.VectorType(ir.DoubleType(), LANES))

    return Vector(types.float64)(value), emit


@intrinsic
def like(_: Any, array: Any, value: Any) -> Lowering:
    """A vector of float64, rounded to the array's type."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if array.dtype == types.float64:
            return args[1]
        return builder.fptrunc(args[1], ir.VectorType(ir.FloatType(), LANES))

    return Vector(array.dtype)(array, value), emit


@intrinsic
def select(_: Any, mask: Any, then: Any, otherwise: Any) -> Lowering:
    return then(_MASK, then, then), lambda context, builder, _, args: builder.select(*args)


@intrinsic
def lane_bits(_: Any, mask: Any) -> Lowering:
    """An integer whose bit i is lane i of the mask."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(_MASK), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Lowering:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), emit


@intrinsic
def highest_bit(_: Any, bits: Any) -> Lowering:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sub(args[0].type(63), builder.ctlz(args[0], ir.IntType(1)(0)))

    return types.int64(types.int64), emit


@intrinsic
def least_lane(_: Any, a: Any) -> Lowering:
    """Of a vector with no NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (vector,), size = args, LANES
        while size := size // 2:
            picks = (ir.VectorType(_INT32, size)(list(range(lo, lo + size))) for lo in (0, size))
            low, high = [builder.shuffle_vector(vector, vector, pick) for pick in picks]
            vector = builder.select(builder.fcmp_ordered("<", low, high), low, high)
        return builder.extract_element(vector, _INT32(0))

    return a.element(a), emit


def call_llvm(builder: Any, name: str, args: Any) -> Any:
    vector = args[0].type
    width = 32 if isinstance(vector.element, ir.FloatType) else 64
    shape = ir.FunctionType(vector, [vector] * len(args))
    function = cgutils.get_or_insert_function(builder.module, shape, f"{name}.v{LANES}f{width}")
    return builder.call(function, args)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Lowering:
    """a·b + c with one rounding, which is done in software where the CPU cannot."""
    return a(a, a, a), lambda context, builder, _, args: call_llvm(builder, "llvm.fma", args)


@intrinsic
def sqrt(_: Any, a: Any) -> Lowering:
    return a(a), lambda context, builder, _, args: call_llvm(builder, "llvm.sqrt", args)


@intrinsic
def absolute(_: Any, a: Any) -> Lowering:
    return a(a), lambda context, builder, _, args: call_llvm(builder, "llvm.fabs", args)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Lowering:
    """The lesser in each lane; b where either is NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return a(a, a), emit


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Lowering:
    """The greater in each lane; b where either is NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return a(a, a), emit


def define(symbol: Any, build: Callable[[Any, Any, Any], Any], gives_mask: bool = False) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Lowering:
        result = _MASK if gives_mask else a
        return result(a, a), lambda context, builder, _, args: build(builder, *args)

    @overload(symbol, strict=False, jit_options={"forceinline": True})
    def on_vectors(a: Any, b: Any) -> Any:
        name = f"vector_{symbol.__name__}"
        return named(name, lambda a, b: apply(a, b)) if isinstance(a, Vector) else None


define(operator.add, ir.IRBuilder.fadd)
define(operator.sub, ir.IRBuilder.fsub)
define(operator.mul, ir.IRBuilder.fmul)
define(operator.truediv, ir.IRBuilder.fdiv)
define(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), gives_mask=True)
define(operator.le, lambda builder, a, b: builder.fcmp_ordered("<=", a, b), gives_mask=True)
