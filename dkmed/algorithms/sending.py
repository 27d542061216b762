"""Blocks of distances that are large enough to go out as tasks. No result depends on which do.

A task is given points, and makes a small space of its own. The sender counts the work, by the shape
of the whole block, so the search's budgets are the same wherever it is done.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from dkmed.metrics.distance import Distance, origin_of
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space
from dkmed.simd.vector import LANES

# In Euclidean columns, of which a core does about 2³⁶ a second.
_LEAST_SENT = 2**34  # a graph's round trip then adds about a tenth
_LEAST_TASK, _MOST_TASK = 2**31, 2**37  # worth its scheduling, and soon over if it is cancelled
_COLUMNS_A_BYTE = 128  # sending a byte takes as long
_MOST_EXPENSE = 2**16  # a Python function's is a precaution, not a measure
_TASKS_PER_THREAD = 4  # so that threads end together


class Helpers(Protocol):
    def count_helpers(self) -> int:
        """The threads that would take tasks; 0 if the driver's own do as well."""

    def share(self, function: Callable[..., Any], shared: Any, pieces: list[Any]) -> list[Any]:
        """`function(the fit's metric, shared, piece)` for each piece."""


class _Own(threading.local):
    helpers: Helpers | None = None


_own = _Own()


@contextmanager
def sending_to(helpers: Helpers) -> Iterator[None]:
    """In calls from this thread."""
    outer, _own.helpers = _own.helpers, helpers
    try:
        yield
    finally:
        _own.helpers = outer


def _work(space: Space, distances: float) -> float:
    return distances * (min(space.expense, _MOST_EXPENSE) + 8)


def is_worth_sending(space: Space, distances: float) -> bool:
    if _own.helpers is None or (work := _work(space, distances)) < _LEAST_SENT:
        return False
    if (origin := origin_of(space)) is None or origin.metric.remembers:
        return False
    size = max(origin.rows.values.nbytes, origin.sites.values.nbytes)
    return work > _COLUMNS_A_BYTE * size and _own.helpers.count_helpers() > 0


def shares(space: Space, count: int, distances: float, least: int = LANES) -> list[slice]:
    """`count` items for tasks, which get `least` or more each."""
    assert _own.helpers
    work, wanted = _work(space, distances), _TASKS_PER_THREAD * _own.helpers.count_helpers()
    tasks = max(1, min(max(wanted, work / _MOST_TASK), work / _LEAST_TASK))
    size = math.ceil(count / tasks / least) * least
    return [slice(lo, min(lo + size, count)) for lo in range(0, count, size)]


def send(
    function: Callable[..., Any], space: Space, cuts: list[tuple[Any, ...]], *terms: Any
) -> list[Any]:
    """`function(metric, rows, sites, *terms, *more)` for each cut `(rows, sites, *more)`.

    A cut's rows and sites count through the space's. Where all cuts have the very same array, its
    points travel once.
    """
    origin = origin_of(space)
    assert origin and _own.helpers
    metric, *points = origin
    shared = {
        side: _part(points[side], cuts[0][side])
        for side in (0, 1)
        if all(cut[side] is cuts[0][side] for cut in cuts)
    }
    pieces = [
        ({side: _part(points[side], cut[side]) for side in {0, 1} - {*shared}}, cut[2:])
        for cut in cuts
    ]
    held = function, metric.tariff, shared, terms
    return list(map(_writable, _own.helpers.share(distances, held, pieces)))


def _part(points: Points, which: np.ndarray) -> Points:
    is_run = len(which) and (np.diff(which) == 1).all()  # which needs no copy
    return points.take(slice(which[0], which[-1] + 1) if is_run else which)


def _writable(value: Any) -> Any:
    """An array may arrive read-only, for which each kernel would be compiled again."""
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_writable, value))
    return np.require(value, requirements="W") if isinstance(value, np.ndarray) else value


def distances(metric: Distance, held: Any, piece: Any) -> Any:
    """The task. A worker has the fit's metric already, which may hold a whole matrix."""
    (function, tariff, shared, terms), (own, more) = held, piece
    points = shared | own
    return function(metric.under(tariff), points[0], points[1], *_writable((*terms, *more)))
