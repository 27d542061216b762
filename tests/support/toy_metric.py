"""A metric whose points are no matrix, to show that nothing above `metrics/` needs one."""

from functools import cache

import numpy as np

from dkmed.batches import Ragged
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space, pointer_at, tile_signature
from dkmed.simd.jit import pointer_kernel
from dkmed.simd.vector import LANES


@cache
def tile_function():
    def fill_tile(state, row_ids, n_rows, ids, n_sites, tile):
        starts, entries = pointer_at(state[0], np.int64(0)), pointer_at(state[1], np.int64(0))
        site_starts, sites = pointer_at(state[2], np.int64(0)), pointer_at(state[3], np.int64(0))
        for j in range(n_sites):
            for lane in range(LANES):
                i, site = row_ids[min(lane, n_rows - 1)], ids[j]
                unshared = starts[i + 1] - starts[i] + site_starts[site + 1] - site_starts[site]
                for a in range(starts[i], starts[i + 1]):
                    for b in range(site_starts[site], site_starts[site + 1]):
                        unshared -= 2 * (entries[a] == sites[b])
                tile[j * LANES + lane] = unshared
        return 0

    return pointer_kernel("toy_unshared", tile_signature(np.dtype(np.float32)), fill_tile)


class Unshared(Metric):
    """A row is the set of its true columns, and the distance is how many only one set has."""

    power, dtype = 1, np.dtype(np.float32)

    def __init__(self, choice, source, fitted=None):
        super().__init__(choice, source, fitted)
        self.width = self.expense = source.n_columns

    def prepare(self, raw, positions, omit=False):
        return Points(positions, Ragged.of(np.count_nonzero(raw, axis=1), np.nonzero(raw)[1]))

    def measure(self, rows, sites):
        state = (rows.values.starts, rows.values.entries, sites.values.starts, sites.values.entries)
        shape = (rows.size, sites.size)
        return Space.of(tile_function().address, state, shape, self.dtype, expense=self.expense)
