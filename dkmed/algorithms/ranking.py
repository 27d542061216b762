"""The loop that finds each row's few nearest sites. Of two equally near, the earlier leads."""

from typing import Any, NamedTuple

import numpy as np

from dkmed.metrics.space import ROOT_ROUNDING, Space, charge, fill_nearest, new_tile
from dkmed.simd.jit import helper, inline
from dkmed.simd.vector import (
    LANES,
    lane_bits,
    load,
    maximum,
    minimum,
    select,
    splat,
    splat_like,
    sqrt,
    store,
)

DEPTH = 4  # the most places in a ranking
_ABOVE_ZERO = 1e-37  # lets a cost of 0 through a strict test, which keeps out infinite ones
_WORTH_SIFTING = 80  # sites: of fewer, the lanes between them need about half


class Ranking(NamedTuple):
    """Place p of row i is at i·row_step + p·place_step. With no site for it, it costs infinity."""

    labels: np.ndarray  # int32
    costs: np.ndarray  # float64
    depth: int  # 2 or DEPTH
    row_step: int
    place_step: int

    @classmethod
    def by_place(cls, n_rows: int, depth: int) -> "Ranking":
        return cls(np.empty(depth * n_rows, np.int32), np.empty(depth * n_rows), depth, 1, n_rows)

    @classmethod
    def by_row(cls, n_rows: int) -> "Ranking":
        return cls.by_place(n_rows, DEPTH)._replace(row_step=DEPTH, place_step=1)


@inline
def _lead(held: Any, offered: Any) -> Any:
    """The nearer of two (costs, labels) pairs, lane by lane."""
    return minimum(offered[0], held[0]), select(offered[0] < held[0], offered[1], held[1])


@inline
def _insert(above: Any, held: Any, offered: Any) -> Any:
    """The new holder of a place in a ranking, given the old holders of it and of the one above."""
    costs, labels = _lead(held, offered)
    return maximum(above[0], costs), select(offered[0] < above[0], above[1], labels)


@inline
def _sift(tile: np.ndarray, n_sites: int, depth: int, kept: np.ndarray) -> int:
    """List the sites that some lane may rank, which is far quicker than ranking them all.

    The nearest of each of eight lots are eight distinct sites, so they bound every place.
    """
    far = splat_like(tile, np.inf)
    for j in range(n_sites, n_sites + 8):
        store(tile, j * LANES, far)
    a = b = c = d = far
    for lot in range(0, 8, 2):
        even = odd = far
        for at in range(lot * LANES, (n_sites + lot) * LANES, 8 * LANES):
            even, odd = minimum(load(tile, at), even), minimum(load(tile, at + LANES), odd)
        for _ in range(2):
            d, c = maximum(c, minimum(even, d)), maximum(b, minimum(even, c))
            b, a = maximum(a, minimum(even, b)), minimum(even, a)
            even = odd
    most, count = (b if depth == 2 else d) * splat_like(tile, ROOT_ROUNDING), np.uint64(0)
    most = most + splat_like(tile, _ABOVE_ZERO)
    for j in range(n_sites):
        kept[count] = j
        count += np.uint64(lane_bits(load(tile, j * LANES) < most) != 0)
    return np.int64(count)  # type: ignore[return-value]


@helper
def rank(
    space: Space, rows: np.ndarray, places: np.ndarray, sites: np.ndarray, labels: np.ndarray,
    out: Ranking,
) -> None:  # fmt: skip
    """rows[i] is row places[i] of the ranking, and sites[j] has the label labels[j]."""
    tile, kept = new_tile(space, len(sites)), np.empty(len(sites) + DEPTH * LANES, np.int32)
    found = kept[len(sites) :]
    for j in range(len(sites)):
        kept[j] = j
    for start in range(0, len(rows), LANES):
        count, squares = fill_nearest(space, rows, start, sites, tile, out.depth)
        n_kept = len(sites)
        if n_kept >= _WORTH_SIFTING:
            n_kept = _sift(tile, n_kept, out.depth, kept)
        a = b = c = d = (splat_like(tile, np.inf), splat(np.int32(0)))
        for at in range(n_kept):
            site = np.uint32(kept[at])
            costs = load(tile, site * LANES)
            offered = (sqrt(costs) if squares else costs, splat(np.int32(labels[site])))
            if out.depth > 2:
                d = _insert(c, d, offered)
                c = _insert(b, c, offered)
            b = _insert(a, b, offered)
            a = _lead(a, offered)
        for place in range(out.depth):
            store(tile, place * LANES, a[0])
            store(found, place * LANES, a[1])
            a, b, c = b, c, d
        charge(space, tile, min(out.depth, len(sites)), np.bool_(False), space.charge.price)
        for place in range(out.depth):
            for lane in range(count):
                to = np.uint64(
                    places[np.uint64(start + lane)] * out.row_step + place * out.place_step
                )
                held = np.uint64(place * LANES + lane)
                out.costs[to], out.labels[to] = tile[held], found[held]
