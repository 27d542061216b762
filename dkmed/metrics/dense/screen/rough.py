"""The tile function for the squared distances between rounded points, or a little less."""

from functools import cache
from typing import Any

import numpy as np

from dkmed.metrics.dense.screen.rounding import (
    LOST,
    N_TERMS,
    SQUARE,
    STEP,
    padded_words,
    round_point,
)
from dkmed.metrics.dense.screen.state import CODES, MIDDLE, NUMBERS, ROWS, SITES, TERMS, WIDTH
from dkmed.metrics.space import UNROLL, pointer_at, tile_signature
from dkmed.simd.across import RUN
from dkmed.simd.jit import keep_short, pointer_kernel
from dkmed.simd.products import STRETCH_WORDS, Way, multiplying
from dkmed.simd.vector import LANES, fma, gather, like, load, row_starts, splat, store, widen
from dkmed.simd.words import cast_like, publish, room_at


def scratch_for(width: int) -> int:
    """In vectors: a panel and its openings. Before that, a point is rounded there."""
    return padded_words(width) + padded_words(width) // STRETCH_WORDS + 1


@cache
def tile_function(dtype: np.dtype, way: Way) -> Any:
    (lay_panel, multiply), at_once, real = multiplying(way), way.sites, dtype.type

    def fill_tile(state: Any, row_ids: Any, n_rows: int, ids: Any, n_sites: int, tile: Any) -> int:
        keep_short()
        single, word, width = np.float32(0), np.int32(0), state[WIDTH]
        n_words, room = (
            -(-width // (4 * RUN)) * RUN,
            room_at(tile, (n_sites + UNROLL) * LANES, single),
        )
        middle, unit = pointer_at(state[MIDDLE], real(0)), real(pointer_at(state[NUMBERS], 0.0)[0])
        for side in (ROWS, SITES):
            points, count = (row_ids, n_rows) if side == ROWS else (ids, n_sites)
            terms = pointer_at(state[side + TERMS], single)
            for i in range(count):
                if terms[points[i] * N_TERMS + LOST] == 0:
                    round_point(
                        room_at(pointer_at(state[side], real(0)), points[i] * width, real(0)),
                        middle, unit, width, n_words, room,
                        room_at(pointer_at(state[side + CODES], word), points[i] * n_words, word),
                        room_at(terms, points[i] * N_TERMS, single),
                    )  # fmt: skip
        publish()
        own, starts = pointer_at(state[ROWS + TERMS], single), row_starts(row_ids, n_rows, N_TERMS)
        steps, squares = (
            gather(own, starts, STEP) * splat(np.float32(-2)),
            gather(own, starts, SQUARE),
        )
        panel, openings = room_at(room, 0, word), room_at(room, n_words * LANES, word)
        starts = row_starts(row_ids, n_rows, n_words)
        lay_panel(pointer_at(state[ROWS + CODES], word), starts, n_words, panel, openings)
        codes, terms = (
            pointer_at(state[SITES + CODES], word),
            pointer_at(state[SITES + TERMS], single),
        )
        for lo in range(0, n_sites, at_once):
            starts = row_starts(room_at(ids, lo, np.int64(0)), n_sites - lo, n_words)
            products = multiply(codes, starts, -(-width // 4), panel, openings)
            for i in range(at_once):
                store(room_at(tile, (lo + i) * LANES, word), 0, products[i])
        for j in range(n_sites):
            product = cast_like(room, load(room_at(tile, j * LANES, word), 0))
            at = ids[j] * N_TERMS
            rough = fma(
                product * splat(terms[at + STEP]), steps, squares + splat(terms[at + SQUARE])
            )
            store(tile, j * LANES, like(tile, widen(rough)))
        return 0

    return pointer_kernel(f"rough_{way.name}_{dtype}", tile_signature(dtype), fill_tile)
