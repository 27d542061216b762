"""A table or an array whose columns are the items."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.messages import keyword, listed, tell
from dkmed.sources import headings
from dkmed.sources.arrays.memory import Items, MemorySource, open_sparse
from dkmed.sources.arrays.spooled import RowSpool
from dkmed.sources.base import Container, Source
from dkmed.sources.options import Request, Role
from dkmed.sources.rows.numbers import array_rows
from dkmed.sources.shapes import check_rank, matrix_shape

_BAND_BYTES = 64 << 20  # of the new rows, for which the old ones are read through once


def transposed(container: Container, request: Request) -> Container:
    """The chosen columns as rows, under their names."""
    if isinstance(container, Items) and not request.options.picks_columns:
        check_rank((array := container.as_array()).shape, (2,))
        return Items(array.T)
    if isinstance(container, Source | Items):
        return turned(array_rows(container, request, (2,)), request)
    from dkmed.sources.names.lookup import listed_names
    from dkmed.sources.rows.columns.encoded import table_rows

    table: Any = container
    options = request.stating(columns=request.options.columns or _items(table, request)).options
    given = table_rows(table, Request(options, RowKind.NUMBERS, Role.VALUES))
    rows = turned(given, request)
    if table.named:
        rows.names = listed_names([column.name for column in given.features])
    return rows


def _items(table: Any, request: Request) -> tuple[str, ...]:
    """The columns of numbers, but for a first or last one that counts the steps."""
    from dkmed.sources.rows.columns.picking import Finder
    from dkmed.sources.tables.table import Kind

    columns = Finder(table).kept(table.columns, request.options)
    patterns, ends = (headings.TIME, headings.INDEX), columns[:1] + columns[-1:]
    counters = [c for c in ends if any(headings.says(p, c.name) for p in patterns)]
    counters = [c for c in counters if c is columns[0] or len(c.name) > 1]  # t may follow s
    used = [c.name for c in columns if c.kind is Kind.NUMBER and c not in counters]
    if not used:
        raise InputError(f"No column of {table.label} holds numbers", "check the file")
    if others := [
        c.name for c in columns if c.name and (c.kind is not Kind.NUMBER or c in counters)
    ]:
        tell(f"Left out of the items: {listed(others)}.")
    return tuple(used)


def turned(source: Source, request: Request) -> Source:
    if request.options.weights is not None:
        cause = f"With {keyword('transpose')} a column is an item, so none holds the weights"
        raise InputError(cause, "give them as a file")
    matrix_shape((source.n_columns, source.n_rows), source.is_sparse)
    if source.is_sparse:
        return open_sparse(source.take().T)
    if source.in_memory:
        return MemorySource(source.take().T)
    with RowSpool(request.options.scratch, source.n_rows, source.dtype) as spool:
        for band in _bands(source):
            spool.add(band)
        return spool.source()


def _bands(source: Source) -> Iterator[np.ndarray]:
    step = max(1, _BAND_BYTES // (source.n_rows * source.dtype.itemsize))
    for first in range(0, source.n_columns, step):
        band = np.empty((min(step, source.n_columns - first), source.n_rows), source.dtype)
        for lo, rows in source.pieces():
            band[:, lo : lo + len(rows)] = rows[:, first : first + step].T
        yield band
