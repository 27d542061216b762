"""What the algorithms see of a metric: a way to fill a tile of distances.

A `Space` pairs some rows with some centres, and holds the address of a function that measures
between them. Calling by address lets each algorithm be compiled once for all metrics, those
written in Python included.
"""

import threading
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from dkmed.simd.jit import helper, inline, intrinsic, kernel
from dkmed.simd.vector import LANES, Lowering

UNROLL = 8  # the most centres that a compiled metric measures at once; tiles are padded by it


class Points(NamedTuple):
    """Rows in the form that their metric measures, with their positions in the whole input."""

    positions: np.ndarray  # (m,) int64
    values: np.ndarray  # (m, width) float32 or float64, in C order

    def take(self, which: np.ndarray | slice) -> "Points":
        return Points(self.positions[which], self.values[which])

    @property
    def size(self) -> int:
        return len(self.positions)


def join(*parts: Points) -> Points:
    return Points(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def union(*parts: Points) -> Points:
    """The distinct points of all parts, by ascending position."""
    joined = join(*parts)
    return joined.take(np.unique(joined.positions, return_index=True)[1])


def first_of_each(points: Points) -> np.ndarray:
    """The indices at which each position first occurs, in the points' own order."""
    return np.sort(np.unique(points.positions, return_index=True)[1])


class Space(NamedTuple):
    address: int  # of a function with `tile_signature`
    rows: np.ndarray
    centres: np.ndarray
    state: np.ndarray  # int64: whatever else that function needs


def tile_signature(real: Any) -> Any:
    """(rows, row ids, their count, centres, centre ids, their count, width, state, tile) -> failed.

    There are at most LANES rows. The distance from the i-th row to the j-th centre goes to
    tile[j * LANES + i]; other lanes get any finite value. After the padded distances the tile has
    room for `width` vectors of scratch.
    """
    reals, ids, count = types.CPointer(real), types.CPointer(types.int64), types.int64
    return types.int64(reals, ids, count, reals, ids, count, count, ids, reals)


@intrinsic
def _call_address(_: Any, address: Any, arguments: Any) -> Lowering:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = []
        for index, kind in enumerate(arguments):
            value = builder.extract_value(args[1], index)
            if isinstance(kind, types.Array):
                value = context.make_array(kind)(context, builder, value).data
            values.append(value)
        shape = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], shape.as_pointer()), values)

    return types.int64(types.int64, arguments), emit


failure = threading.local()  # a Python metric leaves its exception here, as `error`


class _PythonMetricError(Exception):
    """Compiled code can raise only a fixed class, so this one turns into the waiting exception."""

    def __new__(cls) -> Any:
        raise vars(failure).pop("error")


@helper
def new_tile(space: Space, n_centres: int) -> np.ndarray:
    """Room for the distances to so many centres, aligned to a cache line."""
    size = (n_centres + UNROLL + space.rows.shape[1]) * LANES
    room = np.empty(size + LANES, space.rows.dtype)
    skip = -np.int64(room.ctypes.data) % 64 // room.itemsize
    return room[skip : skip + size]


@inline
def fill(space: Space, rows: np.ndarray, start: int, centres: np.ndarray, tile: np.ndarray) -> int:
    """Fill the tile for up to LANES of `rows[start:]`, and return how many those are."""
    count = min(LANES, len(rows) - start)
    sides = (space.rows, rows[start:], count, space.centres, centres, len(centres))
    if _call_address(space.address, (*sides, space.rows.shape[1], space.state, tile)):
        raise _PythonMetricError
    return count


@kernel
def _fill_matrix(space: Space, rows: np.ndarray, centres: np.ndarray, out: np.ndarray) -> None:
    tile = new_tile(space, len(centres))
    for start in range(0, len(rows), LANES):
        for lane in range(fill(space, rows, start, centres, tile)):
            for j in range(len(centres)):
                out[start + lane, j] = tile[j * LANES + lane]


def matrix(space: Space) -> np.ndarray:
    """Every distance, with a line for each row and a column for each centre."""
    out = np.empty((len(space.rows), len(space.centres)), space.rows.dtype)
    _fill_matrix(space, np.arange(out.shape[0]), np.arange(out.shape[1]), out)
    return out
