"""Exact dot products of small integers, four to a word, on CPUs that have instructions for them.

A *code* is an integer from -MOST_CODE to MOST_CODE, kept in a byte as that plus ZERO.
"""

from functools import cache
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils

from dkmed.simd.across import RUN, columns_of, runs_at, shuffled
from dkmed.simd.jit import cpu_features, intrinsic
from dkmed.simd.vector import LANES, Lowering, Vector, broadcast

ZERO, MOST_CODE = 64, 63  # two products then fit 16 bits, in which AVX2 adds them
# AVX2 goes on adding in 16 bits through a stretch of words, with one sum for the low two codes of
# each and one for the high two. A sum may wrap on the way, but it ends in range if both points'
# codes in it have a norm of at most this.
STRETCH_WORDS, MOST_NORM = 32, 181

_INT8, _INT16, _INT32, _INT64 = map(ir.IntType, (8, 16, 32, 64))
_WORDS, _BYTES = ir.VectorType(_INT32, LANES), ir.VectorType(_INT8, 4 * LANES)
_SHORTS = ir.VectorType(_INT16, 2 * LANES)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    shape = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), values)


def _by_halves(builder: Any, name: str, result: Any, *values: Any) -> Any:
    count, half = values[0].type.count // 2, ir.VectorType(result.element, result.count // 2)
    halves = [
        _call(
            builder, name, half, *(shuffled(builder, v, v, range(lo, lo + count)) for v in values)
        )
        for lo in (0, count)
    ]
    return shuffled(builder, halves[0], halves[1], range(result.count))


def _add_avx2(builder: Any, sums: Any, unsigned: Any, signed: Any) -> Any:
    codes = (builder.bitcast(words, _BYTES) for words in (unsigned, signed))
    return builder.add(sums, _by_halves(builder, "llvm.x86.avx2.pmadd.ub.sw", _SHORTS, *codes))


def _whole_avx2(builder: Any, sums: Any) -> Any:
    return _by_halves(builder, "llvm.x86.avx2.pmadd.wd", _WORDS, sums, _SHORTS([1] * 2 * LANES))


def _add_vnni(builder: Any, sums: Any, unsigned: Any, signed: Any) -> Any:
    # Newer versions of LLVM want bytes here, but they still read this form.
    return _call(builder, "llvm.x86.avx512.vpdpbusd.512", _WORDS, sums, unsigned, signed)


class Way(NamedTuple):
    name: str
    sites: int  # at once: their sums fill half of the registers, or hide the instruction's delay
    sums: Any  # their type within a stretch
    add: Any
    whole: Any  # turns them into a word for each lane


AVX2 = Way("avx2", 4, _SHORTS, _add_avx2, _whole_avx2)
VNNI = Way("avx512vnni", 8, _WORDS, _add_vnni, lambda _, sums: sums)


@cache
def own_way() -> Way | None:
    return next((way for way in (VNNI, AVX2) if f"+{way.name}" in cpu_features()), None)


def _vector_at(builder: Any, words: Any, index: Any, kind: Any = _WORDS) -> Any:
    offset = builder.mul(index, _INT64(LANES))
    return builder.bitcast(builder.gep(words, [offset]), kind.as_pointer())


def _stretches(builder: Any, n_words: Any) -> Any:
    return cgutils.for_range_slice(builder, _INT64(0), n_words, _INT64(STRETCH_WORDS))


def _words_of(builder: Any, start: Any, n_words: Any, step: int = 1) -> Any:
    end = builder.add(start, _INT64(STRETCH_WORDS))
    end = builder.select(builder.icmp_signed("<", end, n_words), end, n_words)
    return cgutils.for_range_slice(builder, start, end, _INT64(step))


@cache
def multiplying(way: Way) -> tuple[Any, Any]:
    """`lay_panel` and `multiply`. All their pointers are to words.

    A *panel* has a vector for each word of LANES points, whose words are padded to whole runs. Its
    *openings* have one for each stretch, which takes back what the other side's ZERO will add.
    """

    @intrinsic
    def lay_panel(
        _: Any, codes: Any, starts: Any, n_words: Any, panel: Any, openings: Any
    ) -> Lowering:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            codes, starts, n_words, panel, openings = args
            zero, sums = _BYTES([ZERO] * 4 * LANES), cgutils.alloca_once(builder, way.sums)
            with _stretches(builder, n_words) as (start, stretch):
                builder.store(way.sums(None), sums)
                with _words_of(builder, start, n_words, RUN) as (word, _):
                    runs, total = runs_at(builder, codes, starts, word, _INT32), builder.load(sums)
                    for i, column in enumerate(columns_of(builder, runs)):
                        signed = builder.sub(builder.bitcast(column, _BYTES), zero)
                        signed = builder.bitcast(signed, _WORDS)
                        place = _vector_at(builder, panel, builder.add(word, _INT64(i)))
                        builder.store(signed, place, align=4)
                        total = way.add(builder, total, builder.bitcast(zero, _WORDS), signed)
                    builder.store(total, sums)
                place = _vector_at(builder, openings, stretch, way.sums)
                builder.store(builder.sub(way.sums(None), builder.load(sums)), place, align=4)

        return types.none(codes, starts, types.int64, panel, openings), emit

    @intrinsic
    def multiply(
        _: Any, codes: Any, starts: Any, n_words: Any, panel: Any, openings: Any
    ) -> Lowering:
        """The panel's products with each of the first `way.sites` points at `starts`."""

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            codes, starts, n_words, panel, openings = args
            points = [builder.gep(codes, [builder.extract_value(starts, j)]) for j in sites]
            totals = [cgutils.alloca_once_value(builder, _WORDS(None)) for _ in sites]
            sums = [cgutils.alloca_once(builder, way.sums) for _ in sites]
            with _stretches(builder, n_words) as (start, stretch):
                place = _vector_at(builder, openings, stretch, way.sums)
                for own in sums:
                    builder.store(builder.load(place, align=4, typ=way.sums), own)
                with _words_of(builder, start, n_words) as (word, _):
                    column = builder.load(_vector_at(builder, panel, word), align=4, typ=_WORDS)
                    for point, own in zip(points, sums, strict=True):
                        four = broadcast(builder, builder.load(builder.gep(point, [word])))
                        builder.store(way.add(builder, builder.load(own), four, column), own)
                for own, total in zip(sums, totals, strict=True):
                    more = way.whole(builder, builder.load(own))
                    builder.store(builder.add(builder.load(total), more), total)
            return context.make_tuple(builder, signature.return_type, [*map(builder.load, totals)])

        sites, found = range(way.sites), types.UniTuple(Vector(types.int32), way.sites)
        return found(codes, starts, types.int64, panel, openings), emit

    return lay_panel, multiply


@intrinsic
def store_codes(_: Any, codes: Any, word: Any, floats: Any) -> Lowering:
    """The lowest byte of each lane's bits, from this word on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        low = builder.trunc(builder.bitcast(args[2], _WORDS), ir.VectorType(_INT8, LANES))
        place = builder.bitcast(builder.gep(args[0], [args[1]]), low.type.as_pointer())
        builder.store(low, place, align=4)

    return types.none(codes, types.int64, Vector(types.float32)), emit
