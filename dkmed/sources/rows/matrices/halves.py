"""A square matrix from half of it: one triangle, or SciPy's and R's condensed list."""

import math
from collections.abc import Callable
from functools import partial
from itertools import chain

import numpy as np

from dkmed.errors import InputError
from dkmed.messages import alert, tell
from dkmed.sources.base import Reader, Source
from dkmed.sources.options import Request
from dkmed.sources.shapes import holding_nan

_CORNER = 16  # rows, by which a full matrix is nearly always known


class _Whole(Source):
    """It is made at each read, and its one reader, the metric, reads it once."""

    def __init__(self, half: Source, n: int, fill: Callable[[Source, np.ndarray], None]):
        super().__init__((n, n), holding_nan(half.dtype))
        self.half = half
        self.fill = fill
        self.weights = half.weights
        self.in_memory = half.in_memory

    def reader(self, lo: int, hi: int) -> Reader:
        return self

    def read(self, lo: int, hi: int) -> np.ndarray:
        matrix = np.zeros((self.n_rows, self.n_rows), self.dtype)
        self.fill(self.half, matrix)
        if np.isnan(matrix.diagonal()).all():  # it may be left out
            np.fill_diagonal(matrix, 0)
        return matrix[lo:hi]


class FlatList(_Whole):
    """One that was given as a list of its distances."""


def completed(source: Source, request: Request) -> Source:
    """The source itself, unless it holds half of a matrix."""
    width, count = request.n_features, source.n_rows * source.n_columns
    is_list = count > 1 and 1 in (source.n_rows, source.n_columns)
    if is_list and (width is None or count == width * (width - 1) // 2 != width):
        n = (1 + math.isqrt(1 + 8 * count)) // 2
        if n * (n - 1) // 2 != count:
            raise InputError(
                f"A list of {count:,} distances is no condensed square matrix, which has "
                f"{n * (n - 1) // 2:,} for {n:,} items and {n * (n + 1) // 2:,} for {n + 1:,}",
                "pass one distance for each pair, or metric='costs' for clients by sites",
            )
        is_lower = request.params.get("triangle") == "lower"
        order = "the order (1,0), (2,0), (2,1)" if is_lower else "SciPy's order"
        tell(f"The list of {count:,} distances is taken in {order}.")
        return FlatList(source, n, partial(fill_from_list, is_lower=is_lower))
    if source.n_rows != source.n_columns:
        return source
    n, (has_lower, has_upper) = source.n_rows, _filled_halves(source)
    # To predict, a few new rows may have zeros anywhere.
    if has_lower == has_upper or (width is not None and width < 4):
        lacks_diagonal = width == n and np.isnan(source.take(0, 1)[0, 0])
        return _Whole(source, n, partial(_fill, True, True)) if lacks_diagonal else source
    blank = "above" if has_lower else "below"
    alert(
        f"The matrix is zero or empty {blank} its diagonal, so it is read as one triangle of a "
        "symmetric matrix, and mirrored."
    )
    return _Whole(source, n, partial(_fill, has_lower, has_upper))


def _filled_halves(source: Source) -> tuple[bool, bool]:
    lower = upper = False
    for lo, band in chain([(0, source.take(0, _CORNER))], source.pieces()):
        filled = (band != 0) & ~np.isnan(band)
        lower |= bool(np.tril(filled, lo - 1).any())
        upper |= bool(np.triu(filled, lo + 1).any())
        if lower and upper:
            break
    return lower, upper


def fill_from_list(
    half: Source, matrix: np.ndarray, is_lower: bool = False, start: int = 0
) -> None:
    n, is_line = len(matrix), half.n_rows == 1
    reader = half.reader(0, 1) if is_line else half.reader(start, start + n * (n - 1) // 2)
    line = reader.read(0, 1)[0] if is_line else None
    for i in range(1, n) if is_lower else range(n - 1):
        others = slice(0, i) if is_lower else slice(i + 1, n)
        stop = start + others.stop - others.start
        values = reader.read(start, stop)[:, 0] if line is None else line[start:stop]
        matrix[i, others] = matrix[others, i] = values
        start = stop


def _fill(has_lower: bool, has_upper: bool, half: Source, matrix: np.ndarray) -> None:
    for lo, band in half.pieces():
        for i, row in enumerate(band, lo):
            given = slice(0 if has_lower else i, None if has_upper else i + 1)
            matrix[i, given] = row[given]
            if has_lower != has_upper:
                matrix[given, i] = row[given]
