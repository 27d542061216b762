"""A column of equally long lists of floats, as embeddings are stored, counts as many columns."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dkmed.sources.tables.notation import StrayCell
from dkmed.sources.tables.table import Column, Kind


def _item_type(arrow_type: pa.DataType) -> np.dtype | None:
    """None unless it is a type of lists of numbers."""
    types = pa.types
    kinds = (types.is_list, types.is_large_list, types.is_fixed_size_list)
    item = arrow_type.value_type if any(is_kind(arrow_type) for is_kind in kinds) else pa.null()
    is_number = types.is_floating(item) or types.is_integer(item)
    return np.dtype(item.to_pandas_dtype()) if is_number else None


def holds_float_lists(arrow_type: pa.DataType) -> bool:
    return (item := _item_type(arrow_type)) is not None and item.kind == "f"


def common_length(cells: pa.ChunkedArray) -> int:
    """The length of every list of floats in a column, or 0 if there is no such thing."""
    if not holds_float_lists(cells.type):
        return 0
    lengths = pc.list_value_length(cells).drop_null().unique()
    return lengths[0].as_py() if len(lengths) == 1 else 0


def typed_column(position: int, field: pa.Field, length: int) -> Column:
    """`length` is that of all its lists of floats, or 0."""
    column = Column.typed(position, field.name, field.type, field.metadata)
    item = _item_type(field.type)
    if item is None or not length:
        return replace(column, listed=item)
    return replace(column, kind=Kind.NUMBER, dtype=item, listed=item, length=length)


def spread(columns: Iterable[Column]) -> list[Column]:
    """The columns, with one for each item of a list: name[0], name[1] and so on."""
    found = []
    for column in columns:
        if column.length and column.item is None:
            names = (f"{column.name}[{i}]" for i in range(column.length))
            found += [replace(column, name=name, item=i) for i, name in enumerate(names)]
        else:
            found.append(column)
    return found


def as_matrix(lists: pa.Array, length: int) -> np.ndarray:
    """A row for each list. A missing list gives a row of missing values."""
    lengths = pc.list_value_length(lists).fill_null(length).to_numpy()
    if len(wrong := np.flatnonzero(lengths != length)):
        raise StrayCell(
            int(wrong[0]),
            f"a list of {lengths[wrong[0]]}",
            f"is not of the column's length, {length}",
            "make its lists equally long, or leave it out",
        )
    values = lists.flatten().to_numpy(zero_copy_only=False).reshape(-1, length)
    if not lists.null_count:
        return values
    matrix = np.full((len(lists), length), np.nan, values.dtype)
    matrix[lists.is_valid().to_numpy(zero_copy_only=False)] = values
    return matrix
