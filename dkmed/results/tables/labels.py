"""Labels as a table: the user's own columns, then each row's cluster and distance."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dkmed.results.tables.geojson import Places
from dkmed.results.tables.own_columns import OwnColumns
from dkmed.results.tables.writing import (
    WORKBOOK,
    Contents,
    is_text_file,
    suffix_of,
    tell_of_decimal_commas,
    write_contents,
)
from dkmed.sources.base import Source
from dkmed.sources.tables.table import distinct_names
from dkmed.storage import PathOrUrl

Pieces = Iterable[tuple[np.ndarray, np.ndarray]]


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
    path: PathOrUrl, source: Source, pieces: Pieces, *,
    medoids: tuple[str, Sequence[str]] | None = None, places: Places | None = None, **where: Any,
) -> None:  # fmt: skip
    """Write one line a row. `pieces` gives labels and distances in row order, in any sizes."""
    own = OwnColumns(source, is_text_file(path), with_dates=suffix_of(path) == WORKBOOK)
    cells = filter(len, own.pieces())
    first = list(itertools.islice(cells, 1))
    form = Form.of(own, first[0] if first else None, medoids)
    parts = form.labelled(itertools.chain(first, cells), pieces)
    headings = own.names + form.schema.names[len(own.names) :]
    write_contents(path, Contents(form.schema, headings, parts, places), **where)
    tell_of_decimal_commas(path, source)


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
