"""Medoids that are Python objects, as JSON. Unlike a pickle, reading it back runs no code."""

import base64
import io
import math
from typing import Any

import numpy as np

from dkmed.errors import InputError

_COLLECTIONS = {"tuple": tuple, "set": set, "frozenset": frozenset}
_BYTES = {"bytes": bytes, "bytearray": bytearray}


def encode(value: Any) -> Any:
    """A JSON value. What JSON lacks becomes an object with one key, which names the type."""
    # Exact types: a subclass, such as a named tuple, would come back as something else.
    kind = type(value)
    if value is None or kind in (bool, int, str):
        return value
    if kind is float:
        return value if math.isfinite(value) else {"float": repr(value)}
    if kind is list:
        return [encode(item) for item in value]
    if kind is tuple:
        return {"tuple": [encode(item) for item in value]}
    if kind in (set, frozenset):
        return {kind.__name__: sorted((encode(item) for item in value), key=repr)}
    if kind is dict:
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if kind in _BYTES.values():
        return {kind.__name__: base64.b64encode(value).decode()}
    if kind is np.ndarray and value.dtype == object:
        return {"objects": [list(value.shape), [encode(item) for item in value.flat]]}
    if (kind in (np.ndarray, np.memmap) or isinstance(value, np.generic)) and (
        not value.dtype.hasobject
    ):
        npy = io.BytesIO()
        np.save(npy, value, allow_pickle=False)
        tag = "scalar" if isinstance(value, np.generic) else "array"
        return {tag: base64.b64encode(npy.getvalue()).decode()}
    raise InputError(
        f"A medoid holds a {kind.__name__}, which cannot be saved without running code on loading; "
        "use strings, bytes, numbers, NumPy arrays, or lists, tuples, sets and dicts of these."
    )


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag == "float":
        return float(content)
    if tag == "dict":
        return dict(decode(content))
    if tag in _COLLECTIONS:
        return _COLLECTIONS[tag](decode(content))
    if tag in _BYTES:
        return _BYTES[tag](base64.b64decode(content))
    if tag == "objects":
        shape, items = decode(content)
        return np.fromiter(items, object, len(items)).reshape(shape)
    if tag in ("array", "scalar"):
        array = np.load(io.BytesIO(base64.b64decode(content)), allow_pickle=False)
        return array[()] if tag == "scalar" else array
    raise ValueError(f"unknown type {tag!r}")
