"""Where to take a few runs of rows, so that they stand for a whole input at little cost."""

from itertools import groupby
from typing import Any

from dkmed.batches import join
from dkmed.sources.base import CELLS_A_PIECE, Source

_MOST_ROWS, _LEAST_ROWS = 2048, 32
_RUNS, _RUNS_IN_PARTS = 32, 8  # each of those may take a request, and the parsing of megabytes
_PASSED_BYTES = 32 << 20  # of rows that are decoded only to reach others

Runs = list[tuple[int, int]]


def _size(source: Source) -> int:
    width = source.row_bytes // source.dtype.itemsize
    return min(source.n_rows, _MOST_ROWS, max(_LEAST_ROWS, CELLS_A_PIECE // max(width, 1)))


def first_run(source: Source) -> Runs:
    return [(0, _size(source))]


def even_runs(source: Source, count: int = _RUNS) -> Runs:
    n, size = source.n_rows, _size(source)
    if size == n:
        return first_run(source)
    size //= count
    return [(lo, lo + size) for lo in ((n - size) * i // (count - 1) for i in range(count))]


def runs_in_parts(source: Source) -> Runs:
    """A part can be read only from its start, so runs in a large one move towards that."""
    runs, found, end = even_runs(source, _RUNS_IN_PARTS), [], 0
    parts = [source.chunk_around(lo) for lo, hi in runs if lo < hi]
    most = _PASSED_BYTES // max(len(set(parts)) * source.row_bytes, 1)
    for (lo, hi), (first, last) in zip(runs, parts, strict=False):
        start = max(end, first + (lo - first) * min(most, last - first) // (last - first))
        found.append((start, end := start + hi - lo))
    return found or runs


def rows_in(source: Source, runs: Runs) -> Any:
    """A reader is asked to go no farther than the part at hand, since it may fetch ahead."""
    found: list[Any] = []
    for _, own in groupby(runs, lambda run: source.chunk_around(run[0]) if run[1] else None):
        some = list(own)
        reader = source.reader(some[0][0], some[-1][1])
        found += [reader.read(lo, hi) for lo, hi in some]
    return join(found)
