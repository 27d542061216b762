"""Tables in memory: Arrow, pandas, and arrays of objects or texts."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dkmed.sources.base import Names
from dkmed.sources.shapes import matrix_shape
from dkmed.sources.tables.lists import as_lists, common_length
from dkmed.sources.tables.notation import Numbers, StrayCell
from dkmed.sources.tables.table import (
    Column,
    Piece,
    Table,
    check_table_width,
    distinct_names,
    is_text,
    rows_a_piece,
    width_of,
)


class ArrowTable(Table):
    def __init__(self, arrow: pa.Table, named: bool = True):
        matrix_shape(arrow.shape)
        check_table_width(arrow.num_columns, self.label)
        super().__init__(
            [
                as_lists(Column.typed(j, f.name, f.type, f.metadata), f.type, common_length(cells))
                for j, (f, cells) in enumerate(zip(arrow.schema, arrow.columns, strict=True))
            ]
        )
        self.arrow, self.named = arrow, named
        step, n_rows = rows_a_piece(width_of(self.columns)), arrow.num_rows
        self.lengths = [min(step, n_rows - start) for start in range(0, n_rows, step)]

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        chosen, start = self.arrow.select(positions), 0
        for length in list(self.lengths):
            yield partial(chosen.slice, start, length)
            start += length


class PandasTable(ArrowTable):
    def __init__(self, frame: Any):
        matrix_shape(frame.shape)
        check_table_width(frame.shape[1], self.label)
        super().__init__(frame_to_arrow(frame), has_names(frame))
        self.frame = frame

    def row_names(self) -> list[Names]:
        index = self.frame.index
        own = [Names(lambda: iter([index_cells(index)]))] if holds_texts(index) else []
        return own + super().row_names()

    def records(self, positions: Sequence[int]) -> dict[str, list[Any]]:
        cells, index = super().records(positions), self.frame.index
        if not holds_texts(index):
            return cells
        title = distinct_names([*cells, str(index.name or "name")])[-1]
        return {title: index_cells(index[list(positions)]).to_pylist(), **cells}

    def view(self, positions: Sequence[int]) -> np.ndarray | None:
        dtypes = self.frame.dtypes.iloc[list(positions)].unique()
        if len(dtypes) > 1 or not isinstance(dtypes[0], np.dtype) or dtypes[0].kind not in "biuf":
            return None
        whole = list(positions) == list(range(len(self.columns)))
        return (self.frame if whole else self.frame.iloc[:, list(positions)]).to_numpy()


def array_table(array: np.ndarray) -> Table:
    """An array has no type for each column, so texts that are all numbers count as numbers."""
    _, n_columns = matrix_shape(array.shape)
    columns = []
    for j in range(n_columns):
        cells = _to_arrow(array[:, j].astype(object))
        if is_text(cells.type):
            with suppress(StrayCell):
                cells = pa.array(Numbers().parse(cells))
        columns.append(cells)
    return ArrowTable(pa.table(columns, names=[str(j) for j in range(n_columns)]), named=False)


def has_names(frame: Any) -> bool:
    return all(isinstance(name, str) for name in frame.columns)


def holds_texts(index: Any) -> bool:
    """Whether a pandas index names its rows. One of numbers stands for their positions."""
    return getattr(index, "categories", index).inferred_type in ("string", "mixed-integer")


def index_cells(index: Any) -> pa.Array:
    return _to_arrow(index.to_flat_index().to_series().astype(object).map(str, na_action="ignore"))


def frame_to_arrow(frame: Any) -> pa.Table:
    columns = [_to_arrow(series) for _, series in frame.items()]
    return pa.table(columns, names=[str(name) for name in frame.columns])


def _to_arrow(values: Any) -> pa.Array:
    import pandas as pd

    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    if isinstance(values.dtype, np.dtype) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if np.ma.isMaskedArray(values):
        values = np.where(np.ma.getmaskarray(values), None, values.data)  # type: ignore[call-overload]
    # Arrow would make pairs of bounds of the categories from pd.cut, rather than their names.
    if not isinstance(getattr(values.dtype, "categories", None), pd.IntervalIndex):
        with suppress(pa.ArrowException, OverflowError):
            return pa.array(values, from_pandas=True)
    missing = np.asarray(pd.isna(values))
    if getattr(values.dtype, "ordered", False):
        levels = pa.array([str(level) for level in values.dtype.categories], pa.large_string())
        codes = pa.array(np.asarray(values.cat.codes), mask=missing)
        return pa.DictionaryArray.from_arrays(codes, levels, ordered=True)
    cells = np.where(missing, np.nan, np.asarray(values, dtype=object))
    if all(isinstance(cell, int | float | np.integer | np.floating) for cell in cells):
        return pa.array(cells.astype(np.float64))
    return pa.array([str(cell) for cell in cells], pa.large_string(), mask=missing)
