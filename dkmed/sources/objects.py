"""Rows that are arbitrary Python objects, for a distance function."""

from collections.abc import Collection, Sequence
from os import PathLike
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.sources.base import Reader, Source

_MOST_SHOWN_CHARACTERS = 200


class ObjectSource(Source):
    in_memory = True

    def __init__(self, items: np.ndarray) -> None:
        self.items = items
        self.n_rows, self.n_columns, self.dtype = len(items), 1, items.dtype

    @property
    def n_features(self) -> None:
        return None

    def reader(self, lo: int, hi: int) -> Reader:
        return self

    def read(self, lo: int, hi: int) -> np.ndarray:
        return self.items[lo:hi]

    def records(self, positions: Sequence[int]) -> dict[str, list[Any]]:
        return {"item": [str(self.items[i])[:_MOST_SHOWN_CHARACTERS] for i in positions]}


def open_objects(data: Any, even_numbers: bool) -> ObjectSource | None:
    """None for rows of numbers, unless those too are to be taken as objects."""
    items = _as_items(data)
    if items is None and even_numbers:
        if isinstance(data, str | bytes) or not isinstance(data, Collection):
            raise InputError(
                f"the model was fitted on objects, so it takes a list of items, not a "
                f"{type(data).__name__}: for a single item pass [item]."
            )
        items = np.fromiter(np.asarray(data) if hasattr(data, "iloc") else data, object, len(data))
    return None if items is None else ObjectSource(items)


def _as_items(data: Any) -> np.ndarray | None:
    """The rows as a flat array of objects, unless they are rows of numbers."""
    if isinstance(data, str | bytes | PathLike | Source):
        return None
    if not isinstance(data, Sequence):
        if hasattr(data, "iloc") and not hasattr(data, "dask"):
            if data.ndim == 2 and all(dtype.kind in "biuf" for dtype in data.dtypes):
                return None  # NumPy would make objects of nullable or mixed numbers
            if data.ndim == 2 and data.shape[1] == 1:  # a row of one text would pass for a text
                raise InputError(
                    "a frame of one column would give the distance function arrays of one cell: "
                    f"pass the column itself, X[{data.columns[0]!r}]."
                )
            data = data.to_numpy()
        if not isinstance(data, np.ndarray) or data.ndim == 0:
            return None
    try:
        array = np.asarray(data)
        if array.ndim == 2 and array.dtype.kind in "biufc":
            return None
    except ValueError:
        pass  # items of unequal length
    flat = isinstance(data, np.ndarray) and data.ndim == 1
    return np.fromiter(data.tolist() if flat else data, object, len(data))
