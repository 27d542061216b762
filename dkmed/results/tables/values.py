"""Cells as plain Python values, for the formats that are written a cell at a time."""

import datetime
import math
from decimal import Decimal
from typing import Any

import pyarrow as pa

EXACT = 10**15  # a float keeps 15 digits, so a longer ID must be a text


def _with_floats(held: pa.DataType, kind: pa.DataType) -> pa.DataType:
    if pa.types.is_float32(held):
        return kind
    is_list = any(test(held) for test in (pa.types.is_list, pa.types.is_large_list))
    if is_list or pa.types.is_fixed_size_list(held):
        return pa.large_list(_with_floats(held.value_type, kind))
    return held


def values_of(cells: pa.ChunkedArray) -> list[Any]:
    """A float32 keeps its own digits: 0.1, not 0.10000000149."""
    if (spelled := _with_floats(cells.type, pa.large_string())) != cells.type:
        cells = cells.cast(spelled).cast(_with_floats(cells.type, pa.float64()))
    return cells.to_pylist()


def as_json(value: Any) -> Any:
    """NaN is null, and an infinity is a text, as is a decimal that no float would keep."""
    if isinstance(value, Decimal):
        is_kept = abs(value) < EXACT and Decimal(f"{float(value):.15g}") == value
        return float(value) if is_kept else str(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, list | tuple):
        return list(map(as_json, value))
    if isinstance(value, dict):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return value.hex() if isinstance(value, bytes) else str(value)
