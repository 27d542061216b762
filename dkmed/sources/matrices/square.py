"""A square matrix from half of it: one triangle, or SciPy's and R's condensed list."""

import math
from collections.abc import Callable

import numpy as np

from dkmed.errors import InputError
from dkmed.sources.base import Reader, Source
from dkmed.sources.request import Request
from dkmed.sources.shapes import holding_nan

_FIRST_ROWS, _BAND_CELLS = 16, 1 << 20  # a full matrix is known by its first few rows
_CORNER = 32  # rows that are enough to know a matrix of distances by


class _Whole(Source):
    """It is made at each read, and its one reader, the metric, reads it once."""

    def __init__(self, half: Source, n: int, fill: Callable[[Source, np.ndarray], None]):
        self.half, self.fill, self.weights = half, fill, half.weights
        self.n_rows = self.n_columns = n
        self.dtype, self.in_memory = holding_nan(half.dtype), half.in_memory

    def reader(self, lo: int, hi: int) -> Reader:
        return self

    def read(self, lo: int, hi: int) -> np.ndarray:
        matrix = np.zeros((self.n_rows, self.n_rows), self.dtype)
        self.fill(self.half, matrix)
        if np.isnan(matrix.diagonal()).all():  # it may be left out
            np.fill_diagonal(matrix, 0)
        return matrix[lo:hi]

    def close(self) -> None:
        self.half.close()


def completed(source: Source, request: Request, width: int | None) -> Source:
    """The source itself, unless it holds half of a matrix. `width` is that of a fitted one."""
    count = source.n_rows * source.n_columns
    is_list = count > 1 and 1 in (source.n_rows, source.n_columns)
    if is_list and (width is None or count == width * (width - 1) // 2 != width):
        n = (1 + math.isqrt(1 + 8 * count)) // 2
        if n * (n - 1) // 2 != count:
            raise InputError(
                f"A list of {count:,} distances is no condensed square matrix, which has "
                f"{n * (n - 1) // 2:,} for {n:,} items and {n * (n + 1) // 2:,} for {n + 1:,}: "
                f"pass one distance for each pair, or metric='costs' for clients by sites."
            )
        request.tell(f"Read {count:,} distances as those among {n:,} items, in SciPy's order.")
        return _Whole(source, n, _fill_from_list)
    if source.n_rows != source.n_columns:
        return source
    has_lower, has_upper = _filled_halves(source)
    # To predict, a few new rows may have zeros anywhere.
    if has_lower == has_upper or (width is not None and width < 4):
        lacks_diagonal = width == source.n_rows and np.isnan(source.reader(0, 1).read(0, 1)[0, 0])
        return _Whole(source, source.n_rows, _fill_from_both) if lacks_diagonal else source
    blank = "above" if has_lower else "below"
    request.alert(
        f"The matrix is zero or empty {blank} its diagonal, so it is read as one triangle of a "
        "symmetric matrix, and mirrored."
    )
    return _Whole(source, source.n_rows, _fill_from_lower if has_lower else _fill_from_upper)


def _filled_halves(source: Source) -> tuple[bool, bool]:
    n, reader = source.n_rows, source.reader(0, source.n_rows)
    lower = upper = False
    lo, step = 0, _FIRST_ROWS
    while lo < n and not (lower and upper):
        band = reader.read(lo, min(lo + step, n))
        filled = (band != 0) & ~np.isnan(band)
        lower |= bool(np.tril(filled, lo - 1).any())
        upper |= bool(np.triu(filled, lo + 1).any())
        lo, step = lo + len(band), max(1, _BAND_CELLS // n)
    return lower, upper


def _fill_from_list(half: Source, matrix: np.ndarray) -> None:
    n, reader, start = len(matrix), half.reader(0, half.n_rows), 0
    line = reader.read(0, 1)[0] if half.n_rows == 1 else None
    for i in range(n - 1):
        stop = start + n - 1 - i
        values = reader.read(start, stop)[:, 0] if line is None else line[start:stop]
        matrix[i, i + 1 :] = matrix[i + 1 :, i] = values
        start = stop


def _fill_from_both(whole: Source, matrix: np.ndarray) -> None:
    n = len(matrix)
    reader, step = whole.reader(0, n), max(1, _BAND_CELLS // n)
    for lo in range(0, n, step):
        matrix[lo : lo + step] = reader.read(lo, min(lo + step, n))


def _fill_from_lower(half: Source, matrix: np.ndarray) -> None:
    _mirror(half, matrix, lambda i: slice(0, i + 1))


def _fill_from_upper(half: Source, matrix: np.ndarray) -> None:
    _mirror(half, matrix, lambda i: slice(i, None))


def _mirror(half: Source, matrix: np.ndarray, part: Callable[[int], slice]) -> None:
    n = len(matrix)
    reader, step = half.reader(0, n), max(1, _BAND_CELLS // n)
    for lo in range(0, n, step):
        for i, row in enumerate(reader.read(lo, min(lo + step, n)), lo):
            matrix[i, part(i)] = matrix[part(i), i] = row[part(i)]


def point_out_distances(source: Source, request: Request) -> None:
    """Rows that are to be taken as points may be a matrix of distances."""
    n, extra = source.n_rows, source.n_columns - source.n_rows  # a column of numbers for names
    if n < 3 or extra not in (0, source.is_table) or source.is_sparse or source.is_boolean:
        return
    size = min(n, _CORNER)
    corner = source.reader(0, size).read(0, size)[:, extra : extra + size]
    if corner.diagonal().any() or (corner < 0).any() or len(np.unique(corner)) < 3:
        return
    if np.allclose(corner, corner.T) or _has_same_names(source):
        request.alert(
            "The input looks like a matrix of distances, but each of its rows is taken as a point: "
            "to use the distances, pass metric='precomputed'."
        )


def _has_same_names(source: Source) -> bool:
    if source.schema is None:
        return False
    from dkmed.sources.names import are_same, listed_names

    return any(are_same(listed_names(source.schema.names), way) for way in source.row_names())
