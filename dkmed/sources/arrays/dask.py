"""Dask collections: their own tasks make the rows, wherever the job runs."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from typing import Any
from uuid import uuid4

import dask
import numpy as np
from dask._task_spec import convert_legacy_graph
from dask.base import get_scheduler
from dask.task_spec import List, Task, TaskRef

from dkmed import batches
from dkmed.errors import InputError
from dkmed.sources.arrays.memory import as_csr
from dkmed.sources.base import Held, Reader, Source
from dkmed.sources.shapes import check_stored, holding_nan, matrix_shape, nan_filled

# A task takes all its rows of a collection at once, so it is given no more than this, or two bands.
TASK_BYTES = 64 << 20


class Bands:
    """A collection as a list of bands of rows, each made of one or more keys side by side."""

    def __init__(self, collection: Any, keys: Sequence[Sequence[Hashable]], given: Any = None):
        self.collection = collection
        self.given = given  # keeps persisted parts alive on a cluster, as an optimized one does not
        self.keys = keys

    @cached_property
    def _tasks(self) -> dict[Hashable, Any]:
        return convert_legacy_graph(dict(self.collection.__dask_graph__()))

    def graph(self, key: Hashable, bands: range, join: Callable[..., Any]) -> dict[Hashable, Any]:
        """A graph whose `key` is `join` of a list that has each band's list of parts."""
        parts = List(*(List(*(TaskRef(part) for part in self.keys[band])) for band in bands))  # type: ignore[arg-type]
        graph: dict[Hashable, Any] = {key: Task(key, join, parts)}
        needed = list(graph[key].dependencies)
        while needed:
            part = needed.pop()
            if part not in graph and part in self._tasks:
                graph[part] = self._tasks[part]
                needed.extend(graph[part].dependencies)
        return graph

    def compute(self, jobs: Sequence[tuple[range, Callable[..., Any]]]) -> list[Any]:
        name = f"dkmed-scan-{uuid4().hex}"
        keys = [(name, number) for number in range(len(jobs))]
        graph: dict[Hashable, Any] = {}
        for key, (bands, join) in zip(keys, jobs, strict=True):
            graph |= self.graph(key, bands, join)
        return list(get_scheduler(collections=[self.collection])(graph, keys))


class CollectionSource(Source):
    """`to_rows(parts, lo, hi)` turns the parts of one band into its rows [lo, hi).

    `empty` has no rows, and the form of all others.
    """

    def __init__(
        self,
        bands: Bands,
        lengths: Sequence[int],
        to_rows: Callable[[list[Any], int, int], Any],
        empty: Any,
        row_bytes: int = 0,
    ):
        self.bands, self.to_rows, self.partitions, self.empty = bands, to_rows, lengths, empty
        self.starts, self.is_sparse = np.cumsum([0, *lengths]), hasattr(empty, "tocsr")
        super().__init__((int(self.starts[-1]), *empty.shape[1:]), empty.dtype)
        self.row_bytes = row_bytes or self.row_bytes
        self.chunk_rows = max(1, *lengths)
        band = self.chunk_rows * self.row_bytes
        # The task's rows as bands and again when joined, and the rest of the band at either end.
        self.chunk_bytes = 2 * min(max(TASK_BYTES, 2 * band) + band, self.n_rows * self.row_bytes)

    def reader(self, lo: int, hi: int) -> Reader:
        return _ComputingReader(self, hi)

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        return self.bands.graph(key, *self.job(lo, hi))

    def chunk_around(self, row: int) -> tuple[int, int]:
        band = self.band_of(row)
        return int(self.starts[band]), int(self.starts[band + 1])

    def band_of(self, row: int) -> int:
        return int(np.searchsorted(self.starts, row, side="right")) - 1

    def job(self, lo: int, hi: int) -> tuple[range, Callable[..., Held]]:
        bands = range(self.band_of(lo), self.band_of(hi - 1) + 1) if lo < hi else range(0)
        starts = [int(self.starts[band]) for band in bands]
        return bands, partial(_join, self.to_rows, starts, lo, hi, self.empty)


class _ComputingReader:
    """Computes to the end of a band, so that ascending reads make each band about once."""

    def __init__(self, source: CollectionSource, end: int):
        self.source, self.end, self.held = source, end, Held(source.empty)

    def read(self, lo: int, hi: int) -> Any:
        source, held = self.source, self.held
        if lo < hi and not held.lo <= lo < hi <= held.lo + held.rows.shape[0]:
            stop = max(hi, min(self.end, source.chunk_around(hi - 1)[1]))
            (self.held,) = source.bands.compute([source.job(lo, stop)])
        return self.held.read(lo, hi)


def _join(
    to_rows: Callable[[list[Any], int, int], Any],
    starts: list[int],
    lo: int,
    hi: int,
    empty: Any,
    bands: list[list[Any]],
) -> Held:
    pieces = [
        to_rows(parts, max(lo - start, 0), hi - start)
        for start, parts in zip(starts, bands, strict=True)
    ]
    if sum(piece.shape[0] for piece in pieces) != hi - lo:
        raise InputError(
            "The Dask collection does not give the rows that it declared, or others each time",
            "correct its chunks, or persist it first",
        )
    # Always a copy: a view would keep the whole chunk alive unseen by Dask's accounting.
    return Held(batches.join([empty, *pieces]), lo)


def _dense_rows(parts: list[Any], lo: int, hi: int) -> np.ndarray:
    # A block may be sparse though the array does not say so.
    dense = [
        as_csr(p)[lo:hi].toarray() if hasattr(p, "tocsr") else nan_filled(p[lo:hi]) for p in parts
    ]
    flat = [part.reshape(len(part), np.prod(part.shape[1:], dtype=int)) for part in dense]
    return np.hstack(flat) if len(flat) > 1 else flat[0]


def _sparse_rows(dtype: np.dtype, parts: list[Any], lo: int, hi: int) -> Any:
    from scipy.sparse import hstack

    return hstack([as_csr(part)[lo:hi] for part in parts], format="csr", dtype=dtype)


def open_dask_array(array: Any) -> Source:
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()  # it works in place
    is_sparse = hasattr(array._meta, "tocsr")
    _, width = matrix_shape(array.shape, is_sparse)
    check_stored(array.dtype)
    (lean,) = dask.optimize(array.rechunk({2: -1}) if array.ndim == 3 else array)
    keys = [list(dask.core.flatten([band])) for band in lean.__dask_keys__()]
    is_masked = isinstance(array._meta, np.ma.MaskedArray)
    empty = np.empty((0, width), holding_nan(array.dtype) if is_masked else array.dtype)
    form = (
        (partial(_sparse_rows, array.dtype), as_csr(empty)) if is_sparse else (_dense_rows, empty)
    )
    source = CollectionSource(Bands(lean, keys, array), lean.chunks[0], *form)
    source.shape = array.shape
    return source
