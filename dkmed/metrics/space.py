"""What the algorithms see of a metric: a way to fill a tile of costs.

A `Space` pairs some rows with some sites, and holds the address of a function that gives the cost
of serving the one from the other. Calling by address lets each algorithm be compiled once for all
metrics, those written in Python included, and keeps it from knowing how the rows are stored.
"""

import ctypes
import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from llvmlite import ir
from numba import from_dtype, types

from dkmed.simd.jit import helper, inline, intrinsic, kernel
from dkmed.simd.vector import LANES, Lowering, minimum, splat_like, store

UNROLL = 8  # the most sites that a compiled metric measures at once; tiles are padded by it
ROUGHLY, WITHIN = -1, -2  # what a caller may ask of a tile function, beside a number of nearest
SQUARES = 2  # what a tile function returns if it has left the roots to its caller
ROOT_ROUNDING = 1 + 2.0**-20  # squares whose roots round alike are closer than this


class Charge(NamedTuple):
    """Under a cap, it turns a tile's costs into what the rows pay.

    Sites are still ranked and skipped by their plain costs, so a row that is left out keeps its
    place beside the nearest medoid.
    """

    address: int = 0  # of the function in `charging.py`, if there is a cap
    reach: float = math.inf
    price: float = math.inf


class Space(NamedTuple):
    address: int  # of a function with `tile_signature`
    state: np.ndarray  # int64: all that this function needs
    n_rows: int
    n_sites: int
    no_costs: np.ndarray  # empty: it carries the type of a cost into compiled code
    scratch: int  # vectors of that type that the function may use, after a tile's costs
    expense: int  # of one cost, in Euclidean columns
    power: int = 0  # a cost is this power of a true metric; 0 if it is not known to be
    slack: tuple[float, float] = (0.0, 0.0)  # of that metric for rounding: a share, and an amount
    charge: Charge = Charge()

    @property
    def plain(self) -> "Space":
        return self._replace(charge=Charge()) if self.charge.address else self

    @classmethod
    def of(
        cls, address: int, state: Sequence[Any], shape: tuple[int, int], dtype: np.dtype,
        *, expense: float, scratch: int = 0,
    ) -> "Space":  # fmt: skip
        """In `state`, an array becomes its address, and any object but an integer its `id`."""
        held = [np.ascontiguousarray(x) if isinstance(x, np.ndarray) else x for x in state]
        words: Any = (ctypes.c_int64 * len(held))(*map(_as_word, held))
        words.held = held  # so they live as long as the space
        return cls(
            address,
            np.frombuffer(words, np.int64),
            *shape,
            np.empty(0, dtype),
            scratch,
            int(expense),
        )


def notes_on(space: Space) -> dict[str, Any]:
    """For Python's own objects, which compiled code could not take as fields."""
    words: Any = space.state.base
    return vars(getattr(words, "obj", words))


class Screen(Protocol):
    """What a space that rules out pairs by quick, rough values can offer a table."""

    rough: Space  # those values. They may be mirrored

    def sifting(self, rough: Space) -> Space:
        """The true costs, with the rough values taken from there."""

    def suits_a_table(self, n_sites: int) -> bool:
        """By a trial: whether rankings of so many sites go faster on a table of rough values."""


def screen_for_table(space: Space, n_sites: int) -> Screen | None:
    """For a space whose rows are its sites."""
    screen = notes_on(space).get("screen")
    return screen if screen and screen.suits_a_table(n_sites) else None


def _as_word(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.__array_interface__["data"][0]
    return int(value) if isinstance(value, int | np.integer | np.bool_) else id(value)


def tile_signature(dtype: np.dtype) -> Any:
    """(state, row ids, their count, site ids, their count, tile) -> 1 if it failed.

    There are at most LANES rows. The cost of serving the i-th row from the j-th site goes to
    tile[j * LANES + i]; other lanes get any finite value. The scratch starts UNROLL vectors later.
    On entry tile[0] says how many rows, these included, will be asked for with the same sites.
    If tile[1] is set, it may write the squares whose roots are the costs, and return SQUARES.
    It may also write infinity for a cost that does not matter. If tile[1] is positive, only so many
    of each row's least matter, with their ties. If it is WITHIN, only those up to the row's limit,
    at tile[LANES + i].
    """
    words, count = types.CPointer(types.int64), types.int64
    return types.int64(words, words, count, words, count, types.CPointer(from_dtype(dtype)))


@intrinsic
def pointer_at(_: Any, address: Any, like: Any) -> Lowering:
    """An array of the state, whose items have the type of the number `like`."""
    pointer = types.CPointer(like)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(pointer))

    return pointer(types.int64, like), emit


@intrinsic
def call_address(_: Any, address: Any, arguments: Any) -> Lowering:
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
def new_tile(space: Space, n_sites: int) -> np.ndarray:
    """Room for the costs from so many sites, aligned to a cache line."""
    size = (n_sites + UNROLL + space.scratch) * LANES
    room = np.empty(size + LANES, space.no_costs.dtype)
    skip = -np.int64(room.ctypes.data) % 64 // room.itemsize
    return room[skip : skip + size]


@inline
def _fill(space: Space, rows: np.ndarray, start: int, sites: np.ndarray, tile: np.ndarray) -> Any:
    count, tile[0] = min(LANES, len(rows) - start), min(len(rows) - start, 2**20)
    outcome = call_address(
        space.address, (space.state, rows[start:], count, sites, len(sites), tile)
    )
    if outcome == 1:
        raise _PythonMetricError
    return count, outcome == SQUARES


@inline
def charge(space: Space, tile: np.ndarray, count: int, squares: bool, price: float) -> bool:
    """For so many vectors. Says whether they still hold squares."""
    if not space.charge.address:
        return squares
    call_address(space.charge.address, (tile, count, np.int64(squares), space.charge.reach, price))
    return False


@inline
def fill(space: Space, rows: np.ndarray, start: int, sites: np.ndarray, tile: np.ndarray) -> int:
    """Fill the tile for up to LANES of `rows[start:]`, and return how many those are."""
    tile[1] = 0
    count = _fill(space, rows, start, sites, tile)[0]
    charge(space, tile, len(sites), np.bool_(False), space.charge.price)
    return count


@inline
def fill_roughly(
    space: Space, rows: np.ndarray, start: int, sites: np.ndarray, tile: np.ndarray
) -> tuple[int, bool]:
    """Also says whether it holds squares. With few columns a root is most of a cost's time."""
    tile[1] = ROUGHLY
    count, squares = _fill(space, rows, start, sites, tile)
    return count, charge(space, tile, len(sites), squares, space.charge.price)


@inline
def fill_nearest(
    space: Space, rows: np.ndarray, start: int, sites: np.ndarray, tile: np.ndarray, depth: int
) -> tuple[int, bool]:
    """Roughly, and not charged. A cost that is above a row's `depth` least may be infinite."""
    tile[1] = depth
    return _fill(space, rows, start, sites, tile)


@inline
def fill_within(
    space: Space, rows: np.ndarray, start: int, sites: np.ndarray, tile: np.ndarray, limits: Any
) -> bool:
    """Roughly, and says whether it holds squares. A cost above its lane's limit may be infinite,
    and one beyond a cap is."""
    tile[1] = WITHIN
    store(tile, LANES, minimum(limits, splat_like(tile, space.charge.reach)))
    return charge(space, tile, len(sites), _fill(space, rows, start, sites, tile)[1], np.inf)


@inline
def rough_limit(limits: Any, squares: bool) -> Any:
    """No cost within these limits is above this in a roughly filled tile."""
    return (limits * limits if squares else limits) * splat_like(limits, ROOT_ROUNDING)


@kernel
def _fill_matrix(space: Space, rows: np.ndarray, sites: np.ndarray, out: np.ndarray) -> None:
    tile = new_tile(space, len(sites))
    for start in range(0, len(rows), LANES):
        for lane in range(fill(space, rows, start, sites, tile)):
            for j in range(len(sites)):
                out[start + lane, j] = tile[j * LANES + lane]


def matrix(space: Space) -> np.ndarray:
    """Every cost, with a line for each row and a column for each site."""
    out = np.empty((space.n_rows, space.n_sites), space.no_costs.dtype)
    _fill_matrix(space, np.arange(space.n_rows), np.arange(space.n_sites), out)
    return out


def count_measured(space: Space, rows: np.ndarray, sites: np.ndarray, depth: int) -> int:
    """The costs that are not left infinite when LANES rows are ranked. It needs no kernel."""
    tile = np.empty((len(sites) + UNROLL + space.scratch) * LANES, space.no_costs.dtype)
    tile[:2] = space.n_rows, depth
    function = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 7)(space.address)
    function(*map(_as_word, (space.state, rows, len(rows), sites, len(sites), tile)))
    return int(np.isfinite(tile[: len(sites) * LANES]).sum())
