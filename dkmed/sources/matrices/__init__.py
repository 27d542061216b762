"""Matrices of distances and of costs, in the forms that other tools write.

The rows' names are a source's `row_names`, and those of the columns are in its schema.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from dkmed.errors import InputError, keyword
from dkmed.sources.base import Source
from dkmed.sources.matrices.square import completed, point_out_distances
from dkmed.sources.opening import open_any
from dkmed.sources.request import Request

__all__ = ["open_matrix", "point_out_distances"]

# Given the bytes that reading will hold, it refuses them if they do not fit.
Reserve = Callable[[int], object]


def open_matrix(
    data: Any, request: Request, reserve: Reserve, *, square: bool, width: int | None = None
) -> Source:
    """`square` asks for distances among the rows. To predict, `width` counts a model's columns."""
    options = request.table
    if isinstance(data, Source):
        return data
    asked = replace(request, like=None, matrix=True, allow_flat=square)
    opener, text_opener = partial(_open_table, request, reserve, square), None
    if square and not options.picks_columns:
        text_opener = partial(_open_text, asked, reserve, width)
    if options.pairs is not None and hasattr(data, "dask") and hasattr(data, "iloc"):
        from dkmed.sources.tables.partitions import PartitionedTable

        source = opener(PartitionedTable(data))
    else:
        source = open_any(data, replace(asked, opener=opener, text_opener=text_opener))
    given = source.ready_array
    is_held = square and (width is not None or source.n_columns in (1, source.n_rows))
    if is_held and not source.is_sparse and (given is None or not given.flags.c_contiguous):
        reserve(source.n_rows * source.row_bytes)  # before the search for a blank half reads it
    if source.is_table:
        from dkmed.sources.matrices.named import arranged

        return arranged(source, request, square, width)
    if options.pairs is not None:
        raise InputError(
            f"{keyword('pairs')} names the columns of a table, and this input is an array."
        )
    return completed(source, request, width) if square and not source.is_sparse else source


def _open_table(request: Request, reserve: Reserve, square: bool, table: Any) -> Source:
    from dkmed.sources.matrices.pairs import open_pairs
    from dkmed.sources.matrices.pivot import open_pivot

    if request.table.pairs is not None:
        return open_pairs(table, request, reserve)
    return open_pivot(table, request, square)


def _open_text(request: Request, reserve: Reserve, width: int | None, file: Any) -> Source | None:
    from dkmed.sources.matrices.text import open_square_text

    return open_square_text(file, request, reserve, width)
