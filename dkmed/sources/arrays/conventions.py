"""The scaling and masking of the CF conventions, which neither Zarr nor HDF5 knows of."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmed.sources.shapes import holding_nan

_STEP_CELLS = 1 << 16  # unpacked at a time, so that the masks take no memory to speak of


@dataclass(frozen=True)
class Packing:
    scale: float
    offset: float
    missing: tuple[Any, ...]
    stored: np.dtype
    dtype: np.dtype

    @classmethod
    def of(cls, attributes: Mapping[str, Any], fill: Any, dtype: np.dtype) -> "Packing | None":
        """None if the values are to be taken as they are stored."""
        if dtype.kind not in "biuf":
            return None
        marks = [*np.ravel(fill), *np.ravel(attributes.get("missing_value", []))]
        missing = tuple(m for m in marks if isinstance(m, np.number | np.bool_) and not np.isnan(m))
        # NetCDF stores a number as an array of one, and a text as bytes.
        scale = np.ravel(attributes.get("scale_factor", 1))[0].item()
        offset = np.ravel(attributes.get("add_offset", 0))[0].item()
        unsigned = np.ravel(attributes.get("_Unsigned", "")).astype(str)[0]
        sign, stored = {"true": "u", "false": "i"}.get(unsigned), dtype
        if sign and dtype.kind in "iu" and sign != dtype.kind:
            stored = np.dtype(f"{sign}{dtype.itemsize}")
        if (scale, offset) != (1, 0):
            return cls(scale, offset, missing, stored, np.dtype(np.float64))
        if missing or stored != dtype:
            return cls(1, 0, missing, stored, holding_nan(stored))
        return None

    def unpack(self, rows: np.ndarray, out: np.ndarray) -> None:
        marks = np.array(self.missing).astype(rows.dtype)
        step = max(1, _STEP_CELLS // rows.shape[1])
        for at in range(0, len(rows), step):
            packed, values = rows[at : at + step], out[at : at + step]
            values[...] = packed.astype(self.stored, copy=False)
            for mark in marks:
                values[packed == mark] = np.nan
            values *= self.scale
            values += self.offset
