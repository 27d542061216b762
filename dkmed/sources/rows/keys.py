"""Tell a long table, in which two columns say whose each value is, from a wide one."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice
from typing import Any

import numpy as np

from dkmed.sources import headings
from dkmed.sources.headings import says

MOST_LONG_COLUMNS = 12
_MOST_CHANNELS, _EDGE = 40, 3  # in a wider table of series, the keys are among those at its ends
# More lines are read only while some column has one value, as that of a first long series has.
_USUAL_LINES, _MOST_LINES, _MOST_PIECES = 20_000, 200_000, 16
_REPEATS = 0.02  # the share of lines that may have been entered twice
_SURE = 4  # pairs that would repeat by chance; that none does then happens once in 55 times
_LEAST_STEPS = 3  # for each name, on average, before its lines pass for a series


@dataclass(eq=False)
class Key:
    """The first cells of a column, each as the number of its value."""

    name: str
    codes: np.ndarray
    is_text: bool = False
    is_date: bool = False

    @cached_property
    def n_values(self) -> int:
        return int(self.codes.max(initial=-1)) + 1

    @property
    def is_time(self) -> bool:
        return self.is_date or says(headings.TIME, self.name)

    @property
    def is_name(self) -> bool:
        return self.is_text or says(headings.END_OF_TRIP, self.name)

    @cached_property
    def tie_chance(self) -> float:
        counts, n = np.bincount(self.codes), len(self.codes)
        return float((counts * (counts - 1)).sum() / max(n * (n - 1), 1))


def keys_of_rows(rows: np.ndarray) -> list[Key]:
    columns = rows[:_USUAL_LINES].T if rows.shape[1] <= MOST_LONG_COLUMNS else ()
    return [Key(str(j), np.unique(c, return_inverse=True)[1]) for j, c in enumerate(columns)]


def keys_of_table(table: Any) -> list[Key]:
    import pyarrow as pa

    from dkmed.sources.names.lookup import as_texts
    from dkmed.sources.tables.notation import looks_like_date
    from dkmed.sources.tables.table import Kind

    kinds = (Kind.NUMBER, Kind.TEXT, Kind.DATE)
    table = table.with_index()
    columns = [c for c in table.columns if c.kind in kinds and not c.length]
    if not 0 < len(columns) <= _MOST_CHANNELS:
        return []
    keys, parts, count = [], list[list[Any]](), 0
    for load in islice(table.pieces([c.position for c in columns]), _MOST_PIECES):
        parts.append([as_texts(cells[: _MOST_LINES - count]) for cells in load().columns])
        count += len(parts[-1][0])
        all_vary = all(len(cells.unique()) > 1 for cells in parts[-1])
        if count >= _MOST_LINES or (all_vary and count >= _USUAL_LINES):
            break
    for column, cells in zip(columns, zip(*parts, strict=True), strict=False):
        coded = pa.concat_arrays(cells).dictionary_encode()
        is_date = column.kind is Kind.DATE or any(
            map(looks_like_date, coded.dictionary[:1].tolist())
        )
        is_text = column.kind is Kind.TEXT and not is_date
        keys.append(Key(column.name, coded.indices.to_numpy().astype(np.int64), is_text, is_date))
    return keys


def _tell_lines_apart(a: Key, b: Key) -> bool:
    """But for far fewer repeats than chance would give."""
    n = len(a.codes)
    allowed = _REPEATS * min(n, 2 * _chance_repeats(a, b))
    if a.n_values * b.n_values < n - allowed:
        return False
    pairs = np.sort(a.codes * b.n_values + b.codes)
    return int(np.count_nonzero(pairs[1:] == pairs[:-1])) <= allowed


def _chance_repeats(a: Key, b: Key) -> float:
    return math.comb(len(a.codes), 2) * a.tie_chance * b.tie_chance


def _grid(keys: list[Key]) -> tuple[Key, Key] | None:
    """Two columns whose values recur, though no pair of them does."""
    found, best = None, 0.0
    recurring = [key for key in keys if 1 < key.n_values < len(key.codes)]
    for a, b in combinations(recurring if len(keys) > 2 else (), 2):
        expected = _chance_repeats(a, b)
        are_named = all(key.is_name or key.is_time for key in (a, b))
        evidence = expected + are_named * (expected + _SURE + len(keys))
        if evidence > max(best, _SURE + math.log(math.comb(len(keys), 2))) and _tell_lines_apart(
            a, b
        ):
            found, best = (a, b), evidence
    return found


def _values_beside(keys: list[Key], *taken: Key) -> list[Key]:
    names = [key.name for key in taken]
    return [key for key in keys if key.name not in names and not (key.is_text or key.is_date)]


def as_pairs(keys: list[Key]) -> list[str] | None:
    """The columns of client, site and cost, if this seems to be such a table."""
    ends = _grid(keys) if len(keys) <= MOST_LONG_COLUMNS else None
    if not ends or not (values := _values_beside(keys, *ends)):
        return None

    def likeness_to_sites(key: Key) -> tuple[int, int]:
        return says(headings.SITE, key.name) - says(headings.CLIENT, key.name), -key.n_values

    clients, sites = sorted(ends, key=likeness_to_sites)
    return [clients.name, sites.name, max(values, key=lambda key: key.n_values).name]


def as_distances(keys: list[Key]) -> list[str] | None:
    """The same for a table that is no square matrix, which needs less to show it."""
    recurring = [key for key in keys if key.n_values < len(key.codes) or key.is_text]
    recurring *= len(keys) <= MOST_LONG_COLUMNS
    for a, b in combinations(sorted(recurring, key=lambda key: not key.is_text), 2):
        if _tell_lines_apart(a, b) and (values := _values_beside(keys, a, b)):
            return [a.name, b.name, values[-1].name]
    return None


def as_series(keys: list[Key]) -> list[str] | None:
    """The columns of name, time and values, if this seems to be such a table."""
    outer = keys if len(keys) <= MOST_LONG_COLUMNS else keys[:_EDGE] + keys[-_EDGE:]
    if ends := _grid(outer):
        ends = ends[::-1] if ends[0].is_time or (ends[1].is_name and not ends[0].is_name) else ends
    names = [k for k in outer if 1 < k.n_values <= len(k.codes) / _LEAST_STEPS]
    names = [k for k in names if k.is_name or (np.diff(k.codes) >= 0).all()]
    uneven = ((a, b) for a in names for b in outer if b.is_time and a is not b)
    ends = ends or next((pair for pair in uneven if _tell_lines_apart(*pair)), None)
    values = [key.name for key in _values_beside(keys, *ends)] if ends else []
    has_steps = len(values) > 2 and all(says(headings.STEP, name) for name in values)
    return [ends[0].name, ends[1].name, *values] if ends and values and not has_steps else None
