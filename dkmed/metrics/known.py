"""The distances that a function has given for a small input, so that it is asked for none twice."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from dkmed.metrics.points import Points


def _alike(missing: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The lines that miss the same columns, with those columns."""
    groups: dict[bytes, list[int]] = {}
    for i in np.flatnonzero(missing.any(axis=1)).tolist():
        groups.setdefault(missing[i].tobytes(), []).append(i)
    return [(np.array(lines), np.flatnonzero(missing[lines[0]])) for lines in groups.values()]


class Known:
    """Each process has its own."""

    def __init__(self, n_rows: int) -> None:
        self.n_rows, self.lock = n_rows, threading.Lock()
        self.cells: np.ndarray | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Known, (self.n_rows,)

    def between(
        self, rows: Points, sites: Points, ask: Callable[[Points, Points], np.ndarray]
    ) -> np.ndarray:
        with self.lock:
            if self.cells is None:
                self.cells = np.full((self.n_rows, self.n_rows), np.nan)
        (lines, i), (columns, j) = (
            np.unique(p.positions, return_index=True) for p in (rows, sites)
        )
        missing = np.isnan(self.cells[np.ix_(lines, columns)])
        batches = min(_alike(missing), [pair[::-1] for pair in _alike(missing.T)], key=len)
        for down, across in batches:
            self.cells[np.ix_(lines[down], columns[across])] = ask(
                rows.take(i[down]), sites.take(j[across])
            )
        return self.cells[np.ix_(rows.positions, sites.positions)]
