"""A Result as the store holds it: a few JSON fields and some named arrays of numbers."""

import hashlib
import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.results import objects
from dkmed.results.record import Profile, Result
from dkmed.sources.base import Schema

_RESULT_ARRAYS = ("medoid_indices", "candidate_indices", "cluster_weights")
_PROFILE_ARRAYS = (
    *("sizes", "costs", "radii", "silhouettes", "sample_xy", "sample_labels", "medoid_xy"),
    *("far_indices", "far_labels", "far_distances"),
)
_FIELDS = ("options", "n_rows", "n_features", "cost", "lower_bound", "centers_dtype", "arrays")


def pack(result: Result) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    profile, schema = result.profile, result.schema
    arrays = {name: getattr(result, name) for name in _RESULT_ARRAYS}
    arrays |= {f"profile/{name}": getattr(profile, name) for name in _PROFILE_ARRAYS}
    # Not in the attributes, which every reader parses: categories may take megabytes.
    arrays["details"] = _as_json_bytes(
        {
            "schema": schema and {"names": schema.names, "categories": schema.categories},
            "axes": profile.axes,
            "far_records": profile.far_records,
            "medoid_records": profile.medoid_records,
        }
    )
    if result.scaling is not None:
        arrays["scaling"] = result.scaling
    centers_dtype = None
    if result.centers is not None:
        centers_dtype, arrays["centers"] = _pack_centers(np.asarray(result.centers))
    fields = {
        "options": json.loads(_as_json_bytes(result.options).tobytes()),
        "n_rows": int(result.n_rows),
        "n_features": None if result.n_features is None else int(result.n_features),
        "cost": _as_json_number(result.cost),
        "lower_bound": None if result.lower_bound is None else _as_json_number(result.lower_bound),
        "centers_dtype": centers_dtype,
        "arrays": sorted(arrays),
    }
    return fields | {"digest": _digest(fields, arrays)}, arrays


def unpack(fields: dict[str, Any], read: Callable[[str], np.ndarray]) -> Result:
    """Raises KeyError, TypeError or ValueError if the parts are not those that `pack` gave."""
    known = {*_RESULT_ARRAYS, "details", "scaling", "centers"}
    known |= {f"profile/{name}" for name in _PROFILE_ARRAYS}
    arrays = {name: read(name) for name in fields["arrays"] if name in known}
    if _digest(fields, arrays) != fields["digest"]:
        raise ValueError("the digest differs")
    details = json.loads(arrays["details"].tobytes())
    return Result(
        options=fields["options"],
        n_rows=fields["n_rows"],
        n_features=fields["n_features"],
        cost=float(fields["cost"]),
        lower_bound=None if fields["lower_bound"] is None else float(fields["lower_bound"]),
        centers=_unpack_centers(fields["centers_dtype"], arrays.get("centers")),
        schema=_unpack_schema(details["schema"]),
        scaling=arrays.get("scaling"),
        profile=Profile(
            axes=tuple(details["axes"]),
            far_records=details["far_records"],
            medoid_records=details["medoid_records"],
            **{name: arrays[f"profile/{name}"] for name in _PROFILE_ARRAYS},
        ),
        **{name: arrays[name] for name in _RESULT_ARRAYS},
    )


def _pack_centers(centers: np.ndarray) -> tuple[str, np.ndarray]:
    # Zarr has no type for long doubles, so they go the way of objects.
    if centers.dtype.kind in "biuf" and centers.dtype.itemsize <= 8:
        return centers.dtype.str, centers
    try:
        return "json", _as_json_bytes(objects.encode(centers))
    except RecursionError:
        raise InputError(
            "A medoid is nested too deeply to be saved, or holds itself; use flatter items."
        ) from None


def _unpack_centers(dtype: str | None, stored: np.ndarray | None) -> np.ndarray | None:
    if stored is None:
        return None
    if dtype == "json":
        return objects.decode(json.loads(stored.tobytes()))
    return stored.astype(dtype, casting="equiv")


def _unpack_schema(stored: dict[str, Any] | None) -> Schema | None:
    if stored is None:
        return None
    categories = (None if texts is None else tuple(texts) for texts in stored["categories"])
    return Schema(tuple(stored["names"]), tuple(categories))


def _as_json_number(value: float) -> float | str:
    return float(value) if math.isfinite(value) else str(float(value))


def _as_json_bytes(value: Any) -> np.ndarray:
    text = json.dumps(value, separators=(",", ":"), default=np.generic.item)
    return np.frombuffer(text.encode(), np.uint8)


def _digest(fields: dict[str, Any], arrays: dict[str, np.ndarray]) -> str:
    """Covers what the chunks' checksums cannot: attributes, shapes and types."""
    digest = hashlib.sha256(json.dumps([fields[name] for name in _FIELDS], sort_keys=True).encode())
    for name, values in sorted(arrays.items()):
        little_endian = values.astype(values.dtype.newbyteorder("<"), copy=False)
        digest.update(json.dumps([name, little_endian.dtype.str, values.shape]).encode())
        digest.update(little_endian.tobytes())
    return digest.hexdigest()
