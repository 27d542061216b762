"""A source that shows another's rows, changed as they are read."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
from dask.task_spec import Task, TaskRef

from dkmed import batches
from dkmed.errors import InputError
from dkmed.sources.base import Reader, Source
from dkmed.sources.shapes import MAX_COLUMNS

STEP_BYTES = 4 << 20  # of rows before a change, so that memory follows the rows after it
_TABLE_BYTES = 4  # a column, in the table by which a task finds a sparse column's entries
_PASSED_ON = (
    *("shape", "n_rows", "n_columns", "dtype", "row_order", "is_sparse", "lengths", "names"),
    *("weights", "rounding", "in_memory", "chunk_rows", "chunk_bytes", "partitions", "noun"),
    *("skipped_rows", "is_parsed", "is_surveyed", "scratch", "may_be_sent", "unpicked"),
)


class View(Source):
    """`change` is applied to at most `step` rows at a time. `own` are the fields that it alters."""

    def __init__(
        self, whole: Source, change: Callable[[Any], Any] | None = None, step: int = 0, **own: Any
    ):
        vars(self).update({name: getattr(whole, name) for name in _PASSED_ON}, **own)
        self.whole, self.change, self.step = whole, change, step

    @property
    def ready_array(self) -> np.ndarray | None:
        return None if self.change else self.whole.ready_array

    def reader(self, lo: int, hi: int) -> Reader:
        reader = self.whole.reader(lo, hi)
        return _Changing(reader, self.change, self.step) if self.change else reader

    def chunk_around(self, row: int) -> tuple[int, int]:
        return self.whole.chunk_around(row)

    def hand_over(self, room: int, may_copy: bool) -> bool:
        return self.whole.hand_over(room, may_copy)

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        if not self.change:
            return self.whole.graph(key, lo, hi)
        name, *index = key if isinstance(key, tuple) else (key,)
        inner = (f"whole-{name}", *index)
        task = Task(key, _Changing, TaskRef(inner), self.change, self.step)  # type: ignore[arg-type]
        return {**self.whole.graph(inner, lo, hi), key: task}


class _Changing:
    """Wraps an object that has `reader`, and in turn the reader that it gives."""

    def __init__(self, whole: Any, change: Callable[[Any], Any], step: int):
        self.whole, self.change, self.step = whole, change, step

    def reader(self, lo: int, hi: int) -> Reader:
        return _Changing(self.whole.reader(lo, hi), self.change, self.step)

    def read(self, lo: int, hi: int) -> Any:
        starts = range(lo, hi, self.step) if self.step and lo < hi else [lo]
        ranges = zip(starts, [*starts[1:], hi], strict=True)
        parts = [self.change(self.whole.read(*rows)) for rows in ranges]
        return parts[0] if len(parts) == 1 else batches.join(parts)


def some_columns(whole: Source, columns: Sequence[int]) -> Source:
    step = max(1, STEP_BYTES // whole.row_bytes)
    held = whole.chunk_bytes + 2 * min(step, whole.n_rows) * whole.row_bytes
    own = {"shape": (whole.n_rows, len(columns)), "n_columns": len(columns), "chunk_bytes": held}
    return View(whole, partial(_picked, np.array(columns)), step, **own)


def _picked(columns: np.ndarray, rows: Any) -> Any:
    return rows.take(columns, axis=1) if isinstance(rows, np.ndarray) else rows[:, columns]


def dense(source: Source) -> Source:
    if not source.is_sparse:
        return source
    if source.is_wide:
        raise InputError(
            f"The input has {source.n_columns:,} columns and the limit is {MAX_COLUMNS:,} where "
            "sparse rows are made dense",
            "use euclidean, manhattan, cosine or jaccard without standardize, or reduce it first, "
            "as TruncatedSVD does",
        )
    step = max(1, STEP_BYTES // (source.n_columns * source.dtype.itemsize))
    return View(source, methodcaller("toarray"), step, is_sparse=False)


def entries(source: Source) -> Source:
    """Sparse rows in one form, whatever held them."""
    held = source.chunk_bytes + _TABLE_BYTES * source.n_columns
    return View(source, batches.Ragged.of_sparse, row_bytes=source.row_bytes, chunk_bytes=held)
