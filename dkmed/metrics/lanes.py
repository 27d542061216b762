"""The one loop behind every compiled metric on rows of numbers. Its lanes run across rows."""

import math
from abc import abstractmethod
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from dkmed.metrics.base import Choice, Fitted, Input
from dkmed.metrics.display import ColumnDisplay, Display
from dkmed.metrics.numeric import NumericMetric, cost_type
from dkmed.metrics.points import Points
from dkmed.metrics.space import SQUARES, UNROLL, Space, pointer_at, tile_signature
from dkmed.simd.across import RUN, lay_columns
from dkmed.simd.jit import cpu_features, inline, pointer_kernel
from dkmed.simd.vector import LANES, fma, gather, load, row_starts, splat, splat_like, sqrt, store


@inline
def add_square(total: Any, count: Any, rows: Any, site: Any) -> Any:
    gap = rows - site
    return fma(gap, gap, total), count


@inline
def just_total(total: Any, count: Any, width: int) -> Any:
    return total


@inline
def _leave_tile(*_: Any) -> None:
    pass


@inline
def _just_value(value: Any, terms: Any, column: int) -> Any:
    return splat(value)


class Steps(NamedTuple):
    """What tells one metric's loop from another's. Each is an `inline` function of vectors."""

    add: Any  # (total, count, rows, site) -> (total, count), for one column
    finish: Any = just_total  # (total, count, width) -> the distance
    counts: bool = False  # whether it uses `count`, which takes registers
    square: bool = False  # the result of `finish`
    mend: Any = _leave_tile  # for a tile of a space that has extreme values
    site: Any = _just_value  # (a site's value, the column terms, the column) -> `site` for `add`
    root: bool = False  # whether the cost is the root of what `finish` gives


def _sites_at_once(steps: Steps, dtype: np.dtype) -> int:
    """As many as keep their sums in three quarters of the vector registers. It changes no bit."""
    register_bytes = 32 * 64 if "+avx512f" in cpu_features() else 16 * 32
    sum_bytes = LANES * dtype.itemsize * (1 + steps.counts)
    return min(UNROLL, 3 * register_bytes // 4 // sum_bytes)


@cache
def _tile_function(name: str, steps: Steps, dtype: np.dtype) -> Any:
    """The state holds the rows, the sites, their width, whether to mend, and the column terms."""
    add, finish, _, square, mend, site, root = steps
    real, group = dtype.type, _sites_at_once(steps, dtype)

    def fill_tile(state: Any, row_ids: Any, n_rows: int, ids: Any, n_sites: int, tile: Any) -> int:
        rows, sites, width = pointer_at(state[0], real(0)), pointer_at(state[1], real(0)), state[2]
        panel, terms = (n_sites + UNROLL) * LANES, pointer_at(state[4], real(0))
        starts = row_starts(row_ids, n_rows, width)
        lay_columns(rows, starts, width & -RUN, tile, panel)
        for f in range(width & -RUN, width):
            store(tile, panel + f * LANES, gather(rows, starts, f))
        last, rough = n_sites - 1, root and tile[1] != 0 and not state[3]
        for j in range(0, n_sites, group):
            c0, c1 = ids[j] * width, ids[min(j + 1, last)] * width
            c2, c3 = ids[min(j + 2, last)] * width, ids[min(j + 3, last)] * width
            c4, c5 = ids[min(j + 4, last)] * width, ids[min(j + 5, last)] * width
            c6, c7 = ids[min(j + 6, last)] * width, ids[min(j + 7, last)] * width
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = (splat_like(tile, 0), splat_like(tile, 0))
            for f in range(width):  # the compiler drops the sums past `group`
                column = load(tile, panel + f * LANES)
                s0 = add(s0[0], s0[1], column, site(sites[c0 + f], terms, f))
                s1 = add(s1[0], s1[1], column, site(sites[c1 + f], terms, f))
                s2 = add(s2[0], s2[1], column, site(sites[c2 + f], terms, f))
                s3 = add(s3[0], s3[1], column, site(sites[c3 + f], terms, f))
                s4 = add(s4[0], s4[1], column, site(sites[c4 + f], terms, f))
                s5 = add(s5[0], s5[1], column, site(sites[c5 + f], terms, f))
                s6 = add(s6[0], s6[1], column, site(sites[c6 + f], terms, f))
                s7 = add(s7[0], s7[1], column, site(sites[c7 + f], terms, f))
            sums = (s0, s1, s2, s3, s4, s5, s6, s7)
            for i in range(group):
                distance = finish(sums[i][0], sums[i][1], width)
                store(tile, (j + i) * LANES, distance * distance if square else distance)
        if rough:
            return SQUARES
        for j in range(n_sites if root else 0):
            store(tile, j * LANES, sqrt(load(tile, j * LANES)))
        if state[3]:
            mend(rows, row_ids, n_rows, sites, ids, n_sites, width, tile)
        return 0

    return pointer_kernel(name, tile_signature(dtype), fill_tile)


class LaneMetric(NumericMetric):
    base_power = 1  # before the objective squares it
    needs_float64 = False
    symmetric = True
    unit_power: int | None = None  # a column's part in a distance grows as this power of its unit
    column_terms = np.empty(0)  # for a `Steps.site` that treats the columns differently

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        if not self.needs_float64:
            self.dtype = cost_type(choice, source, fitted)
        self.power = self.base_power * (2 if choice.squared else 1)
        self.expense, self.rounding = self.width, source.rounding
        self.cost_error = (self.width + 8) * float(np.finfo(self.dtype).eps) * self.power

    @abstractmethod
    def steps(self) -> Steps: ...

    def input_error(self) -> float:
        if self.scaling is not None:
            return math.fsum(self.rounding / self.scaling[1])
        return math.fsum(np.ravel(self.rounding)) if self.unit_power else 0.0

    def display(self) -> Display:
        return ColumnDisplay(self, compared_columns=range(self.width), unit_power=self.unit_power)

    def has_extremes(self, rows: Points, sites: Points) -> bool:
        return False

    def measure(self, rows: Points, sites: Points) -> Space:
        name = f"{self.name}_{'squared' if self.squared else 'plain'}_{self.dtype}"
        address = _tile_function(name, self.steps(), self.dtype).address
        mend = self.has_extremes(rows, sites)
        state = (rows.values, sites.values, self.width, mend, self.column_terms)
        shape = (rows.size, sites.size)
        space = Space.of(
            address, state, shape, self.dtype, expense=self.expense, scratch=self.width
        )
        return space if mend else self.screened(space, rows, sites)

    def screened(self, space: Space, rows: Points, sites: Points) -> Space:
        """The same costs, from a space that may rule out far pairs quickly."""
        return space
