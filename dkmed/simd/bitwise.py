"""Vectors whose lanes are unsigned integers, used as sets of bits."""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from dkmed.simd.jit import intrinsic
from dkmed.simd.vector import LANES, Lowering, Vector, define

define(operator.and_, ir.IRBuilder.and_)
define(operator.or_, ir.IRBuilder.or_)
define(operator.xor, ir.IRBuilder.xor)
define(operator.lshift, ir.IRBuilder.shl)
define(operator.rshift, ir.IRBuilder.lshr)


@intrinsic
def count_bits(_: Any, words: Any, like: Any) -> Lowering:
    """The set bits in each lane, as floats of the type that the pointer `like` points to."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0].type
        name = f"llvm.ctpop.v{LANES}i{vector.element.width}"
        count = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector]), name
        )
        floats = context.get_value_type(signature.return_type)
        return builder.sitofp(builder.call(count, args[:1]), floats)

    return Vector(like.dtype)(words, like), emit
