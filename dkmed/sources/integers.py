"""Integers past 2⁵³, such as times in nanoseconds, which float64 rounds."""

from collections.abc import Iterable
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from dkmed.batches import evenly
from dkmed.errors import InputError
from dkmed.sources.base import Source

_EXACT, _SAMPLED = 2**53, 64
_HARMLESS = 1e-3  # of the usual gap between sampled values


def rounding_of(cells: Iterable[Any], what: str) -> float:
    """How far float64 may move the gap between two of them. Refuses those that it would blur."""
    texts = (str(cell).strip() for cell in cells)
    values = sorted({int(text) for text in texts if text.lstrip("+-").isdecimal()})
    values = [value for value in values if abs(value) > _EXACT]
    errors = {int(float(value)) - value for value in values}
    if len(errors) < 2:
        return 0.0
    gap = median(high - low for low, high in pairwise(values))
    if max(errors) - min(errors) > _HARMLESS * gap:
        raise InputError(
            f"{what} holds integers such as {values[0]}, which differ by about {gap:,.0f} but are "
            f"off by up to {max(map(abs, errors)):,} in float64",
            "subtract the least of them from all, or use a coarser unit",
        )
    return float(np.spacing(2.0 * max(map(abs, values))))


def check_values(values: np.ndarray, what: str) -> None:
    if values.dtype.kind in "iu" and values.itemsize == 8:
        rounding_of(values.ravel()[evenly(min(_SAMPLED, values.size), values.size)], what)


def note_rounding(source: Source) -> None:
    """By its first rows. A table has turned its cells into floats, so they are read again."""
    columns = getattr(source, "features", ())
    has_integers = source.dtype.kind in "iu" or (columns and source.dtype.kind == "f")
    if source.is_sparse or source.dtype.itemsize < 8 or not has_integers or not source.n_rows:
        return
    rows = next(source.pieces())[1]
    large = np.flatnonzero(((rows >= _EXACT) | (rows <= -_EXACT)).any(axis=0)).tolist()
    if not large:
        return
    some = evenly(min(_SAMPLED, len(rows)), len(rows))
    records, source.rounding = source.records(some.tolist()) or {}, np.zeros(source.n_columns)
    for j in large:
        name = columns[j].name if columns else j
        cells = records.get(str(name), ()) if columns else rows[some, j]
        source.rounding[j] = rounding_of(cells, f"Column {name!r}")
