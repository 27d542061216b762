"""Find rows by their names."""

import difflib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dkmed.errors import InputError
from dkmed.sources.base import Names

_MOST_COMPARED = 10_000  # names, in the search for one that a typing error may have meant


def as_texts(cells: Any) -> pa.Array:
    """Names as they are shown: without padding, and empty where they are missing."""
    if isinstance(cells, pa.ChunkedArray):
        cells = pa.concat_arrays([as_texts(part) for part in (*cells.chunks, pa.nulls(0))])
    if pa.types.is_dictionary(cells.type):
        cells = as_texts(cells.dictionary).take(cells.indices)
    return pc.utf8_trim_whitespace(cells.cast(pa.large_string())).fill_null("")


def listed_names(texts: Sequence[str]) -> Names:
    return Names(lambda: iter([pa.array(texts, pa.large_string())]))


def keys(names: Names) -> Iterator[pa.Array]:
    """Names as they are compared: `Ignoring.ACCENTS`, a piece at a time."""
    return (pc.utf8_normalize(as_texts(cells), "NFD") for cells in names.pieces() if len(cells))


def are_integers(names: Names) -> bool:
    """By the first piece. Leading zeros make a text."""
    first = next(keys(names), pa.array([""]))
    return pc.all(pc.match_substring_regex(first, r"^(0|-?[1-9][0-9]*)$")).as_py()


def are_same(left: Names, right: Names) -> bool:
    """Whether two lists of one length agree throughout, whatever their pieces."""
    others, rest = keys(right), pa.array([], pa.large_string())
    for piece in keys(left):
        while len(piece):
            rest = rest if len(rest) else next(others, rest)
            count = min(len(piece), len(rest))
            if not count or not piece[:count].equals(rest[:count]):
                return False
            piece, rest = piece[count:], rest[count:]
    return not len(rest) and next(others, None) is None


def search(names: Names, wanted: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """For each wanted name, a position that has it, and how many do."""
    coded = pa.concat_arrays(list(keys(listed_names(wanted)))).dictionary_encode()
    places, counts = np.zeros((2, len(coded.dictionary)), np.int64)
    start = 0
    for piece in keys(names):
        codes = pc.index_in(piece, coded.dictionary).fill_null(-1).to_numpy()
        rows = np.flatnonzero(codes >= 0)
        places[codes[rows]] = start + rows
        np.add.at(counts, codes[rows], 1)
        start += len(piece)
    return places[coded.indices.to_numpy()], counts[coded.indices.to_numpy()]


def locate(
    ways: Sequence[Names], wanted: Sequence[str], noun: str, where: str, remedy: str = ""
) -> np.ndarray:
    """The positions of these names, by the first way of naming that has each of them once."""
    if not ways:
        raise InputError(
            f"{where} has the name {wanted[0]!r}, but the {noun}s have no names",
            "give positions, counted from 0",
        )
    tried = []
    for names in ways:
        places, counts = search(names, wanted)
        if (counts == 1).all():
            return places
        tried.append((names, counts))
    names, counts = max(tried, key=lambda found: np.count_nonzero(found[1]))
    at = int(np.argmax(counts != 1))
    if counts[at]:
        raise InputError(
            f"{where} has the name {wanted[at]!r}, which {counts[at]:,} {noun}s share",
            "give positions, or make the names distinct",
        )
    known = as_texts(next(names.pieces(), pa.nulls(0)))[:_MOST_COMPARED].to_pylist()
    close = difflib.get_close_matches(wanted[at], known, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"the first is {''.join(known[:1])!r}"
    cause = f"{where} has the name {wanted[at]!r}, but no {noun} has it ({hint})"
    raise InputError(cause, remedy or "correct it")


def all_of(names: Names) -> list[str]:
    """For a caller who knows that they are few."""
    return [name for cells in names.pieces() for name in as_texts(cells).to_pylist()]
