"""Dynamic time warping, within a band.

Each lane fills the table of one row against a site: a line for each step of the site, and a column
for each step of the row. All lanes sweep the union of their bands, and a wall of infinities keeps
each within its own. So no bit depends on which rows share a tile.
"""

from functools import cache
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.metrics.base import Choice, Fitted
from dkmed.metrics.points import Points
from dkmed.metrics.sequences.series import SeriesMetric, fill_panel, is_number
from dkmed.metrics.sequences.uneven import lane_span, longest_of, site_span
from dkmed.metrics.space import UNROLL, Space, pointer_at, tile_signature
from dkmed.simd.jit import helper, inline, pointer_kernel
from dkmed.simd.vector import LANES, fma, load, minimum, splat, splat_like, sqrt, store

_NO_BAND = 2**40  # a radius beyond any length
_NUDGE = 1e-9  # 0.29 of 100 steps is 29, though the product of the floats is just below
_CELL_EXPENSE, _CHANNEL_EXPENSE = 1.5, 1.5  # in Euclidean columns, as measured


@inline
def _reach(state: Any, n: int, m: int) -> tuple[int, int]:
    """How far a row of m steps may lag behind a site of n steps, and how far it may lead."""
    window = pointer_at(state[6], 0.0)[0]
    radius = state[5] + int(window * max(n, m) + _NUDGE)
    return min(radius + max(n - m, 0), n - 1), min(radius + max(m - n, 0), m - 1)


@helper
def _build_walls(
    state: Any, row_ids: Any, n_rows: int, n: int, tile: Any, walls: int
) -> tuple[int, int]:
    """For each diagonal, 0 in the lanes whose band holds it and infinity in the others.

    Returns the widest lag and lead. The first vector is for the diagonal just past that lag.
    """
    lag = lead = 0
    for lane in range(LANES):
        behind, ahead = _reach(state, n, lane_span(state, row_ids, n_rows, lane)[1])
        lag, lead = max(lag, behind), max(lead, ahead)
    for diagonal in range(lag + lead + 3):
        store(tile, walls + diagonal * LANES, splat_like(tile, np.inf))
    for lane in range(LANES):
        behind, ahead = _reach(state, n, lane_span(state, row_ids, n_rows, lane)[1])
        for diagonal in range(lag + 1 - behind, lag + 2 + ahead):
            tile[walls + diagonal * LANES + lane] = 0
    return lag, lead


@inline
def _cell_of_one(
    tile: Any, step: int, sites: Any, at: int, first: Any, channels: int, wall: Any, best: Any
) -> Any:
    gap = load(tile, step) - first + wall
    return fma(gap, gap, best)


@inline
def _cell_of_several(
    tile: Any, step: int, sites: Any, at: int, first: Any, channels: int, wall: Any, best: Any
) -> Any:
    for channel in range(channels):
        gap = load(tile, step + channel * LANES) - splat(sites[at + channel])
        wall = fma(gap, gap, wall)
    return wall + best


@cache
def _tile_function(dtype: np.dtype, several: bool) -> Any:
    """The state ends with the channels, the radius, the window, and whether to take the root."""
    real, cell = dtype.type, _cell_of_several if several else _cell_of_one

    def fill_tile(state: Any, row_ids: Any, n_rows: int, ids: Any, n_sites: int, tile: Any) -> int:
        sites, channels = pointer_at(state[3], real(0)), state[4] if several else 1
        panel, infinity = (n_sites + UNROLL) * LANES, splat_like(tile, np.inf)
        m = fill_panel(state, row_ids, n_rows, channels, tile, panel)
        line = panel + (m * channels + 1) * LANES  # the last one filled, with a border before it
        walls = line + m * LANES
        walled = lag = lead = 0
        for site in range(n_sites):
            start, n = site_span(state, ids[site])
            if n != walled:
                walled, (lag, lead) = n, _build_walls(state, row_ids, n_rows, n, tile, walls)
            for j in range(m):
                store(tile, line + j * LANES, infinity)
            store(tile, line - LANES, splat_like(tile, 0))
            for i in range(0, n, 2):  # two lines at once hide the latency of each
                both = i + 1 < n
                x, y = (start + i) * channels, (start + i + both) * channels
                first_x, first_y = splat(sites[x]), splat(sites[y])
                lo, wall_at = max(0, i - lag), walls + (lag + 1 - i) * LANES
                corner, upper, lower = load(tile, line + (lo - 1) * LANES), infinity, infinity
                store(tile, line - LANES, infinity)
                for j in range(lo, min(m, i + lead + 2)):
                    step, above = panel + j * channels * LANES, load(tile, line + j * LANES)
                    wall, best = load(tile, wall_at + j * LANES), minimum(above, corner)
                    new = cell(tile, step, sites, x, first_x, channels, wall, minimum(upper, best))
                    wall, best = load(tile, wall_at + (j - 1) * LANES), minimum(new, upper)
                    best = minimum(lower, best)
                    lower = cell(tile, step, sites, y, first_y, channels, wall, best)
                    corner, upper = above, new
                    store(tile, line + j * LANES, lower if both else upper)
            for lane in range(LANES):
                end = lane_span(state, row_ids, n_rows, lane)[1] - 1
                tile[site * LANES + lane] = tile[line + end * LANES + lane]
        for site in range(n_sites if state[7] else 0):
            store(tile, site * LANES, sqrt(load(tile, site * LANES)))
        return 0

    name = f"dtw_{'several' if several else 'one'}_{dtype}"
    return pointer_kernel(name, tile_signature(dtype), fill_tile)


class Dtw(SeriesMetric):
    parameters = ("radius", "window", "channel_axis", "normalize")

    def __init__(self, choice: Choice, source: Any, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        if self.given == np.float32 and not choice.squared:
            self.dtype = np.dtype(np.float32)
        radius, window = self.params.get("radius"), self.params.get("window")
        self.window = float(window or 0)
        self.radius = _NO_BAND if radius is None and window is None else int(radius or 0)
        self.radius = min(self.radius, _NO_BAND)
        shortest, longest = self.tile_lengths
        band = 2 * (self.radius + self.window * longest + 1) + longest - shortest
        cells = self.usual_length * min(band, longest)
        self.expense = cells * (_CELL_EXPENSE + _CHANNEL_EXPENSE * self.channels)

    def error_between(self, rows: Points, sites: Points) -> float:
        """A path has no more cells than the two series have steps."""
        cells = longest_of(rows) + longest_of(sites)
        return (cells + self.channels + 8) * float(np.finfo(self.dtype).eps)

    @classmethod
    def check(cls, choice: Choice) -> None:
        super().check(choice)
        radius, window, axis = map(choice.params.get, cls.parameters[:3])
        if radius is not None and window is not None:
            raise InputError("radius and window both set the band of DTW", "give only one of them")
        if radius is not None and not (is_number(radius) and radius >= 0 and radius % 1 == 0):
            raise InputError(
                f"radius must be a whole number of steps from 0 up, not {radius!r}",
                "for a share of the length, use window",
            )
        if window is not None and not (is_number(window) and 0 <= window <= 1):
            raise InputError(
                f"window must be a share of the length from 0 to 1, not {window!r}",
                "for a number of steps, use radius",
            )
        if axis is not None and not (type(axis) is int and axis in (1, 2)):
            raise InputError(
                "channel_axis must be 1 for (series, channels, steps) or 2 for (series, steps, "
                f"channels), not {axis!r}."
            )

    def in_lanes(self, rows: Points, sites: Points) -> Space:
        function = _tile_function(self.dtype, self.channels > 1)
        more = (self.channels, self.radius, np.array([self.window]), not self.squared)
        scratch = (self.channels + 2) * longest_of(rows) + longest_of(sites) + 2
        return self.space(function, rows, sites, *more, scratch=scratch)
