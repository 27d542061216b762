"""Dask collections: their own tasks make the rows, wherever the job runs."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from typing import Any
from uuid import uuid4

import numpy as np
from dask._task_spec import convert_legacy_graph
from dask.base import get_scheduler
from dask.task_spec import List, Task, TaskRef

from dkmed.errors import InputError
from dkmed.sources.base import Reader, Source
from dkmed.sources.memory import MemorySource
from dkmed.sources.shapes import check_real, holding_nan, matrix_shape, nan_filled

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
    """`to_rows(parts, lo, hi)` turns the parts of one band into its rows [lo, hi)."""

    def __init__(
        self,
        bands: Bands,
        lengths: Sequence[int],
        to_rows: Callable[[list[Any], int, int], np.ndarray],
        n_columns: int,
        dtype: np.dtype,
    ):
        self.bands, self.to_rows, self.partitions = bands, to_rows, lengths
        self.starts = np.cumsum([0, *lengths])
        self.n_rows, self.n_columns, self.dtype = int(self.starts[-1]), n_columns, dtype
        self.chunk_rows = max(1, *lengths)
        row_bytes = n_columns * dtype.itemsize
        band = self.chunk_rows * row_bytes
        # The task's rows as bands and again when joined, and the rest of the band at either end.
        taken = max(TASK_BYTES, 2 * band)
        self.chunk_bytes = 2 * min(taken + band, self.n_rows * row_bytes)

    def reader(self, lo: int, hi: int) -> Reader:
        return _ComputingReader(self, hi)

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        return self.bands.graph(key, *self.job(lo, hi))

    def chunk_around(self, row: int) -> tuple[int, int]:
        band = self.band_of(row)
        return int(self.starts[band]), int(self.starts[band + 1])

    def band_of(self, row: int) -> int:
        return int(np.searchsorted(self.starts, row, side="right")) - 1

    def job(self, lo: int, hi: int) -> tuple[range, Callable[..., MemorySource]]:
        bands = range(self.band_of(lo), self.band_of(hi - 1) + 1) if lo < hi else range(0)
        starts = [int(self.starts[band]) for band in bands]
        empty = np.empty((0, self.n_columns), self.dtype)
        return bands, partial(_join, self.to_rows, starts, lo, hi, empty)


class _ComputingReader:
    """Computes to the end of a band, so that ascending reads make each band about once."""

    def __init__(self, source: CollectionSource, end: int):
        self.source, self.end = source, end
        self.held = MemorySource(np.empty((0, source.n_columns), source.dtype))

    def read(self, lo: int, hi: int) -> np.ndarray:
        source, held = self.source, self.held
        if lo < hi and not held.first_row <= lo < hi <= held.first_row + held.n_rows:
            stop = max(hi, min(self.end, int(source.starts[source.band_of(hi - 1) + 1])))
            (self.held,) = source.bands.compute([source.job(lo, stop)])
        return self.held.read(lo, hi)


def _join(
    to_rows: Callable[[list[Any], int, int], np.ndarray],
    starts: list[int],
    lo: int,
    hi: int,
    empty: np.ndarray,
    bands: list[list[Any]],
) -> MemorySource:
    pieces = [
        to_rows(parts, max(lo - start, 0), hi - start)
        for start, parts in zip(starts, bands, strict=True)
    ]
    if sum(map(len, pieces)) != hi - lo:
        raise InputError(
            "The Dask collection does not give the rows that it declared, or gives others each "
            "time: correct its chunks, or persist it first."
        )
    # Always a copy: a view would keep the whole chunk alive unseen by Dask's accounting.
    return MemorySource(np.concatenate([empty, *pieces]), lo)


def _array_rows(parts: list[Any], lo: int, hi: int) -> np.ndarray:
    dense = [part[lo:hi] for part in map(_sliceable, parts)]
    dense = [part.toarray() if hasattr(part, "toarray") else nan_filled(part) for part in dense]
    if len(dense) > 1:
        return np.hstack(dense)
    return dense[0][:, None] if dense[0].ndim == 1 else dense[0]


def _sliceable(part: Any) -> Any:
    return part.tocsr() if hasattr(part, "tocsr") else part


def open_dask_array(array: Any, allow_flat: bool) -> Source:
    import dask

    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()  # it works in place
    _, n_columns = matrix_shape(array.shape, allow_flat)
    check_real(array.dtype)
    given, (array,) = array, dask.optimize(array)
    keys = [band if isinstance(band, list) else [band] for band in array.__dask_keys__()]
    masked = isinstance(array._meta, np.ma.MaskedArray)
    dtype = holding_nan(array.dtype) if masked else array.dtype
    return CollectionSource(
        Bands(array, keys, given), array.chunks[0], _array_rows, n_columns, dtype
    )
