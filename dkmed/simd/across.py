"""Turn LANES runs of memory into vectors whose lanes run across them, eight items at a time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from dkmed.simd.jit import intrinsic
from dkmed.simd.vector import LANES, Lowering, Vector, call_llvm

RUN = 8
_INT32 = ir.IntType(32)
# Within runs: single items, then twos, then fours change places. Each is one instruction of AVX.
_STEPS = (
    (1, (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)),
    (2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)),
    (4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
)
_OUTCOME = (0, 2, 1, 3, 4, 6, 5, 7)  # where those steps leave each column


def shuffled(builder: Any, a: Any, b: Any, picks: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_INT32, len(picks))(list(picks)))


def runs_at(builder: Any, items: Any, starts: Any, offset: Any, item: Any) -> list[Any]:
    """For each lane, the run that lies so far past its start."""
    run, items = ir.VectorType(item, RUN), builder.gep(items, [offset])
    places = (builder.gep(items, [builder.extract_value(starts, lane)]) for lane in range(LANES))
    return [builder.load(builder.bitcast(at, run.as_pointer()), align=4, typ=run) for at in places]


def columns_of(builder: Any, runs: list[Any]) -> list[Any]:
    """RUN vectors of LANES, from LANES vectors of RUN."""
    halves = [runs[:RUN], runs[RUN:]]
    for half in halves:
        for apart, low, high in _STEPS:
            for i in (i for i in range(RUN) if not i & apart):
                a, b = half[i], half[i + apart]
                half[i], half[i + apart] = (shuffled(builder, a, b, p) for p in (low, high))
    return [shuffled(builder, halves[0][i], halves[1][i], range(LANES)) for i in _OUTCOME]


@intrinsic
def lay_columns(_: Any, rows: Any, starts: Any, width: Any, out: Any, offset: Any) -> Lowering:
    """A vector for each column of the rows at `row_starts`. It takes whole runs only."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        (rows, starts, width, out, offset), item = (
            args,
            context.get_value_type(signature.args[0].dtype),
        )
        out = builder.bitcast(builder.gep(out, [offset]), ir.VectorType(item, LANES).as_pointer())
        with cgutils.for_range_slice(builder, width.type(0), width, width.type(RUN)) as (at, _):
            for i, column in enumerate(
                columns_of(builder, runs_at(builder, rows, starts, at, item))
            ):
                builder.store(column, builder.gep(out, [builder.add(at, at.type(i))]), align=4)

    return types.none(rows, starts, types.int64, out, types.int64), emit


@intrinsic
def summed_squares(
    _: Any, rows: Any, row_starts: Any, sites: Any, site_starts: Any, width: Any
) -> Lowering:
    """Of the gaps of LANES pairs, added column by column with `fma`. It takes whole runs only."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, width = context.get_value_type(signature.return_type), args[4]
        total, step = cgutils.alloca_once_value(builder, vector(None)), width.type(RUN)
        with cgutils.for_range_slice(builder, width.type(0), width, step) as (at, _):
            sides = (runs_at(builder, args[i], args[i + 1], at, vector.element) for i in (0, 2))
            gaps = list(map(builder.fsub, *sides))
            sums = builder.load(total)
            for gap in columns_of(builder, gaps):
                sums = call_llvm(builder, "llvm.fma", [gap, gap, sums])
            builder.store(sums, total)
        return builder.load(total)

    return Vector(rows.dtype)(rows, row_starts, sites, site_starts, types.int64), emit
