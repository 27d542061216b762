"""Save and load results, as the Zarr groups that docs/format.md describes."""

import secrets
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dkmed._version import __version__
from dkmed.errors import StorageError, UserError
from dkmed.results import swap
from dkmed.results.arrays import create_array, first_missing_row, read_array, write_array
from dkmed.results.columns import Column, LabelSink
from dkmed.results.header import LABELS, METADATA_KEY, RESULT, damaged, read_header, write_header
from dkmed.results.packing import pack, unpack
from dkmed.results.record import Result
from dkmed.results.target import building, check_target
from dkmed.storage import Location, PathOrUrl

if TYPE_CHECKING:
    import dask.array

__all__ = ["LabelSink", "check_target", "load_labels", "load_result", "save_labels", "save_result"]

Fill = Callable[[LabelSink], object]


def save_result(
    path: PathOrUrl,
    result: Result,
    fill: Fill | None,
    *,
    chunk_rows: int,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write a result. `fill` must write every chunk of the labels; None stores no labels."""
    fields, arrays = pack(result)
    fields["columns"] = [] if fill is None else ["labels"]
    target = Location.resolved(path, storage_options)
    _save(target, RESULT, fields, arrays, fill, chunk_rows, overwrite)


def save_labels(
    path: PathOrUrl,
    n_rows: int,
    fill: Fill,
    *,
    chunk_rows: int,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write a prediction. `fill` must write every chunk of the labels and the distances."""
    # Nothing of the content is known yet, so a random mark tells this store from its successor.
    digest = secrets.token_hex(16)
    fields = {"n_rows": int(n_rows), "digest": digest, "columns": ["labels", "distances"]}
    _save(Location.resolved(path, storage_options), LABELS, fields, {}, fill, chunk_rows, overwrite)


def load_result(
    path: PathOrUrl, *, storage_options: dict[str, Any] | None = None, labels: bool = True
) -> "tuple[Result, dask.array.Array | None]":
    """The result, and its labels as a lazy array if it has any and they are asked for."""
    location = _locate(path, storage_options)
    header = read_header(location, RESULT)
    try:
        result = unpack(header, partial(read_array, location))
        has_labels = "labels" in header["columns"]
    except UserError:
        raise
    except (KeyError, TypeError, ValueError, RecursionError):
        raise damaged(location, "its contents do not match its digest") from None
    return result, _column(location, header, "labels").lazy() if labels and has_labels else None


def load_labels(
    path: PathOrUrl, *, storage_options: dict[str, Any] | None = None
) -> "tuple[dask.array.Array, dask.array.Array]":
    """The labels and the distances that `save_labels` wrote, as lazy arrays."""
    location = _locate(path, storage_options)
    header = read_header(location, LABELS)
    return _column(location, header, "labels").lazy(), _column(location, header, "distances").lazy()


def _save(
    target: Location,
    kind: str,
    fields: dict[str, Any],
    arrays: dict[str, np.ndarray],
    fill: Fill | None,
    chunk_rows: int,
    overwrite: bool,
) -> None:
    fields = {"dkmed_version": __version__, **fields}
    with building(target, overwrite=overwrite) as draft:
        columns = tuple(_column(draft, fields, name) for name in fields["columns"])
        with draft.failures("write"):
            write_header(draft, kind, {}, complete=False)
            for name, values in arrays.items():
                write_array(draft, name, values)
            for column in columns:
                owner = {"digest": column.digest}
                create_array(draft, column.name, column.shape, column.dtype, int(chunk_rows), owner)
        if fill is not None:
            fill(LabelSink(columns))
        with draft.failures("write"):
            _require_every_chunk(draft, columns)
            if draft.is_local:
                swap.sync_tree(draft.path)
            write_header(draft, kind, fields, complete=True)
            if draft.is_local:
                swap.sync(Path(draft.path, METADATA_KEY))


def _require_every_chunk(draft: Location, columns: tuple[Column, ...]) -> None:
    for column in columns:
        row = first_missing_row(draft, column.name)
        if row is not None:
            raise StorageError(
                f"The {column.name} from row {row:,} on did not reach {draft}; check that "
                "every worker sees the same storage at that path."
            )


def _column(location: Location, fields: dict[str, Any], name: str) -> Column:
    # Column.open refuses a field that is missing or wrong.
    return Column(location, name, fields.get("n_rows", -1), fields.get("digest", ""))


def _locate(path: PathOrUrl, storage_options: dict[str, Any] | None) -> Location:
    """Where the store is: at `path`, unless a kill in the middle of a swap left it set aside."""
    location = Location.resolved(path, storage_options)
    with location.failures("read"):
        if location.is_local and not location.exists():
            set_aside = swap.set_aside_path(Path(location.path))
            if set_aside.is_dir():
                return location.standing_at(set_aside)
    return location
