"""Move-split-merge (Stefan, Athitsos and Das 2013): an edit distance on series, and a metric."""

from functools import cache
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.metrics.base import Choice, Fitted
from dkmed.metrics.points import Points
from dkmed.metrics.sequences.series import SeriesMetric, fill_panel, is_number
from dkmed.metrics.sequences.uneven import lane_span, longest_of, site_span
from dkmed.metrics.space import UNROLL, Space, pointer_at, tile_signature
from dkmed.simd.jit import inline, pointer_kernel
from dkmed.simd.vector import LANES, absolute, load, maximum, minimum, splat, splat_like, store

_MOST_C = 1e140  # so that no cost overflows
_CELL_EXPENSE = 16  # in Euclidean columns, as measured
# The bound needs a limit on rounding that holds for the longest series. That of float32 would be
# over 1%, so costs are always float64.
_ROUNDING = 1e-10


@inline
def _overshoot(gap: Any, change: Any) -> Any:
    """How far a value lies outside two others, given how far it is above each of them."""
    zero = splat_like(gap, 0)
    return absolute(minimum(maximum(gap, minimum(change, zero)), maximum(change, zero)))


@cache
def _tile_function() -> Any:
    """The state ends with c, and whether to square."""

    def fill_tile(state: Any, row_ids: Any, n_rows: int, ids: Any, n_sites: int, tile: Any) -> int:
        sites, c = pointer_at(state[3], 0.0), splat(pointer_at(state[4], 0.0)[0])
        panel, infinity = (n_sites + UNROLL) * LANES, splat(np.inf)
        m = fill_panel(state, row_ids, n_rows, np.int64(1), tile, panel)
        line = panel + m * LANES  # the last one filled of each lane's table
        for site in range(n_sites):
            start, n = site_span(state, ids[site])
            for j in range(m):
                store(tile, line + j * LANES, infinity)
            for i in range(start, start + n):
                x, fall = splat(sites[i]), splat(sites[max(i - 1, start)] - sites[i])
                corner, left = splat(0.0 if i == start else np.inf), infinity
                for j in range(m):
                    y, above = load(tile, panel + j * LANES), load(tile, line + j * LANES)
                    gap, rise = y - x, y - load(tile, panel + max(j - 1, 0) * LANES)
                    best = minimum(corner + absolute(gap), above + (c + _overshoot(gap, fall)))
                    corner, left = above, minimum(left + (c + _overshoot(gap, rise)), best)
                    store(tile, line + j * LANES, left)
            for lane in range(LANES):
                end = lane_span(state, row_ids, n_rows, lane)[1] - 1
                distance = tile[line + end * LANES + lane]
                tile[site * LANES + lane] = distance * distance if state[5] else distance
        return 0

    return pointer_kernel("msm", tile_signature(np.dtype(np.float64)), fill_tile)


class Msm(SeriesMetric):
    parameters = ("c", "normalize")

    def __init__(self, choice: Choice, source: Any, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        if self.channels > 1:
            cause = f"the series have {self.channels} channels, and metric='msm' takes one"
            raise InputError(cause, "choose one, or use metric='dtw'")
        self.power = 2 if choice.squared else 1
        self.cost_error = _ROUNDING * self.power
        self.expense = _CELL_EXPENSE * self.usual_length * self.tile_lengths[1]

    @classmethod
    def check(cls, choice: Choice) -> None:
        super().check(choice)
        c = choice.params.get("c", 1)
        if not (is_number(c) and 0 <= c <= _MOST_C):
            raise InputError(
                f"c, the cost of a split or a merge, must be from 0 to {_MOST_C:g}, not {c!r}."
            )

    def in_lanes(self, rows: Points, sites: Points) -> Space:
        c = np.array([self.params.get("c", 1)], np.float64)
        scratch = 2 * longest_of(rows)
        return self.space(_tile_function(), rows, sites, c, self.squared, scratch=scratch)
