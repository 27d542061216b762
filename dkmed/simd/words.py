"""Vectors of 32-bit words, the counts of their bits, and casts between kinds of vector."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from dkmed.simd.jit import intrinsic
from dkmed.simd.vector import LANES, Lowering, Vector, broadcast

WORDS_A_TALLY = 31  # each adds up to 8 to a byte
_BYTES = ir.VectorType(ir.IntType(8), 4 * LANES)


@intrinsic
def tally_shared(_: Any, tally: Any, a: Any, b: Any) -> Lowering:
    """Add to each byte of the tally how many bits a and b share in that byte.

    Most CPUs count the bits of bytes far faster than those of words.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape, name = ir.FunctionType(_BYTES, [_BYTES]), f"llvm.ctpop.v{_BYTES.count}i8"
        count = cgutils.get_or_insert_function(builder.module, shape, name)
        counts = builder.call(count, [builder.bitcast(builder.and_(*args[1:]), _BYTES)])
        return builder.bitcast(builder.add(builder.bitcast(args[0], _BYTES), counts), args[0].type)

    return tally(tally, tally, tally), emit


@intrinsic
def add_whole(_: Any, a: Any, b: Any) -> Lowering:
    """The sum of two vectors of integers, which wraps around."""
    return a(a, a), lambda context, builder, _, args: builder.add(*args)


@intrinsic
def sum_of_bytes(_: Any, words: Any) -> Lowering:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (sums,) = args
        for shift, mask in ((8, 0x00FF00FF), (16, 0x0000FFFF)):
            by, kept = (ir.Constant(sums.type, [value] * LANES) for value in (shift, mask))
            sums = builder.add(builder.and_(sums, kept), builder.and_(builder.lshr(sums, by), kept))
        return sums

    return words(words), emit


@intrinsic
def cast_like(_: Any, like: Any, vector: Any) -> Lowering:
    """Integers or float64 as the floats that `like` points to."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cast = builder.fptrunc
        if vector.element in types.integer_domain:
            cast = builder.sitofp if vector.element.signed else builder.uitofp
        return cast(args[1], context.get_value_type(signature.return_type))

    return Vector(like.dtype)(like, vector), emit


@intrinsic
def room_at(_: Any, pointer: Any, offset: Any, like: Any) -> Lowering:
    """The memory from pointer[offset] on, as items of the type of the number `like`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.gep(args[0], [args[1]])
        return builder.bitcast(start, context.get_value_type(signature.return_type))

    return types.CPointer(like)(pointer, types.int64, like), emit


@intrinsic
def tagged(_: Any, floats: Any, mask: Any, tag: Any) -> Lowering:
    """Finite float32, with the tag in place of those of their bits that the mask has."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask, tag = (broadcast(builder, builder.trunc(arg, ir.IntType(32))) for arg in args[1:])
        kept = builder.and_(builder.bitcast(args[0], mask.type), builder.not_(mask))
        return builder.bitcast(builder.or_(kept, tag), args[0].type)

    return floats(floats, types.int64, types.int64), emit


@intrinsic
def publish(_: Any) -> Lowering:
    """No read or write moves past this, so one thread can tell another that some are done."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.fence("acq_rel")

    return types.none(), emit
