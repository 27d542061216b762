"""A screen that rules out far pairs of wide rows, so that few are measured. It changes no bit.

Each point is rounded to seven bits a column, and keeps the length of what was lost. By the triangle
inequality, two points are as far apart as their rounded forms, give or take those two lengths.
"""

import math
from typing import Any

import numpy as np

from dkmed.batches import evenly
from dkmed.metrics.dense.screen import rough, sifting, times
from dkmed.metrics.dense.screen.rounding import N_TERMS, padded_words
from dkmed.metrics.dense.screen.state import Numbers
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space, count_measured, notes_on
from dkmed.simd.products import own_way
from dkmed.simd.vector import LANES

_LEAST_WIDTH = 48  # narrower rows are measured in the time that it takes to judge their products
_MOST_WIDTH = 2**16  # the margins allow for the rounding of no longer sums
_LEAST_WORK = 2**27  # columns of all pairs: less is not worth compiling for
_SAMPLE_ROWS = 32


def room_bytes(width: int) -> int:
    """That a screen may add to each point of a space."""
    return 4 * (padded_words(width) + N_TERMS) * (_LEAST_WIDTH <= width <= _MOST_WIDTH)


def far_share(width: int) -> float:
    """Of a pair's time, for one that is ruled out."""
    return (times.of_site(width) + times.JUDGING) / width if room_bytes(width) else 1.0


def _room(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For codes and terms. A point is rounded when it is first needed, and takes memory then."""
    codes = np.empty((len(values), padded_words(values.shape[1])), np.int32)
    return codes, np.zeros((len(values), N_TERMS), np.float32)


class _Screen:
    """A `Screen`, as `metrics/space.py` has it."""

    def __init__(self, plain: Space, metric: Distance, rows: Any, sites: Any, scale: float) -> None:
        self.plain, self.width, info = plain, metric.width, np.finfo(metric.dtype)
        # Points are shifted to their middle and scaled to about 1, so float32 serves all of them.
        sample = rows[evenly(min(_SAMPLE_ROWS, len(rows)), len(rows))]
        middle, power = sample.mean(axis=0), metric.assumed_power
        exponent = -math.frexp(abs(sample - middle).mean())[1]
        numbers = Numbers(
            unit=math.ldexp(1, max(info.minexp, min(exponent, -info.minexp))),
            scale=scale,
            slack=1 + 2 * metric.cost_error + 2.0**-18,
            vanishing=2 * float(info.tiny * self.width) ** (1 / max(power, 2)),
        )
        of_sites = _room(sites)
        are_first_sites = rows.ctypes.data == sites.ctypes.data and len(rows) <= len(sites)
        of_rows = of_sites if are_first_sites else _room(rows)
        self.state = rows, *of_rows, sites, *of_sites, self.width, middle, np.array(numbers), power
        function = rough.tile_function(metric.dtype, own_way())
        self.rough = self._space(function, (), rough.scratch_for(self.width))

    def _space(self, function: Any, more: tuple[Any, ...], scratch: int) -> Space:
        plain = self.plain
        return Space.of(
            function.address, (*self.state, *more), (plain.n_rows, plain.n_sites),
            plain.no_costs.dtype, expense=plain.expense, scratch=scratch,
        )  # fmt: skip

    def sifting(self, rough: Space) -> Space:
        site_time = times.of_site(self.width) if rough is self.rough else times.LOOKING_UP
        savings = np.zeros(2, np.int64)  # in tiles with limits, and in those that are ranked
        more = savings, self.plain.address, self.plain.state, rough.address, rough.state
        scratch = max(self.plain.scratch, rough.scratch, sifting.SCRATCH)
        return self._space(
            sifting.tile_function(self.plain.no_costs.dtype),
            (*more, site_time, times.of_pair(self.width)),
            scratch,
        )

    def suits_a_table(self, n_sites: int) -> bool:
        n_sites = min(n_sites, self.plain.n_rows)
        sites = np.arange(n_sites) + (self.plain.n_rows - n_sites) // 2
        rows = sites[evenly(LANES, n_sites)]
        pairs = count_measured(self.sifting(self.rough), rows, sites, sifting.MOST_DEPTH)
        ranking = n_sites * times.JUDGING + times.SETTING_UP + pairs * times.of_pair(self.width)
        return times.RANKINGS * ranking < n_sites * (self.width - times.of_site(self.width))


def screened(plain: Space, metric: Distance, rows: Points, sites: Points, scale: float) -> Space:
    """The costs of `plain`: the root of `scale` times the sum of squares, to the metric's power."""
    is_large = rows.size * sites.size * metric.width >= _LEAST_WORK
    if not (is_large and room_bytes(metric.width) and own_way()):
        return plain
    screen = _Screen(plain, metric, np.asarray(rows.values), np.asarray(sites.values), scale)
    notes_on(space := screen.sifting(screen.rough))["screen"] = screen
    return space
