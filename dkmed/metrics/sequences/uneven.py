"""What the metrics on rows of unequal length share."""

from abc import abstractmethod
from typing import Any

import numpy as np

from dkmed.metrics.base import Choice, Fitted, Metric
from dkmed.metrics.points import Points
from dkmed.metrics.sequences.by_length import UNEVEN, UNEVEN_STEPS, by_length
from dkmed.metrics.space import Space, pointer_at
from dkmed.simd.jit import inline
from dkmed.simd.vector import LANES

_WORTH_SORTING = 1000  # the expense from which sorting the sites by length is a small part


@inline
def lane_span(state: Any, row_ids: Any, n_rows: int, lane: int) -> tuple[int, int]:
    """Where a lane's row starts, and its length. Lanes past `n_rows` repeat the last row."""
    starts, row = pointer_at(state[0], np.int64(0)), row_ids[min(lane, n_rows - 1)]
    return starts[row], starts[row + 1] - starts[row]


@inline
def site_span(state: Any, site: int) -> tuple[int, int]:
    starts = pointer_at(state[2], np.int64(0))
    return starts[site], starts[site + 1] - starts[site]


def longest_of(points: Points) -> int:
    values: Any = points.values
    return int(np.diff(values.starts).max(initial=0))


class RaggedMetric(Metric):
    """The sampled `lengths` of its source tell what a cost will take."""

    symmetric = True  # to the last bit

    def __init__(self, choice: Choice, source: Any, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        self.width, self.row_entries = source.n_columns, source.row_bytes // source.dtype.itemsize
        lengths = np.maximum(source.lengths.sampled, 1)
        # A tile takes as long as its longest row does.
        tiles = np.resize(lengths, (max(1, len(lengths) // LANES), LANES))
        self.usual_length = float(tiles.mean())
        self.tile_lengths = float(tiles.min(axis=1).mean()), float(tiles.max(axis=1).mean())

    @property
    def point_bytes(self) -> int:
        return self.row_entries * self.dtype.itemsize

    @abstractmethod
    def in_lanes(self, rows: Points, sites: Points) -> Space:
        """The costs, from a kernel that gives each row a lane."""

    def measure(self, rows: Points, sites: Points) -> Space:
        space, (shortest, longest) = self.in_lanes(rows, sites), self.tile_lengths
        has_long = longest_of(rows) > UNEVEN * shortest + UNEVEN_STEPS  # the sample may miss one
        if not has_long and (shortest == longest or self.expense < _WORTH_SORTING):
            return space
        a: Any = rows.values
        b: Any = sites.values
        return by_length(space, self.in_lanes(sites, rows), a.starts, b.starts)

    def space(self, function: Any, rows: Points, sites: Points, *more: Any, scratch: int) -> Space:
        """The state holds the rows' starts and entries, those of the sites, and then `more`."""
        a: Any = rows.values
        b: Any = sites.values
        state, shape = (a.starts, a.entries, b.starts, b.entries, *more), (rows.size, sites.size)
        return Space.of(
            function.address, state, shape, self.dtype, expense=self.expense, scratch=scratch
        )
