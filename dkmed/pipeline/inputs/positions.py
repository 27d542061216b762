"""Turn what a user passes as `candidates`, `fixed` or `init` into positions."""

import os
import re
from collections.abc import KeysView, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmed.errors import InputError, MissingPathError
from dkmed.messages import alert, tell, warn
from dkmed.pipeline.inputs.dataset import Dataset
from dkmed.sources.base import Names
from dkmed.sources.options import ReadOptions
from dkmed.sources.paths import names_a_file
from dkmed.sources.reading import Reading, side_input, split_list, unwrapped

_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")


@dataclass(frozen=True)
class Typed:
    """The text of a flag: a list or a file, in which a number may also be a name."""

    text: str


@dataclass(frozen=True)
class _Sites:
    count: int
    noun: str
    ways: list[Names]
    are_of_matrix: bool  # only there is a number known to be a name


def as_positions(
    given: Any, what: str, dataset: Dataset, storage_options: dict[str, Any] | None = None
) -> np.ndarray:
    """The distinct positions among the sites, ascending. `what` is the argument's name.

    `given` holds positions or names; or is a file of them; or, for candidates, is a mask.
    """
    sites, options = _sites_of(dataset), ReadOptions(storage_options=storage_options)
    may_be_mask, is_text = what == "candidates", False
    if isinstance(given, Typed):
        what, is_text = f"--{what}", True
        is_file = names_a_file(given.text) or (
            os.path.isfile(given.text) and not _INTEGER.fullmatch(given.text)
        )
        given = Reading(given.text, options) if is_file else list(split_list(given.text))
    if isinstance(given, Reading | os.PathLike):
        given, is_text = _read(given, what, sites, options), True
    values = _flat(given, what)
    if is_text and values.dtype.kind == "U":
        values = _numbers_or_names(values, what, sites)
    if _is_mask(values, sites.count, may_be_mask, what):
        if hasattr(given, "iloc") or isinstance(given, Mapping):
            values = _by_name(given, sites, options)
        return np.flatnonzero(values)
    positions = _positions(values, what, sites)
    if not is_text and values.dtype.kind in "iu" and sites.are_of_matrix and sites.ways:
        _warn_of_names(positions, what, sites)
    distinct, counts = np.unique(positions, return_counts=True)
    if not may_be_mask and len(distinct) < len(positions):
        twice = values[np.argmax(positions == distinct[counts.argmax()])]
        raise InputError(
            f"{what} has {twice.item()!r} more than once", f"give each {sites.noun} once"
        )
    return distinct.astype(np.int64)


def _sites_of(dataset: Dataset) -> _Sites:
    noun = "site" if dataset.has_own_sites else "row"
    return _Sites(dataset.n_sites, noun, dataset.site_names, dataset.metric.row_kind.is_matrix)


def _flat(given: Any, what: str) -> np.ndarray:
    if isinstance(given, Mapping):
        given = list(given.values())
    elif isinstance(given, Set | KeysView):
        given = list(given)
    try:
        values = np.asarray(given)
        items = given if isinstance(given, list | tuple) else values.tolist()
        if values.dtype.kind in "OUT" and values.ndim == 1:
            if len({isinstance(item, str) for item in items}) > 1:
                raise InputError(f"{what} mixes names with other values", "give only one kind")
            values = np.asarray(items)
    except InputError:
        raise
    except ValueError:  # ragged
        values = np.empty((0, 0))
    if values.ndim != 1:
        raise InputError(f"{what} must be a flat list of whole row positions, or of names.")
    return values


def _is_mask(values: np.ndarray, count: int, allowed: bool, what: str) -> bool:
    if values.dtype == bool:
        if not allowed:
            raise InputError(
                f"{what} takes positions or names", "give the positions where it is true"
            )
        if len(values) != count:
            raise InputError(f"{what} is a mask of {len(values):,} values", f"give it {count:,}")
        return True
    # Two positions could be 0 and 1, but three would repeat one.
    is_long = allowed and len(values) == count > 2 and values.dtype.kind in "iuf"
    return is_long and bool(np.isin(values, (0, 1)).all())


def _by_name(mask: Any, sites: _Sites, options: ReadOptions) -> np.ndarray:
    from dkmed.sources.names.matching import in_row_order

    source = in_row_order(mask, sites.ways, sites.count, options, "candidates")
    rows = source.take()
    return rows[:, 0] if source.n_columns == 1 else np.empty(0)


def _positions(values: np.ndarray, what: str, sites: _Sites) -> np.ndarray:
    if not values.size:
        return np.empty(0, np.int64)
    if values.dtype.kind == "U":
        from dkmed.sources.names.lookup import locate

        return locate(sites.ways, values.tolist(), sites.noun, what)
    if values.dtype.kind not in "iu":
        raise InputError(f"{what} must be a flat list of whole row positions, or of names.")
    if (outside := (values < 0) | (values >= sites.count)).any():
        one = "candidate" if what.endswith("candidates") else f"{what} position"
        hint = " A name is given as text." if sites.are_of_matrix and sites.ways else ""
        raise InputError(
            f"{one} {values[outside][0]} is not a {sites.noun}: positions run from 0 to "
            f"{sites.count - 1}.{hint}"
        )
    return values


def _warn_of_names(positions: np.ndarray, what: str, sites: _Sites) -> None:
    """In Python a number is a position, even where another site has it for a name."""
    from dkmed.sources.names.lookup import search

    places, counts = search(sites.ways[0], list(map(str, positions.tolist())))
    if counts.all() and (moved := positions[places != positions]).size:
        warn(
            f"{what} takes {moved[0]} as a position, which is the {sites.noun} named "
            f"{sites.ways[0].at([int(moved[0])])[0]!r}: for the {sites.noun} named {moved[0]}, "
            f"pass the text '{moved[0]}'."
        )


def _numbers_or_names(texts: np.ndarray, what: str, sites: _Sites) -> np.ndarray:
    items = texts.tolist()
    if {text.lower() for text in items} <= {"true", "false"} and len(items) == sites.count:
        return np.char.lower(texts) == "true"
    if not all(map(_INTEGER.fullmatch, items)):
        return texts
    numbers = texts.astype(np.int64)
    if _is_mask(numbers, sites.count, what.endswith("candidates"), what) or not sites.ways:
        return numbers
    if not sites.are_of_matrix:
        return texts if any(re.match("0[0-9]", text) for text in items) else numbers
    from dkmed.sources.names.lookup import all_of, search

    places, counts = search(sites.ways[0], items)
    # Positions in one list and names in the next would be a trap.
    if not (counts.any() or all(map(str.isdecimal, all_of(sites.ways[0])))):
        return numbers
    if counts.all() and (places != numbers).any() and numbers.max() < sites.count:
        alert(f"The {sites.noun}s have numbers for names, so {what} is read as names.")
    return texts


def _read(given: Any, what: str, sites: _Sites, options: ReadOptions) -> np.ndarray:
    """The file's one column, as texts or as numbers."""
    from dkmed.sources.names.lists import read_list

    try:
        with side_input():
            found = read_list(*unwrapped(given, options))
    except MissingPathError as error:
        raise error.under(f"{what} takes positions, names or a file") from None
    if found.dtype.kind == "U":
        if len(found) > 1 and _is_heading(found, sites):
            tell(f"Took {str(found[0])!r} for the heading of the {what} file.")
            return found[1:]
        return found
    if _is_mask(found[:, -1].astype(float), sites.count, what.endswith("candidates"), what):
        found = _by_name(given, sites, options)[:, None]
    if found.shape[1] != 1 or not len(found) or (found % 1 != 0).any():
        raise InputError(f"the {what} file must hold one column of whole positions, or of names.")
    return found[:, 0] if found.dtype == bool else found[:, 0].astype(np.int64)


def _is_heading(texts: np.ndarray, sites: _Sites) -> bool:
    """A first line that is no number, no truth value and no name."""
    from dkmed.sources.names.lookup import search

    first = str(texts[0])
    if _INTEGER.fullmatch(first) or first.lower() in ("true", "false"):
        return False
    return not any(search(way, [first])[1][0] for way in sites.ways)
