"""Rows for a distance function: numbers where they make a matrix, and else any Python objects."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.sources.arrays.memory import Items, MemorySource
from dkmed.sources.base import Source
from dkmed.sources.options import PICKING, Request, Role
from dkmed.sources.rows.numbers import read_numbers


def read_objects(container: Any, request: Request) -> Source:
    """In any role but a fit's own, the other rows were objects, so even numbers are."""
    must_be_objects = request.role is not Role.FIT
    given = _held(container, must_be_objects)
    items = _as_items(given)
    if items is None and not must_be_objects:
        return read_numbers(container, request)
    if items is None:
        if isinstance(given, bytes) or not isinstance(given, Collection):
            raise InputError(
                "the model was fitted on objects, so it takes a list of items, not a path or an "
                "array that is read in parts",
                "for a single item pass [item]",
            )
        items = np.fromiter(given, object, len(given))
    request.options.ignore(PICKING, "a list of objects")
    return MemorySource(items)


def _held(container: Any, even_numbers: bool) -> Any:
    """The rows as Python holds them, if it does or must."""
    if isinstance(container, Items):
        return container.given
    if isinstance(container, Source):
        is_texts = container.dtype.kind in "UT"
        return container.take().reshape(container.shape) if is_texts else container.ready_array
    if (frame := getattr(container, "frame", None)) is None:
        return None
    if all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return frame.to_numpy() if even_numbers else None  # NumPy may make objects of them
    if frame.shape[1] == 1:  # a row of one text would pass for a text
        raise InputError(
            "a frame of one column would give the distance function arrays of one cell",
            f"pass the column itself, X[{frame.columns[0]!r}]",
        )
    return frame.to_numpy()


def _as_items(given: Any) -> np.ndarray | None:
    """The rows as a flat array of objects, unless they are rows of numbers."""
    if isinstance(given, bytes) or not isinstance(given, Sequence | np.ndarray):
        return None
    try:
        array = np.asarray(given)
        if array.ndim == 0 or (array.ndim == 2 and array.dtype.kind in "biufc"):
            return None
    except ValueError:
        pass  # items of unequal length
    is_flat = isinstance(given, np.ndarray) and given.ndim == 1
    return np.fromiter(given.tolist() if is_flat else given, object, len(given))  # type: ignore[union-attr]
