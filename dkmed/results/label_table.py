"""Labels as a table: the user's own columns, then each row's cluster and distance."""

import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dkmed.errors import InputError, MissingPathError
from dkmed.results.own_columns import OwnColumns
from dkmed.results.single_file import check_file_target
from dkmed.sources.base import Source
from dkmed.sources.tables.notation import FORMULA
from dkmed.sources.tables.table import distinct_names
from dkmed.storage import Location, PathOrUrl, StorageOptions

Pieces = Iterable[tuple[np.ndarray, np.ndarray]]

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
SUFFIXES = (*_DELIMITERS, ".parquet")
_SIGNED_NUMBER = r"^ *[+-]([0-9.,' \x{a0}\x{202f}]*([eE][+-]?[0-9]+)?|(?i:inf|infinity|nan)) *$"


def check_target(
    path: PathOrUrl,
    *,
    overwrite: bool,
    storage_options: StorageOptions = None,
    inputs: Iterable[Any] = (),
) -> None:
    """Refuse, before a long job, a path that `write_table` would refuse after it."""
    target = Location(path, storage_options)
    check_file_target(target, SUFFIXES, overwrite, inputs)
    if target.is_local and not os.path.isdir(folder := os.path.dirname(target.path)):
        raise MissingPathError(f"The folder {folder} does not exist", "create it first")


class Form(NamedTuple):
    """The columns of a table of labels."""

    own: list[str]
    medoids: tuple[str, Sequence[str]] | None  # one more heading, and a name for each label
    types: list[pa.DataType]  # of the own columns

    @classmethod
    def of(cls, own: OwnColumns, first: pa.Table | None, medoids: Any) -> "Form":
        # A part of a Dask frame may have no value that tells the type of a column of objects.
        types = [pa.null()] * len(own.names) if first is None else first.schema.types
        return cls(own.names, medoids, [pa.string() if t == pa.null() else t for t in types])

    @property
    def schema(self) -> pa.Schema:
        names = distinct_names([*self.own, "cluster", "distance", *(self.medoids or ())[:1]])
        return pa.schema(
            zip(names, [*self.types, pa.int32(), pa.float64(), pa.string()], strict=False)
        )

    def labelled(self, own: Iterable[pa.Table], pieces: Pieces) -> Iterator[pa.Table]:
        parts = _labelled(own, pieces)
        if self.medoids is None:
            return parts
        return map(partial(_with_names, pa.array(self.medoids[1], pa.string())), parts)


def write_table(
    path: PathOrUrl,
    source: Source,
    pieces: Pieces,
    *,
    overwrite: bool,
    storage_options: StorageOptions = None,
    medoids: tuple[str, Sequence[str]] | None = None,
) -> None:
    """Write one line a row. `pieces` gives labels and distances in row order, in any sizes."""
    check_target(path, overwrite=overwrite, storage_options=storage_options)
    target = Location(path, storage_options)
    delimiter = _DELIMITERS.get(os.path.splitext(target.name)[1])
    own = OwnColumns(source, as_written=delimiter is not None)
    cells = filter(len, own.pieces())
    first = list(itertools.islice(cells, 1))
    form = Form.of(own, first[0] if first else None, medoids)
    parts = form.labelled(itertools.chain(first, cells), pieces)
    with target.failures("write", OSError), target.replacing() as file:
        if delimiter is None:
            write_parquet(file, form, parts)
        else:
            _write_text(file, own.names + form.schema.names[len(own.names) :], parts, delimiter)
        check_target(path, overwrite=overwrite, storage_options=storage_options)


def _labelled(parts: Iterable[pa.Table], pieces: Pieces) -> Iterator[pa.Table]:
    """Line the pieces of labels up with the parts of the table, which have other sizes."""
    pieces = iter(pieces)
    labels, distances = np.empty(0, np.int32), np.empty(0)
    for cells in filter(len, parts):
        held, count = [(labels, distances)], len(labels)
        while count < len(cells):
            piece = next(pieces, None)
            if piece is None:
                raise ValueError("There are fewer labels than rows.")
            held.append(piece)
            count += len(piece[0])
        if len(held) > 1:
            labels, distances = (np.concatenate(arrays) for arrays in zip(*held, strict=True))
        n = len(cells)
        cells = cells.append_column("cluster", pa.array(labels[:n], pa.int32()))
        yield cells.append_column(
            "distance", pa.array(distances[:n], mask=~np.isfinite(distances[:n]))
        )
        labels, distances = labels[n:], distances[n:]
    if len(labels) or any(len(extra) for extra, _ in pieces):
        raise ValueError("There are more labels than rows.")


def _with_names(names: pa.Array, part: pa.Table) -> pa.Table:
    labels = part.columns[-2].to_numpy()
    return part.append_column("name", names.take(pa.array(labels, mask=labels < 0)))


def write_parquet(file: IO[bytes], form: Form, parts: Iterable[pa.Table]) -> None:
    schema = form.schema
    try:
        writer = pq.ParquetWriter(file, schema, write_page_checksum=True)
    except pa.ArrowNotImplementedError as error:
        raise InputError(
            f"Parquet cannot hold the input's columns ({error})", "write the labels as CSV or Zarr"
        ) from None
    with writer:
        for part in parts:
            writer.write_table(part.rename_columns(schema.names).cast(schema))


def _write_text(
    file: IO[bytes], names: Sequence[str], parts: Iterator[pa.Table], delimiter: str
) -> None:
    header = _as_cells(pa.chunked_array([names], pa.string())).to_pylist()
    file.write((delimiter.join(header) + "\n").encode())
    for part in parts:
        lines = _join(*map(_as_cells, part.columns), between=delimiter)
        file.write(("\n".join(lines.to_pylist()) + "\n").encode())


def _as_cells(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """Values as CSV cells. Arrow's own writer would put every text in quotes."""
    try:
        texts = values.cast(pa.large_string()).fill_null("")
    except pa.ArrowException:
        listed = ["" if value is None else str(value) for value in values.to_pylist()]
        texts = pa.chunked_array([listed], pa.large_string())
    if pa.types.is_integer(values.type) or pa.types.is_floating(values.type):
        return texts
    matches = pc.match_substring_regex
    is_formula = pc.and_not(matches(texts, f"^{FORMULA}"), matches(texts, _SIGNED_NUMBER))
    texts = pc.if_else(is_formula, _join("'", texts), texts)
    # Some spreadsheets split at semicolons, and would find a formula after one.
    quoted = _join('"', pc.replace_substring(texts, '"', '""'), '"')
    return pc.if_else(matches(texts, r'[",;\t\r\n]'), quoted, texts)


def _join(*parts: Any, between: str = "") -> pa.ChunkedArray:
    typed = (
        pa.scalar(p, pa.large_string()) if isinstance(p, str) else p for p in (*parts, between)
    )
    return pc.binary_join_element_wise(*typed)
