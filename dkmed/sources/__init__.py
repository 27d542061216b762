"""Every kind of input, behind one interface: "give me these rows"."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dkmed.sources.base import Reader, Schema, Source
from dkmed.sources.opening import open_any
from dkmed.sources.request import Request, TableOptions
from dkmed.sources.weights import open_weights
from dkmed.storage import StorageOptions

__all__ = ["Reader", "Schema", "Source", "TableOptions", "decode", "open_source", "open_weights"]


def open_source(
    data: Any,
    *,
    table: TableOptions = TableOptions(),  # noqa: B008
    mixed: bool = False,
    like: Schema | None = None,
    storage_options: StorageOptions = None,
    notify: Callable[[str], None] | None = None,
) -> Source:
    """Open an array, a table, a Dask collection, or a path or URL to one.

    `mixed` keeps columns that are not numbers. `like` is the schema of a fitted model, whose
    columns and categories the rows must follow. `notify` hears of choices made for the user.
    Missing values are read as NaN.
    """
    if isinstance(data, Source):
        return data
    return open_any(data, Request(table, mixed, like, storage_options, notify))


def decode(rows: np.ndarray, schema: Schema | None) -> np.ndarray:
    """Coded rows with their texts put back. A missing or unseen text becomes None."""
    if schema is None or all(texts is None for texts in schema.categories):
        return rows
    decoded = rows.astype(object)
    for j, texts in enumerate(schema.categories):
        if texts is not None:
            decoded[:, j] = [texts[int(code)] if code >= 0 else None for code in rows[:, j]]
    return decoded
