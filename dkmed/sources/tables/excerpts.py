"""A few cells of a column, in a form that holds nothing of the other rows."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa


def _plain_type(held: pa.DataType) -> pa.DataType:
    """Categories and views share their texts with all rows, and Arrow cannot take from a view."""
    types = pa.types
    if types.is_dictionary(held) or types.is_run_end_encoded(held):
        return _plain_type(held.value_type)
    if isinstance(held, pa.BaseExtensionType):
        return _plain_type(held.storage_type)
    if types.is_struct(held):
        return pa.struct([field.with_type(_plain_type(field.type)) for field in held])
    if hasattr(held, "value_field") and not types.is_map(held):
        item = _plain_type(held.value_type)
        is_view = types.is_list_view(held) or types.is_large_list_view(held)
        return held if item == held.value_type and not is_view else pa.large_list(item)
    views = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
    return views.get(held, held)


def _plain(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if (wanted := _plain_type(cells.type)) == cells.type:
        return cells
    with suppress(pa.ArrowException):
        if not pa.types.is_nested(wanted):
            return cells.cast(wanted)
    return pa.chunked_array([pa.array(cells.to_pylist(), wanted)])


def apart(parts: Sequence[pa.ChunkedArray], order: np.ndarray) -> pa.ChunkedArray:
    """These places among the parts, end to end. What Arrow cannot join or take becomes text."""
    with suppress(pa.ArrowException):
        tables = [pa.table({"": _plain(part)}) for part in parts]
        return pa.concat_tables(tables, promote_options="permissive")[0].take(order)
    cells = [cell for part in parts for cell in part.to_pylist()]
    return pa.chunked_array(
        [[None if cells[i] is None else str(cells[i]) for i in order]], "string"
    )
