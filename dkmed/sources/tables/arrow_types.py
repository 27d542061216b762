"""What a column holds, by its Arrow type. Equally long lists of floats count as many columns."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dkmed.sources.shapes import holding_nan
from dkmed.sources.tables.notation import StrayCell, without_missing
from dkmed.sources.tables.table import Column, Kind, is_text

_NUMBER = r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?|(?i:nan|inf|infinity))"
_LIST = rf"[\[({{]\s*({_NUMBER}((\s*,\s*|\s+){_NUMBER})*,?\s*)?[\])}}]"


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
    types, held, column = pa.types, field.type, partial(Column, position, field.name)
    if types.is_dictionary(held):
        levels = _enum_levels(field.metadata or {})
        return column(Kind.TEXT, ordered=held.ordered or bool(levels), levels=levels)
    if types.is_integer(held) or types.is_floating(held) or held == "bool":
        return column(Kind.NUMBER, np.dtype(held.to_pandas_dtype()))
    if (item := _item_type(held)) is not None and length:
        return column(Kind.NUMBER, item, listed=item, length=length)
    if types.is_decimal(held):
        return column(Kind.NUMBER)
    if types.is_temporal(held) and not types.is_interval(held):
        return column(Kind.DATE)
    if is_text(held):
        return column(Kind.TEXT)
    return column(Kind.EMPTY if types.is_null(held) else Kind.OTHER, listed=item)


def _enum_levels(metadata: dict[bytes, bytes]) -> tuple[str, ...]:
    """Polars lists an Enum's categories beside the field, each as its length, ";" and its bytes."""
    listed = metadata.get(b"_PL_ENUM_VALUES2") or metadata.get(b"_PL_ENUM_VALUES", b"")
    levels, end = [], 0
    while (mark := listed.find(b";", end)) > 0 and listed[end:mark].isdigit():
        end = mark + 1 + int(listed[end:mark])
        levels.append(listed[mark + 1 : end].decode(errors="replace"))
    return tuple(levels)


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


def as_lists(cells: pa.Array, item: np.dtype) -> pa.Array:
    """Lists as they are, or else from texts: bits such as 0110, or numbers within brackets."""
    if not is_text(cells.type):
        return cells
    texts = without_missing(cells.cast(pa.large_string()))
    if item == np.dtype(bool):
        _refuse_unlike(texts, "[01]+", "is not a text of 0 and 1", "correct or empty it")
        lengths = pc.binary_length(texts).fill_null(0).to_numpy()
        values = np.frombuffer("".join(texts.drop_null().to_pylist()).encode(), np.uint8) - ord("0")
    else:
        remedy = "write all its numbers within brackets, as in [1, 0.5]"
        _refuse_unlike(texts, _LIST, "is not a whole list of numbers", remedy)
        inner = pc.utf8_trim(pc.replace_substring(texts, ",", " "), "[](){} \t\r\n")
        items = pc.ascii_split_whitespace(pc.if_else(pc.equal(inner, ""), None, inner))
        lengths = pc.list_value_length(items).fill_null(0).to_numpy()
        values = items.flatten().cast(pa.float64())
    starts = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
    return pa.LargeListArray.from_arrays(starts, values, mask=texts.is_null())


def _refuse_unlike(texts: pa.Array, pattern: str, problem: str, remedy: str) -> None:
    if (at := pc.index(pc.match_substring_regex(texts, f"^{pattern}$"), False).as_py()) >= 0:
        raise StrayCell(at, texts[at].as_py(), problem, remedy)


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
    matrix = np.full((len(lists), length), np.nan, holding_nan(values.dtype))
    matrix[lists.is_valid().to_numpy(zero_copy_only=False)] = values
    return matrix
