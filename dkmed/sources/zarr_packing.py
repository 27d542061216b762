"""The scaling and masking that xarray applies when it writes, and that Zarr knows nothing of."""

import base64
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmed.sources.shapes import holding_nan


@dataclass(frozen=True)
class Packing:
    scale: float
    offset: float
    missing: tuple[Any, ...]
    stored: np.dtype
    dtype: np.dtype

    @classmethod
    def of(cls, array: Any) -> "Packing | None":
        """None unless xarray wrote the array: elsewhere a fill value of 0 is a real 0."""
        attributes = array.attrs
        if array.metadata.zarr_format == 2:
            by_xarray, fill = "_ARRAY_DIMENSIONS" in attributes, array.metadata.fill_value
        else:
            by_xarray, fill = bool(array.metadata.dimension_names), attributes.get("_FillValue")
        if not by_xarray:
            return None
        if isinstance(fill, str):  # xarray's way to put any float in JSON
            (fill,) = struct.unpack("<d", base64.standard_b64decode(fill))
        marks = [fill, *np.ravel(attributes.get("missing_value", []))]
        missing = tuple(mark for mark in marks if mark is not None and not np.isnan(mark))
        scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
        stored = np.dtype(array.dtype)
        sign = {"true": "u", "false": "i"}.get(attributes.get("_Unsigned"))
        if sign and stored.kind in "iu":
            stored = np.dtype(f"{sign}{stored.itemsize}")
        if (scale, offset) != (1, 0):
            return cls(scale, offset, missing, stored, np.dtype(np.float64))
        if missing or stored != array.dtype:
            return cls(1, 0, missing, stored, holding_nan(stored))
        return None

    def unpack(self, rows: np.ndarray) -> np.ndarray:
        values = rows.astype(self.stored, copy=False).astype(self.dtype)
        values[np.isin(rows, np.array(self.missing).astype(rows.dtype))] = np.nan
        values *= self.scale
        values += self.offset
        return values
