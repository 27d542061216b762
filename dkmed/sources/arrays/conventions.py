"""The scaling and masking of the CF conventions, which neither Zarr nor HDF5 knows of."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmed.sources.integers import check_values
from dkmed.sources.shapes import holding_nan

_STEP_CELLS = 1 << 16  # unpacked at a time, so that the masks take no memory to speak of


@dataclass(frozen=True)
class Packing:
    scale: float
    offset: float
    missing: tuple[Any, ...]
    valid: tuple[Any, Any]  # the least and the greatest stored value, or None for no limit
    stored: np.dtype
    dtype: np.dtype

    @classmethod
    def of(
        cls, attributes: Mapping[str, Any], fill: Any, dtype: np.dtype, is_netcdf: bool = False
    ) -> "Packing | None":
        """None if the values are to be taken as they are stored.

        The NetCDF library masks more than xarray does: a type's default fill, and invalid values.
        """
        if dtype.kind not in "biuf":
            return None
        # NetCDF stores a number as an array of one, and a text as bytes.
        scale = np.ravel(attributes.get("scale_factor", 1))[0].item()
        offset = np.ravel(attributes.get("add_offset", 0))[0].item()
        unsigned = np.ravel(attributes.get("_Unsigned", "")).astype(str)[0]
        sign, stored = {"true": "u", "false": "i"}.get(unsigned), dtype
        if sign and dtype.kind in "iu" and sign != dtype.kind:
            stored = np.dtype(f"{sign}{dtype.itemsize}")
        elif is_netcdf and fill is None:
            fill = default_fill(dtype)

        def held(values: Any) -> list[Any]:
            return [x.astype(stored) for x in np.ravel(values) if _holds(x, dtype, stored)]

        missing = (*held(fill), *held(attributes.get("missing_value", [])))
        limits = held(attributes.get("valid_range", []))
        if len(limits) != 2:
            limits = [[*held(attributes.get(f"valid_{x}", [])), None][0] for x in ("min", "max")]
        low, high = limits if is_netcdf else (None, None)
        if (scale, offset) != (1, 0):
            return cls(scale, offset, missing, (low, high), stored, np.dtype(np.float64))
        if missing or stored != dtype or (low, high) != (None, None):
            return cls(1, 0, missing, (low, high), stored, holding_nan(stored))
        return None

    def unpack(self, rows: np.ndarray, out: np.ndarray) -> None:
        step, (low, high) = max(1, _STEP_CELLS // rows.shape[1]), self.valid
        for at in range(0, len(rows), step):
            packed = rows[at : at + step].astype(self.stored, copy=False)
            values = out[at : at + step]
            absent = np.isin(packed, self.missing)
            absent |= (low is not None and packed < low) | (high is not None and packed > high)
            if packed.dtype.kind != "f" and packed.itemsize == 8:
                check_values(packed[~absent], "The variable")
            values[...] = packed
            values[absent] = np.nan
            values *= self.scale
            values += self.offset


def default_fill(dtype: np.dtype) -> Any:
    """What NetCDF writes where nothing was. Bytes have none, since all their values are in use."""
    if dtype.kind == "f" and dtype.itemsize > 2:
        return dtype.type(15 * 2.0**119)
    if dtype.kind not in "iu" or dtype.itemsize == 1:
        return None
    ends, wide = np.iinfo(dtype), dtype.itemsize == 8
    return dtype.type(ends.min + 1 + wide if dtype.kind == "i" else ends.max - wide)


def _holds(given: Any, *types: np.dtype) -> bool:
    """A marker that the type cannot hold marks nothing. A float may be rounded to fit."""
    if not isinstance(given, np.number | np.bool_) or np.isnan(given):
        return False
    mark: Any = given.item()
    if types[0].kind == "f":
        ends: Any = np.finfo(types[0])
        return math.isinf(mark) or mark == 0 or float(ends.tiny) <= abs(mark) <= float(ends.max)
    ends = [(0, 1) if t.kind == "b" else (np.iinfo(t).min, np.iinfo(t).max) for t in types]
    return any(least <= mark <= most for least, most in ends) and mark % 1 == 0
