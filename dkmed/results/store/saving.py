"""Save and load results, as the Zarr groups that docs/format.md describes."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dkmed._version import __version__
from dkmed.errors import StorageError, UserError
from dkmed.results.record import Result
from dkmed.results.store import swap
from dkmed.results.store.arrays import create_array, first_missing_row, read_array, write_array
from dkmed.results.store.columns import Column, LabelSink
from dkmed.results.store.header import (
    LABELS,
    METADATA_KEY,
    RESULT,
    damaged,
    peek_header,
    read_header,
    write_header,
)
from dkmed.results.store.packing import pack, unpack
from dkmed.results.store.target import building, taken_over
from dkmed.storage import Location, PathOrUrl

if TYPE_CHECKING:
    import dask.array


Fill = Callable[[LabelSink], object]


class Draft:
    """A store that is being written. Its columns can be filled before the rest is known."""

    def __init__(
        self,
        location: Location,
        run: str,
        kind: str,
        names: list[str],
        n_rows: int,
        chunk_rows: int,
    ):
        self.location, self.kind = location, kind
        # Nothing of the content is known yet, so the run's mark tells it from its successor.
        self.fields: dict[str, Any] = {
            "n_rows": int(n_rows),
            "digest": run,
            "columns": names,
        }
        columns = tuple(_column(location, self.fields, name) for name in names)
        self.sink = LabelSink(columns, int(n_rows), min(int(chunk_rows), int(n_rows)))
        with location.failures("write"):
            write_header(location, kind, {"run": run}, complete=False)
            for column in columns:
                owner = {"digest": column.digest}
                create_array(
                    location, column.name, column.shape, column.dtype, int(chunk_rows), owner
                )

    def finish(self, result: Result | None = None) -> None:
        """Every chunk of the columns must have been written."""
        location, fields = self.location, self.fields
        arrays: dict[str, np.ndarray] = {}
        if result is not None:
            fields, arrays = pack(result)
            fields["columns"] = self.fields["columns"]
        with location.failures("write"):
            if (peek_header(location) or {}).get("run") != self.fields["digest"]:
                raise taken_over(location)
            _require_every_chunk(location, self.sink.columns)
            for name, values in arrays.items():
                write_array(location, name, values)
            for column in self.sink.columns:
                column.open(writable=True).update_attributes({"digest": fields["digest"]})
            if location.is_local:
                swap.sync_tree(location.path)
            write_header(
                location, self.kind, {"dkmed_version": __version__, **fields}, complete=True
            )
            if location.is_local:
                swap.sync(Path(location.path, METADATA_KEY))


@contextmanager
def drafting(
    path: PathOrUrl, n_rows: int, *, chunk_rows: int, overwrite: bool = False,
    storage_options: dict[str, Any] | None = None, kind: str = RESULT,
    columns: tuple[str, ...] = ("labels",),
) -> Iterator[Draft]:  # fmt: skip
    """The store takes its place at the end, and is deleted on an error. Call `finish` before."""
    run = secrets.token_hex(16)
    with building(Location.resolved(path, storage_options), run, overwrite=overwrite) as location:
        yield Draft(location, run, kind, list(columns), n_rows, chunk_rows)


def save_result(path: PathOrUrl, result: Result, fill: Fill | None, **where: Any) -> None:
    """Write a result. `fill` must write every chunk of the labels; None stores no labels."""
    pack(result)  # refuses medoids that cannot be stored, before any work
    with drafting(path, result.n_rows, columns=("labels",) if fill else (), **where) as draft:
        if fill:
            fill(draft.sink)
        draft.finish(result)


def save_labels(path: PathOrUrl, n_rows: int, fill: Fill, **where: Any) -> None:
    """Write a prediction. `fill` must write every chunk of the labels and the distances."""
    with drafting(path, n_rows, kind=LABELS, columns=("labels", "distances"), **where) as draft:
        fill(draft.sink)
        draft.finish()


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
