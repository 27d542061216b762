"""The near pairs of rows and sites, which are all that swaps and prices look at."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import rank_centres
from dkmed.algorithms.ranking import DEPTH, Ranking
from dkmed.algorithms.sending import send
from dkmed.algorithms.skipping import Cover, covered, list_needed, pick, rows_to_send
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space, fill_within, new_tile, rough_limit
from dkmed.simd.jit import kernel
from dkmed.simd.vector import LANES, lane_bits, load, lowest_bit, sqrt, store

_BATCH = 64  # sites at a time
_TURNS = 8  # that a sweep of swaps takes through the space, which finds better ones than a single


class Pairs(NamedTuple):
    """Site j is sites[j] of the space. Its near rows are rows[starts[j]:starts[j + 1]]."""

    sites: np.ndarray
    starts: np.ndarray
    rows: np.ndarray  # uint32, ascending for each site
    distances: np.ndarray


def ranked_medoids(space: Space, medoids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The labels of each row's few nearest medoids, and its costs, infinite past the last."""
    out = Ranking.by_row(space.n_rows)
    rank_centres(space, np.arange(space.n_rows), medoids, out)
    return out.labels.reshape(-1, DEPTH)[:, : len(medoids)], out.costs.reshape(-1, DEPTH)


@kernel
def _collect(
    space: Space, sites: np.ndarray, cover: Cover, limits: np.ndarray, batch: int, out: Pairs
) -> None:
    """Count every pair within its row's limit. They are kept only if there is room for all.

    The cover has groups of sites, and says which rows each needs.
    """
    starts, members = cover.groups
    tile, size = new_tile(space, batch), min(len(out.rows), batch * len(cover.sites)) + LANES
    owners, found_rows = np.empty(size, np.uint16), np.empty(size, np.uint32)
    found, lanes = np.empty(size, tile.dtype), np.empty(LANES, tile.dtype)
    room_for_rows, ids = np.empty(len(cover.sites), np.int64), np.empty(batch, np.int64)
    places, end = np.empty(batch, np.uint64), np.uint64(0)
    for g in range(len(starts) - 1):
        rows = room_for_rows[: list_needed(cover, g, room_for_rows)]
        for lo in range(starts[g], starts[g + 1], batch):
            some = ids[: pick(sites, members[lo : min(lo + batch, starts[g + 1])], ids)]
            left = len(out.rows) - np.int64(end)
            at, room = np.uint64(0), np.uint64(left * (left > 0))
            for j in range(len(some)):
                places[j] = 0
            for start in range(0, len(rows), LANES):
                count = len(rows) - start
                for lane in range(LANES):
                    lanes[lane] = limits[np.uint64(rows[start + lane])] if lane < count else -1
                limit = load(lanes, 0)
                squares = fill_within(space, rows, start, some, tile, limit)
                rough = rough_limit(limit, squares)
                for j in range(len(some)):
                    costs = load(tile, j * LANES)
                    if not lane_bits(costs <= rough):
                        continue
                    costs = sqrt(costs) if squares else costs
                    store(lanes, 0, costs)
                    bits, to = lane_bits(costs < limit), min(at, room)
                    before = to
                    while bits:
                        lane = lowest_bit(bits)
                        bits &= bits - 1
                        owners[to], found[to] = j, lanes[np.uint64(lane)]
                        found_rows[to] = rows[np.uint64(start + lane)]
                        to += np.uint64(1)
                    places[j] += to - before
                    at += to - before
            for j in range(len(some)):
                places[j], end = end, end + places[j]
                out.starts[lo - starts[0] + j + 1] = end
            for i in range(at if at <= room else np.uint64(0)):
                place = places[owners[i]]
                out.rows[place], out.distances[place] = found_rows[i], found[i]
                places[owners[i]] = place + np.uint64(1)


@kernel
def _put_in_place(part: Pairs, out: Pairs) -> None:
    """The part's sites are places in `out`."""
    for j in range(len(part.sites)):
        lo, to = np.uint64(part.starts[j]), np.uint64(out.starts[part.sites[j]])
        for at in range(np.uint64(part.starts[j + 1]) - lo):
            out.rows[to + at], out.distances[to + at] = part.rows[lo + at], part.distances[lo + at]


def _room(sites: np.ndarray, size: int, real: np.dtype) -> Pairs:
    """Memory is taken only as it is filled."""
    starts = np.zeros(len(sites) + 1, np.int64)
    return Pairs(sites, starts, np.empty(size, np.uint32), np.empty(size, real))


def _dealt(array: np.ndarray, count: int) -> list[np.ndarray]:
    """In turn, so that each hand gets about as many pairs, from all over the space."""
    return [array[i::count] for i in range(min(count, len(array)))]


def _parts(
    space: Space, flipped: Space, sites: np.ndarray, limits: np.ndarray, most: int
) -> list[Pairs]:
    """Their sites are places in `sites`. Past `most` pairs, only their counts are whole."""
    rows, real, held = np.arange(len(limits)), space.no_costs.dtype, list[int]()
    if runs := rows_to_send(flipped, sites, rows, limits=limits.astype(float)):
        return _sent_parts(space, sites, limits, most, runs)
    batch = max(_BATCH, min(8 * space.expense, 512))  # wide rows are slow to load

    def collect(cover: Cover) -> Pairs:
        places = cover.groups.members[cover.groups.starts[0] : cover.groups.starts[-1]]
        part = _room(places, min(max(most - sum(held), 0), len(places) * len(cover.sites)), real)
        _collect(space, sites, cover, limits, batch, part)
        held.append(int(part.starts[-1]))
        return part

    return covered(
        collect, flipped, sites, rows, limits=limits.astype(float), group_rows=batch // 2
    )


def _sent_parts(
    space: Space, sites: np.ndarray, limits: np.ndarray, most: int, runs: list[slice]
) -> list[Pairs]:
    """Each task has room for twice its share, which bounds what the driver is sent."""
    rows, places = np.arange(len(limits)), np.arange(len(sites))

    def sent(rooms: dict[int, int]) -> dict[int, Pairs]:
        cuts = [(rows, sites[runs[i]], room) for i, room in rooms.items()]
        found = zip(rooms, send(_pairs_of, space, cuts, limits), strict=True)
        return {i: part._replace(sites=places[runs[i]]) for i, part in found}

    parts = sent({i: 2 * most * (run.stop - run.start) // len(sites) for i, run in enumerate(runs)})
    counts = {i: int(part.starts[-1]) for i, part in parts.items()}
    short = {i: count for i, count in counts.items() if count > len(parts[i].rows)}
    if short and sum(counts.values()) <= most:
        parts |= sent(short)
    return list(parts.values())


def _pairs_of(
    metric: Distance, rows: Points, sites: Points, limits: np.ndarray, most: int
) -> Pairs:
    everyone = np.arange(sites.size)
    return _joined(_parts(*metric.both_ways(rows, sites), everyone, limits, most), everyone, most)


def _joined(parts: list[Pairs], sites: np.ndarray, most: int) -> Pairs:
    """With the counts alone, if the pairs are more than `most`. It uses up the list."""
    size = sum(int(part.starts[-1]) for part in parts)
    out = _room(sites, size * (size <= most), parts[0].distances.dtype)
    for part in parts:
        out.starts[part.sites + 1] = np.diff(part.starts)
    np.cumsum(out.starts, out=out.starts)
    while parts and size <= most:
        _put_in_place(parts.pop(), out)
    return out


def _gather(
    space: Space, flipped: Space, sites: np.ndarray, limits: np.ndarray, most: int
) -> Pairs:
    real, sites = space.no_costs.dtype, np.concatenate(_dealt(sites, _TURNS))
    rounded = np.minimum(limits, np.finfo(real).max).astype(real)
    return _joined(_parts(space, flipped, sites, rounded, most), sites, most)


def near_pairs(
    space: Space, flipped: Space, sites: np.ndarray, limits: np.ndarray, most: int
) -> Iterator[Pairs]:
    """Every pair nearer than its row's limit, in lots of about `most` at most.

    Clusters of one size give one lot. Where a few are large, their sites have far more near rows.
    The two spaces are those of `Distance.both_ways`.
    """
    pairs = _gather(space, flipped, sites, limits, most)
    if (size := int(pairs.starts[-1])) <= most:
        yield pairs
        return
    counts = np.zeros(space.n_sites, np.int64)
    counts[pairs.sites] = np.diff(pairs.starts)
    for lot in _dealt(sites, -(-size // most)):
        yield _gather(space, flipped, lot, limits, int(counts[lot].sum()))
