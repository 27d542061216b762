"""A Result as the store holds it: a few JSON fields and some named arrays of numbers."""

import hashlib
import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.results.record import (
    Bands,
    MedoidCells,
    Neighbours,
    Origin,
    Profile,
    Result,
    Trait,
    Traits,
)
from dkmed.results.store import objects
from dkmed.results.traits.sample import traits_of
from dkmed.sources.base import Schema

_RESULT_ARRAYS = ("medoid_indices", "candidate_indices", "cluster_weights")
_PROFILE_ARRAYS = (
    *("sizes", "costs", "radii", "silhouettes", "sample_xy", "sample_labels", "medoid_xy"),
    *("far_indices", "far_labels", "far_distances"),
)
# Of the profile, with the format version that each needs. A result has the lowest that will do, so
# that older releases read what they can.
_OPTIONAL_ARRAYS = {
    "cost_quantiles": 2,
    "unserved": 2,
    **dict.fromkeys(("cost_parts", "opening_costs", "loads", "size_bounds", "displaced"), 3),
}
_RECORDS = ("far_records", "medoid_records")
_OPTIONAL_DETAILS = ("n_sites", "fixed", "n_candidates", "site_xy", "silhouette_curves")
_PARTS = {"origin": Origin, "medoid_cells": MedoidCells, "neighbours": Neighbours}
_SPARSE_ARRAYS = ("data", "indices", "indptr")
_SPARSE_VERSION = 2
_FIELDS = ("options", "n_rows", "n_features", "cost", "lower_bound", "centers_dtype", "arrays")


def pack(result: Result) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    profile = result.profile
    arrays = {name: getattr(result, name) for name in _RESULT_ARRAYS}
    arrays |= {f"profile/{name}": getattr(profile, name) for name in _PROFILE_ARRAYS}
    optional = {f"profile/{name}": getattr(profile, name) for name in _OPTIONAL_ARRAYS}
    arrays |= {name: values for name, values in optional.items() if values is not None}
    # Not in the attributes, which every reader parses: categories may take megabytes.
    arrays["details"] = _as_json_bytes(
        {
            "schema": _pack_schema(result.schema),
            "axes": profile.axes,
            **{name: getattr(profile, name) for name in _RECORDS},
            **{n: value for n in _OPTIONAL_DETAILS if (value := getattr(profile, n)) is not None},
            **{name: vars(part) for name in _PARTS if (part := getattr(profile, name))},
            **({} if profile.traits is None else {"traits": _pack_traits(traits_of(result))}),
        }
    )
    if result.scaling is not None:
        arrays["scaling"] = result.scaling
    centers_dtype = None
    if hasattr(result.centers, "tocsr"):
        centers_dtype = "csr"
        arrays |= {f"centers/{name}": getattr(result.centers, name) for name in _SPARSE_ARRAYS}
    elif result.centers is not None:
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
    needed = [version for name, version in _OPTIONAL_ARRAYS.items() if f"profile/{name}" in arrays]
    if needed := needed + [_SPARSE_VERSION] * (centers_dtype == "csr"):
        fields["format_version"] = max(needed)
    return fields | {"digest": _digest(fields, arrays)}, arrays


def unpack(fields: dict[str, Any], read: Callable[[str], np.ndarray]) -> Result:
    """Raises KeyError, TypeError or ValueError if the parts are not those that `pack` gave."""
    known = {*_RESULT_ARRAYS, "details", "scaling", "centers"}
    known |= {f"profile/{name}" for name in (*_PROFILE_ARRAYS, *_OPTIONAL_ARRAYS)}
    known |= {f"centers/{name}" for name in _SPARSE_ARRAYS}
    arrays = {name: read(name) for name in fields["arrays"] if name in known}
    if _digest(fields, arrays) != fields["digest"]:
        raise ValueError("the digest differs")
    details = json.loads(arrays["details"].tobytes())
    profile = {name: details.get(name) for name in (*_RECORDS, *_OPTIONAL_DETAILS)}
    profile |= {
        name: arrays.get(f"profile/{name}") for name in (*_PROFILE_ARRAYS, *_OPTIONAL_ARRAYS)
    }
    return Result(
        options=fields["options"],
        n_rows=fields["n_rows"],
        n_features=fields["n_features"],
        cost=float(fields["cost"]),
        lower_bound=None if fields["lower_bound"] is None else float(fields["lower_bound"]),
        centers=_unpack_centers(fields, arrays),
        schema=_unpack_schema(details["schema"]),
        scaling=arrays.get("scaling"),
        profile=Profile(
            axes=tuple(details["axes"]),
            **profile,
            **{name: _known_fields(kind, details.get(name)) for name, kind in _PARTS.items()},
            traits=_unpack_traits(details.get("traits")),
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


def _unpack_centers(fields: dict[str, Any], arrays: dict[str, np.ndarray]) -> Any:
    dtype, stored = fields["centers_dtype"], arrays.get("centers")
    if dtype == "csr":
        from scipy.sparse import csr_array

        parts = tuple(arrays[f"centers/{name}"] for name in _SPARSE_ARRAYS)
        centers = csr_array(parts, (len(arrays["medoid_indices"]), fields["n_features"]))
        centers.check_format()  # the kernels trust the indices
        return centers
    if stored is None:
        return None
    if dtype == "json":
        return objects.decode(json.loads(stored.tobytes()))
    return stored.astype(dtype, casting="equiv")


def _pack_schema(schema: Schema | None) -> dict[str, Any] | None:
    if schema is None:
        return None
    ordered = {"ordered": schema.ordered} if schema.ordered else {}
    return {"names": schema.names, "categories": schema.categories, **ordered}


def _unpack_schema(stored: dict[str, Any] | None) -> Schema | None:
    if stored is None:
        return None
    categories = (None if texts is None else tuple(texts) for texts in stored["categories"])
    return Schema(tuple(stored["names"]), tuple(categories), tuple(stored.get("ordered", ())))


def _pack_traits(traits: Traits) -> dict[str, Any]:
    lists = {
        name: [{n: v for n, v in vars(one).items() if v is not None} for one in own]
        for name, own in (("columns", traits.columns), ("others", traits.others))
    }
    return vars(traits) | lists | {"bands": traits.bands and vars(traits.bands)}


def _unpack_traits(stored: dict[str, Any] | None) -> Traits | None:
    if stored is None:
        return None
    lists = {
        name: [_known_fields(Trait, one) for one in stored.get(name, ())]
        for name in ("columns", "others")
    }
    return _known_fields(Traits, stored | lists | {"bands": _known_fields(Bands, stored["bands"])})


def _known_fields(kind: Any, stored: dict[str, Any] | None) -> Any:
    """A later version may add others."""
    return stored and kind(**{n: v for n, v in stored.items() if n in kind.__dataclass_fields__})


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
