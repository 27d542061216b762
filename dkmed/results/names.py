"""What to call a medoid: its name, or the text that it stands for."""

import re
from collections.abc import Collection

from dkmed.results.cells import clustered_columns, own_records
from dkmed.results.record import Records, Result
from dkmed.results.subject import stem
from dkmed.sources import headings

_NAME = re.compile(r"(.* )?(name|title)")
_MOSTLY = 0.7  # of names are distinct, though two towns may share one
# A record holds these as texts: lists, structs, bytes and dates.
_NO_TEXT = re.compile(
    r"""[\[({]\s*[-+.\d'"\[({].*[\])}]|b['"].*['"]|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([ T]\d.*)?""",
    re.DOTALL,
)


def names_among(records: Records | None) -> list[str] | None:
    """The first column of texts that tells these rows apart."""
    for cells in (records or {}).values():
        if all(isinstance(cell, str) for cell in cells) and len({*cells}) == len(cells):
            return cells
    return None


def medoid_column(result: Result) -> tuple[str, list[str]] | None:
    """For a file of labels: a heading and the names, for sites and for the rows of a matrix."""
    has_sites = result.profile.n_sites is not None
    names = names_among(result.profile.medoid_records)
    if names is None or not (has_sites or result.centers is None):
        return None
    return "site" if has_sites else "medoid", names


def _texts(records: Records, clustered: Collection[str]) -> Records:
    stems = {*map(stem, clustered)}
    return {
        name: cells
        for name, cells in records.items()
        if name not in stems
        and any(isinstance(cell, str) and not _NO_TEXT.fullmatch(cell) for cell in cells)
    }


def names_in(records: Records, clustered: Collection[str], more: Records) -> list[str] | None:
    """A column that is headed as names, or else distinct texts, or else IDs.

    A few rows may well differ in a column of categories, so `more` rows must differ there too.
    """
    texts = _texts(records, clustered)
    for name, cells in texts.items():
        differ = all(len({*own}) >= _MOSTLY * len(own) for own in (cells, more.get(name, ())))
        if headings.says(_NAME, name) and None not in cells and differ:
            return list(map(str, cells))
    ids = {
        name: list(map(str, cells))
        for name, cells in records.items()
        if headings.says(headings.ID, name) and name not in clustered and None not in cells
    }
    distinct = {n: c for n, c in texts.items() if len({*more.get(n, ())}) == len(more.get(n, ()))}
    return names_among(distinct) or names_among(ids)


def medoid_names(result: Result) -> list[str] | None:
    centers, profile = result.centers, result.profile
    if centers is not None and centers.ndim == 1 and all(isinstance(c, str) for c in centers):
        return list(centers)
    more = profile.far_records if profile.n_sites is None else None
    return names_in(own_records(result), clustered_columns(result), more or {})


def called(result: Result) -> list[str]:
    """Their names, or else their positions."""
    word = "row" if result.profile.n_sites is None else "site"
    return medoid_names(result) or [f"{word} {at}" for at in result.medoid_indices.tolist()]


def text_column(records: Records, clustered: Collection[str]) -> str | None:
    """The one with the most to read."""
    texts = _texts(records, clustered)
    return max(texts, key=lambda name: sum(len(str(c or "")) for c in texts[name]), default=None)
