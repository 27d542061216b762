"""Some columns of an array, picked by number."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from dask.task_spec import Task, TaskRef

from dkmed.errors import InputError, keyword
from dkmed.sources.base import Reader, Source
from dkmed.sources.request import TableOptions

# A few columns of a wide array are read in steps, so that memory follows the columns picked.
_STEP_BYTES = 8 << 20
_SPARSE_STEP_ROWS = 1024


class ColumnView(Source):
    def __init__(self, whole: Source, columns: Sequence[int]):
        self.whole, self.columns = whole, list(columns)
        self.n_rows, self.n_columns, self.dtype = whole.n_rows, len(columns), whole.dtype
        self.in_memory, self.chunk_rows = whole.in_memory, whole.chunk_rows
        self.partitions = whole.partitions
        self.is_sparse = whole.is_sparse
        self.step = max(1, _STEP_BYTES // (whole.n_columns * whole.dtype.itemsize))
        step_cells = min(self.step, self.n_rows) * (whole.n_columns + self.n_columns)
        self.chunk_bytes = whole.chunk_bytes + step_cells * whole.dtype.itemsize

    def sparse_chunk_bytes(self) -> int:
        step_bytes = min(_SPARSE_STEP_ROWS, self.n_rows) * self.whole.sparse_row_bytes
        return self.whole.sparse_chunk_bytes() + 2 * step_bytes

    def reader(self, lo: int, hi: int) -> Reader:
        return _Picked(self.whole, self.columns, self.step, self.dtype).reader(lo, hi)

    def chunk_around(self, row: int) -> tuple[int, int]:
        return self.whole.chunk_around(row)

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        name, *index = key if isinstance(key, tuple) else (key,)
        inner = (f"whole-{name}", *index)
        picking = Task(key, _Picked, TaskRef(inner), self.columns, self.step, self.dtype)  # type: ignore[arg-type]
        return {**self.whole.graph(inner, lo, hi), key: picking}


class _Picked:
    """Wraps an object that has `reader`, and in turn the reader that it gives."""

    def __init__(self, whole: Any, columns: list[int], step: int, dtype: np.dtype):
        self.whole, self.columns, self.step, self.dtype = whole, columns, step, dtype

    def reader(self, lo: int, hi: int) -> Reader:
        return _Picked(self.whole.reader(lo, hi), self.columns, self.step, self.dtype)

    def read(self, lo: int, hi: int) -> np.ndarray:
        if lo < hi and hasattr(self.whole, "read_sparse"):
            return self.read_sparse(lo, hi).toarray()
        rows = np.empty((hi - lo, len(self.columns)), self.dtype)
        for at in range(lo, hi, self.step):
            stop = min(at + self.step, hi)
            rows[at - lo : stop - lo] = self.whole.read(at, stop)[:, self.columns]
        return rows

    def read_sparse(self, lo: int, hi: int) -> Any:
        from scipy.sparse import vstack

        columns, step = np.array(self.columns), _SPARSE_STEP_ROWS
        runs = (self.whole.read_sparse(at, min(at + step, hi)) for at in range(lo, hi, step))
        return vstack([run[:, columns] for run in runs], format="csr")


def pick_columns(source: Source, options: TableOptions) -> Source:
    if not options.picks_columns:
        return source
    weights = None if options.weights is None else _number(options.weights, source, "weights")
    if options.columns is None:
        columns = [j for j in range(source.n_columns) if j != weights]
    else:
        columns = [_number(name, source, "columns") for name in options.columns]
    excluded = {_number(name, source, "exclude") for name in options.exclude or ()}
    columns = [j for j in columns if j not in excluded]
    if not columns or weights in columns or len(set(columns)) < len(columns):
        raise options.none_left()
    view = ColumnView(source, columns)
    view.weights = None if weights is None else ColumnView(source, [weights])
    return view


def _number(name: str, source: Source, option: str) -> int:
    if not str(name).strip().isdecimal() or int(name) >= source.n_columns:
        raise InputError(
            f"The array has no column {name!r}: give {keyword(option)} numbers from 0 to "
            f"{source.n_columns - 1}."
        )
    return int(name)
