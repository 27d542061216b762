"""The costs from the sites in play, kept so that a slow distance is not measured again."""

from itertools import pairwise

import numpy as np

from dkmed.algorithms.sending import is_worth_sending, send, shares
from dkmed.algorithms.sharing import note_work, pieces, spread
from dkmed.metrics.distance import Distance
from dkmed.metrics.matrices.lookup import fill_lines, line_length, looked_up
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space, fill, matrix, new_tile
from dkmed.simd.jit import kernel
from dkmed.simd.vector import LANES, load, store

_BATCH = 256  # sites at a time, so that their tile stays in the cache
_STRIPS = 32  # or more, so that threads end together
_SENT_CELLS = 2**22  # in one turn of tasks, since the driver holds their results beside the table
_MIRRORED_TURNS = 16  # each measures the pairs among its own sites twice


@kernel
def _measure(
    space: Space, rows: np.ndarray, sites: np.ndarray, starts: np.ndarray, cells: np.ndarray
) -> None:
    tile = new_tile(space, _BATCH)
    for lo in range(0, len(sites), _BATCH):
        batch = sites[lo : lo + _BATCH]
        for start in range(0, len(rows), LANES):
            fill(space, rows, start, batch, tile)
            for j in range(len(batch)):
                store(cells, starts[lo + j] + rows[start], load(tile, j * LANES))


@kernel
def _fill_strip(
    space: Space, points: np.ndarray, lo: int, hi: int, mirrored: bool, cells: np.ndarray
) -> None:
    fill_lines(space, points, space.n_rows, lo, hi, mirrored, cells)


class Measured:
    """Has room for so many sites. The one that was asked for longest ago makes way."""

    def __init__(self, space: Space, room: int) -> None:
        self.space, room = space, min(room, space.n_sites)
        self.cells = np.empty((room, line_length(space.n_rows)), space.no_costs.dtype)
        self.slots = np.full(space.n_sites, -1)
        self.owners, self.asked = np.full(room, -1), np.zeros(room, np.int64)
        if room:
            self.table = looked_up(
                self.cells.T, np.arange(space.n_rows), self.slots, self.cells.dtype
            )._replace(charge=space.charge)

    def whole(self, mirrored: bool) -> Space:
        """Of all sites. If `mirrored`, they start with the rows, and costs are symmetric."""
        space, n = self.space.plain, self.space.n_rows
        self.slots[:], points = np.arange(space.n_sites), np.arange(max(n, space.n_sites))
        half, distances = n * mirrored, n * space.n_sites // (1 + mirrored)
        if is_worth_sending(space, distances):
            self._send(self.slots, self.slots, distances, half)
            return self.table
        step = max(1, min(_BATCH, n // _STRIPS) // LANES) * LANES
        strips = [(lo, min(lo + step, half), True) for lo in range(0, half, step)][::-1]
        strips += [
            (lo, min(lo + step, space.n_sites), False) for lo in range(half, space.n_sites, step)
        ]
        note_work(space, distances)
        spread(lambda strip: _fill_strip(space, points, *strip, self.cells), strips)
        return self.table

    def of(self, *sites: np.ndarray) -> Space:
        """A space with the same costs from these sites, which is good until the next call."""
        room = len(self.owners)
        if not room or len(wanted := np.unique(np.concatenate(sites))) > room:
            return self.space
        now, slots = self.asked.max() + 1, self.slots[wanted]
        self.asked[slots[slots >= 0]] = now
        new = wanted[slots < 0]
        free = np.argsort(self.asked, kind="stable")[: len(new)]
        self.slots[self.owners[free][self.owners[free] >= 0]] = -1
        self.owners[free], self.slots[new], self.asked[free] = new, free, now
        if is_worth_sending(self.space, distances := self.space.n_rows * len(new)):
            self._send(new, free, distances)
            return self.table
        space, starts, cells = self.space.plain, free * self.cells.shape[1], self.cells.reshape(-1)
        spread(
            lambda piece: _measure(space, np.arange(*piece), new, starts, cells),
            pieces(space.n_rows, space, distances, LANES) if len(new) else [],
        )
        return self.table

    def _send(self, sites: np.ndarray, slots: np.ndarray, distances: int, half: int = 0) -> None:
        """Fill the slots of these sites, of which the first `half` are the rows in their order."""
        space, turns = self.space, -(-distances // _SENT_CELLS)
        note_work(space, distances)
        step = -(-len(sites) // max(turns, _MIRRORED_TURNS * bool(half)))
        edges = [*range(0, half, step), *range(half, len(sites), step), len(sites)]
        for lo, hi in pairwise(edges):
            rows, some = np.arange(hi if lo < half else space.n_rows), sites[lo:hi]
            runs = shares(space, len(rows), len(rows) * len(some))
            found = send(_costs_of, space, [(rows[run], some) for run in runs])
            for run, costs in zip(runs, found, strict=True):
                self.cells[slots[lo:hi], run] = costs.T
                if lo < half:
                    self.cells[run, lo:hi] = costs


def _costs_of(metric: Distance, rows: Points, sites: Points) -> np.ndarray:
    return matrix(metric.between(rows, sites).plain)
