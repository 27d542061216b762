"""The columns of a table that were not clustered, as features by which to compare clusters."""

from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dkmed.results.record import Records
from dkmed.results.traits.features import Feature, number_or_flag
from dkmed.sources import headings
from dkmed.sources.names.lookup import as_texts
from dkmed.sources.spelling import Ignoring, normal
from dkmed.sources.tables.notation import MICROSECONDS_A_DAY, Dates, StrayCell
from dkmed.sources.tables.table import Column, Kind, Table, distinct_names, is_text

_MOST_COLUMNS = 50  # their sampled cells are held, and a page has room for fewer
_MOST_CELLS = 5 * 10**7  # that are read for this, which takes a few seconds
_MOST_LETTERS = 80  # on average; a longer text is prose, and no category
_DATES_TRIED = 30  # each of many forms is tried on them


def other_columns(
    table: Table, n_rows: int, used: Collection[str | None]
) -> tuple[list[Column], int]:
    """Those that are worth a read, texts first; and how many more there is no time for."""
    taken = {normal(name, Ignoring.CASE) for name in used if name is not None}
    columns = [
        column
        for kinds in ((Kind.TEXT,), (Kind.NUMBER, Kind.DATE))
        for column in table.columns
        if column.kind in kinds
        and column.listed is None
        and normal(column.name, Ignoring.CASE) not in taken
    ]
    most = min(_MOST_COLUMNS, _MOST_CELLS // n_rows)
    if table.texts and n_rows * len(table.columns) > _MOST_CELLS:  # whose lines are parsed whole
        most = 0
    return sorted(columns[:most], key=lambda column: column.position), len(columns[most:])


def other_features(
    table: Table, columns: list[Column], rows: np.ndarray, shown: Records
) -> list[Feature]:
    """At these rows. `shown` has the cells of a few others, which tell prose without a read."""
    names = distinct_names([column.name for column in table.columns])
    columns = [c for c in columns if not _is_prose(shown.get(names[c.position]) or [""])]
    if not (columns and len(rows)):
        return []
    cells = table.cells_at(rows.tolist(), [column.position for column in columns])
    found = (
        _feature(table, c, names[c.position] if c.name else f"column {c.position}", own)
        for c, own in zip(columns, cells.columns, strict=True)
    )
    return [one for one in found if one and _tells_rows_apart(one)]


def _is_prose(cells: list[object]) -> bool:
    return sum(len(str(cell)) for cell in cells) > _MOST_LETTERS * len(cells)


def _feature(table: Table, column: Column, name: str, cells: pa.ChunkedArray) -> Feature | None:
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        cells = pc.local_timestamp(cells) if getattr(cells.type, "tz", None) else cells
        moments = cells.cast(pa.timestamp("us"), safe=False).cast(pa.int64())
        return Feature(name, "date", _floats(moments) / MICROSECONDS_A_DAY)
    if pa.types.is_temporal(cells.type) or pa.types.is_binary(cells.type):
        return None
    if is_text(cells.type) or table.states_missing:
        is_missing = pc.is_in(as_texts(cells), pa.array(table.missing_texts, pa.large_string()))
        cells = pc.if_else(is_missing, None, cells)
    if column.kind is Kind.DATE and is_text(cells.type):
        texts = cells.fill_null("").combine_chunks()
        with suppress(StrayCell):
            dates = Dates.guessed(cells.drop_null()[:_DATES_TRIED].to_pylist())
            return Feature(name, "date", dates.parse(texts))
    if is_text(cells.type) and column.kind is Kind.NUMBER:
        cells = table.typed(column, cells.fill_null(""))
    if is_text(cells.type):
        texts, codes = np.unique(np.array(as_texts(cells).to_pylist(), object), return_inverse=True)
        return Feature(
            name, "category", np.where(texts[codes] == "", np.nan, codes), texts.tolist()
        )
    values = _floats(cells)
    is_code = any(headings.says(kind, name) for kind in (headings.CLASS, headings.ID))
    if is_code and not np.nan_to_num(values % 1).any():
        return Feature(name, "category", values)
    return number_or_flag(name, values)


def _floats(cells: pa.ChunkedArray) -> np.ndarray:
    values = cells.cast(pa.float64(), safe=False).to_numpy()
    return np.where(np.isfinite(values), values, np.nan)


def _tells_rows_apart(feature: Feature) -> bool:
    """False for a constant, and for names and IDs, which say nothing of a group."""
    values = feature.values[~np.isnan(feature.values)]
    count = len(np.unique(values))
    if feature.kind == "category":
        return 1 < count <= len(values) / 2
    return count > 1 and not (
        count > len(values) / 4 and headings.says(headings.INDEX, feature.name)
    )
