"""Tables in memory: Arrow, pandas, and arrays of objects or texts."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dkmed.sources.arrays.memory import Items
from dkmed.sources.base import Names
from dkmed.sources.shapes import check_rank, matrix_shape
from dkmed.sources.tables.arrow_types import common_length, typed_column
from dkmed.sources.tables.notation import Numbers, StrayCell
from dkmed.sources.tables.table import (
    Piece,
    Table,
    check_table_width,
    is_text,
    rows_a_piece,
    width_of,
)


class ArrowTable(Table):
    in_memory = True

    def __init__(self, arrow: pa.Table, named: bool = True, names: Names | None = None):
        matrix_shape(arrow.shape)
        check_table_width(arrow.num_columns, self.label)
        fields = enumerate(zip(arrow.schema, arrow.columns, strict=True))
        super().__init__([typed_column(j, field, common_length(own)) for j, (field, own) in fields])
        self.arrow, self.named, self.names = arrow, named, names
        self.lengths = [len(load()) for load in self.pieces([0])]

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        chosen, step = self.arrow.select(positions), rows_a_piece(width_of(self.columns))
        return (partial(chosen.slice, start, step) for start in range(0, len(self.arrow), step))


def open_stream(data: Any) -> Any:
    """Anything that offers Arrow's stream, unless that is of a lone column."""
    try:
        return ArrowTable(data if isinstance(data, pa.Table) else pa.table(data))
    except pa.ArrowInvalid:
        if not hasattr(data, "__array__"):
            raise
        return Items(data)


class PandasTable(ArrowTable):
    def __init__(self, frame: Any):
        matrix_shape(frame.shape)
        check_table_width(frame.shape[1], self.label)
        super().__init__(frame_to_arrow(frame), has_names(frame), index_names(frame.index))
        self.frame = frame

    def with_index(self) -> Table:
        levels = [n for n in self.frame.index.names if n is not None and n not in self.frame]
        return PandasTable(self.frame.reset_index(levels)) if levels else self

    def index_at(self, rows: Sequence[int]) -> dict[str, Any]:
        index = self.frame.index[list(rows)]
        if index.nlevels == 1 and index.name is None:
            return {"index": _to_arrow(index.to_series())} if index.dtype.kind in "mM" else {}
        return {
            str(f"level {j}" if name is None else name): _to_arrow(
                index.get_level_values(j).to_series()
            )
            for j, name in enumerate(index.names)
        }

    def view(self, positions: Sequence[int]) -> np.ndarray | None:
        dtypes = self.frame.dtypes.iloc[list(positions)].unique()
        if len(dtypes) > 1 or not isinstance(dtypes[0], np.dtype) or dtypes[0].kind not in "biuf":
            return None
        whole = list(positions) == list(range(len(self.columns)))
        return (self.frame if whole else self.frame.iloc[:, list(positions)]).to_numpy()


def array_table(array: np.ndarray, names: Names | None) -> Table:
    """An array has no type for each column, so texts that are all numbers count as numbers."""
    check_rank(array.shape, (2,))
    _, n_columns = matrix_shape(array.shape)
    columns = []
    for j in range(n_columns):
        cells = _to_arrow(array[:, j].astype(object))
        if is_text(cells.type):
            with suppress(StrayCell):
                cells = pa.array(Numbers().parse(cells))
        columns.append(cells)
    return ArrowTable(pa.table(columns, names=[str(j) for j in range(n_columns)]), False, names)


def has_names(frame: Any) -> bool:
    return all(isinstance(name, str) for name in frame.columns)


def holds_texts(index: Any) -> bool:
    """Whether a pandas index names its rows. One of numbers stands for their positions."""
    return getattr(index, "categories", index).inferred_type in ("string", "mixed-integer")


def index_names(index: Any) -> Names | None:
    """None for a pandas index that only counts the rows."""
    if index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))):
        return None
    pieces = partial(map, index_cells, [index])
    return Names(pieces, are_texts=holds_texts(index), title=str(index.name or "name"))


def index_cells(index: Any) -> pa.Array:
    return _to_arrow(index.to_flat_index().to_series().astype(object).map(str, na_action="ignore"))


def frame_to_arrow(frame: Any) -> pa.Table:
    columns = [_to_arrow(series) for _, series in frame.items()]
    return pa.table(columns, names=[str(name) for name in frame.columns])


def _to_arrow(values: Any) -> pa.Array:
    import pandas as pd

    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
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
