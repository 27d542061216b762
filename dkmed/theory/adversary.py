"""The adaptive adversary of the paper's section 6.

A point is open until it has `threshold` edges, one for each distance that was fixed for it. Open
points are all at distance 1, so they make cheap centres. The points that an algorithm has studied
are closed, and a closed point is near to few others.

The paper answers by shortest paths in a weighted graph. Every longer edge there only repeats a
path of unit edges, or the path through the hub g*, so it is enough to keep hop counts along the
unit edges and to cap each distance at the length of the path through the hub.
"""

import math
import threading
from collections.abc import Iterable
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.theory.problem import check_sizes, power_of

_MOST_POINTS = 10_000


def paper_threshold(n: int, k: int, delta: float = 1, objective: str = "median") -> float:
    """The paper's M against n·k·delta queries: 10·k·delta·log₂ n, with log² for "means"."""
    check_sizes(n, k)
    return 10 * k * delta * math.log2(max(n, 2)) ** power_of(objective)


class Adversary:
    """Invents a metric on the points 0 to n − 1 while it is asked about them."""

    def __init__(self, n: int, threshold: float) -> None:
        check_sizes(n, 1)
        if n > _MOST_POINTS:
            raise InputError(
                f"The adversary keeps n × n matrices, too large at n={n:,}; use at most "
                f"{_MOST_POINTS:,} points."
            )
        if not threshold > 1:
            raise InputError(f"The threshold is {threshold}; use a number above 1.")
        self.n = n
        self.threshold = threshold
        # Below 1, which takes a threshold above n², the hub would undercut the unit edges.
        self._through_hub = max(1.0, 2 * math.log(n) / math.log(threshold))
        # Counts stop just past the cap, where they no longer matter.
        self._hops = np.full((n, n), math.floor(self._through_hub) + 1, np.float32)
        np.fill_diagonal(self._hops, 0)
        self._edges: dict[tuple[int, int], float] = {}
        self._degrees = np.ones(n, np.int64)  # the edge to the hub counts
        self._lock = threading.Lock()
        self.n_queries = 0

    @property
    def open_points(self) -> np.ndarray:
        return np.flatnonzero(self._degrees < self.threshold)

    def distance(self, x: Any, y: Any) -> float:
        """Answer one query. A point is its number, alone or in an array of one element."""
        x, y = self._point(x), self._point(y)
        with self._lock:
            self.n_queries += 1
            return self._answer(x, y)

    def finish(self, centers: Iterable[int]) -> np.ndarray:
        """Fix every distance to the algorithm's centres, and return the whole metric."""
        with self._lock:
            for center in map(self._point, centers):
                for point in range(self.n):
                    self._answer(center, point)
            to_open = self._hops[:, self.open_points].min(axis=1, initial=np.inf)
            hops = np.minimum(self._hops, to_open[:, None] + 1 + to_open)
            return np.minimum(hops, self._through_hub, dtype=np.float64)

    def _answer(self, x: int, y: int) -> float:
        if x == y:
            return 0.0
        if (known := self._edges.get((min(x, y), max(x, y)))) is not None:
            return known
        length = min(float(self._hops[x, y]), self._through_hub)
        if len(open_points := self.open_points):
            # A shortest path takes at most one step from an open point to another.
            u, v = (int(open_points[self._hops[end, open_points].argmin()]) for end in (x, y))
            through_open = float(self._hops[x, u] + 1 + self._hops[v, y])
            if through_open < length:
                length = through_open
                self._add_edge(u, v, 1.0)
                self._shorten_hops(u, v)
        self._add_edge(x, y, length)
        return length

    def _add_edge(self, x: int, y: int, length: float) -> None:
        pair = (min(x, y), max(x, y))
        if pair not in self._edges:
            self._edges[pair] = length
            self._degrees[x] += 1
            self._degrees[y] += 1

    def _shorten_hops(self, u: int, v: int) -> None:
        """Account for a new unit edge. It only helps from u's side of the graph to v's."""
        hops = self._hops
        near_u = np.flatnonzero(hops[u] + 1 < hops[v])[:, None]
        near_v = np.flatnonzero(hops[v] + 1 < hops[u])
        shortest = np.minimum(hops[near_u, near_v], hops[u, near_u] + 1 + hops[v, near_v])
        hops[near_u, near_v] = hops[near_v, near_u] = shortest

    def _point(self, given: Any) -> int:
        point = given
        if isinstance(given, np.ndarray | np.generic) and given.size == 1:
            point = given.item()
        if not (isinstance(point, int | float) and 0 <= point < self.n and point % 1 == 0):
            raise InputError(f"{given!r} is not a point; use the integers 0 to {self.n - 1}.")
        return int(point)
