"""The near pairs of rows and sites, which are all that swaps and prices look at."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.paper.greedy import DEPTH, rank
from dkmed.algorithms.sharing import pieces, spread
from dkmed.metrics.space import Space, fill, new_tile
from dkmed.simd.jit import kernel
from dkmed.simd.vector import LANES, lane_bits, load, lowest_bit

_BATCH = 64  # sites at a time
_SHARES = 8  # of the sites, for threads; fixed, since it orders the swaps


class Pairs(NamedTuple):
    """Site j is sites[j] of the space. Its near rows are rows[starts[j]:starts[j + 1]]."""

    sites: np.ndarray
    starts: np.ndarray
    rows: np.ndarray  # uint32, ascending for each site
    distances: np.ndarray


@kernel
def _rank_all(
    space: Space, rows: np.ndarray, centres: np.ndarray, labels: np.ndarray,
    ranked: np.ndarray, costs: np.ndarray,
) -> None:  # fmt: skip
    tile = new_tile(space, len(centres))
    for start in range(0, len(rows), LANES):
        fill(space, rows, start, centres, tile)
        rank(tile, labels, ranked, costs, start * DEPTH)


def ranked_medoids(space: Space, medoids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The labels of each row's few nearest medoids, and its costs, infinite past the last."""
    size = space.n_rows
    padded = -(-size // LANES) * LANES * DEPTH
    ranked, costs = np.empty(padded, np.int32), np.empty(padded)
    labels = np.arange(len(medoids), dtype=np.int32)

    def rank_piece(piece: tuple[int, int]) -> None:
        at = piece[0] * DEPTH
        _rank_all(space, np.arange(*piece), medoids, labels, ranked[at:], costs[at:])

    spread(rank_piece, pieces(size, space, size * len(medoids), LANES))

    def by_row(array: np.ndarray) -> np.ndarray:
        return array.reshape(-1, DEPTH, LANES).transpose(0, 2, 1).reshape(-1, DEPTH)[:size]

    return by_row(ranked)[:, : len(medoids)], by_row(costs)


@kernel
def _collect(
    space: Space, rows: np.ndarray, limits: np.ndarray, batch: int, out: Pairs, owners: np.ndarray
) -> None:
    """Count every pair within its row's limit. They are kept only if there is room for all."""
    tile = new_tile(space, batch)
    found_rows, found = np.empty(len(owners), np.uint32), np.empty(len(owners), tile.dtype)
    places, end = np.empty(batch, np.int64), 0
    for lo in range(0, len(out.sites), batch):
        sites = out.sites[lo : lo + batch]
        room, at = len(out.rows) - end, 0
        for j in range(len(sites)):
            places[j] = 0
        for start in range(0, len(rows), LANES):
            fill(space, rows, start, sites, tile)
            limit = load(limits, start)
            for j in range(len(sites)):
                bits = lane_bits(load(tile, j * LANES) < limit)
                while bits:
                    lane = lowest_bit(bits)
                    bits &= bits - 1
                    places[j] += 1
                    if at < room:
                        owners[at], found_rows[at] = j, start + lane
                        found[at] = tile[j * LANES + lane]
                    at += 1
        for j in range(len(sites)):
            places[j], end = end, end + places[j]
            out.starts[lo + j + 1] = end
        for i in range(at if at <= room else 0):
            place = places[owners[i]]
            out.rows[place], out.distances[place] = found_rows[i], found[i]
            places[owners[i]] = place + 1


def _concatenate(parts: list[Pairs]) -> Pairs:
    counts = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
    return Pairs(
        np.concatenate([part.sites for part in parts]),
        np.cumsum(counts),
        np.concatenate([part.rows[: part.starts[-1]] for part in parts]),
        np.concatenate([part.distances[: part.starts[-1]] for part in parts]),
    )


def near_pairs(space: Space, sites: np.ndarray, limits: np.ndarray, most: int) -> Iterator[Pairs]:
    """Every pair nearer than its row's limit, in lots of about `most` at most.

    Clusters of one size give one lot. Where a few are large, their sites have far more near rows.
    """
    n_rows, real = len(limits), space.no_costs.dtype
    rows = np.arange(n_rows)
    padded = np.concatenate([np.minimum(limits, np.finfo(real).max), np.zeros(LANES)]).astype(real)
    batch = max(_BATCH, min(8 * space.expense, 512))  # wide rows are dear to load

    def collect(share: np.ndarray, room: int) -> Pairs:
        starts = np.zeros(len(share) + 1, np.int64)
        out = Pairs(share, starts, np.empty(room, np.uint32), np.empty(room, real))
        _collect(space, rows, padded, batch, out, np.empty(min(room, batch * n_rows), np.uint32))
        return out

    def dealt(array: np.ndarray, count: int) -> list[np.ndarray]:
        """In turn, so that each hand gets about as many pairs, from all over the space."""
        return [array[i::count].copy() for i in range(min(count, len(array)))]

    def collect_counted(share: np.ndarray) -> Pairs:
        return collect(share, int(counts[share].sum()))

    room = min(most, len(sites) * n_rows)
    parts = spread(
        lambda some: collect(some, room * len(some) // len(sites)), dealt(sites, _SHARES)
    )
    if all(part.starts[-1] <= len(part.rows) for part in parts):
        parts = [_concatenate(parts)]
        yield parts.pop()
        return
    counts = np.zeros(space.n_sites, np.int64)
    while parts:
        counts[parts[-1].sites] = np.diff(parts[-1].starts)
        parts.pop()
    for lot in dealt(sites, -(-int(counts.sum()) // most)):
        yield _concatenate(spread(collect_counted, dealt(lot, _SHARES)))
