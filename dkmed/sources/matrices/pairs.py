"""A long table, with a line for each pair of client and site, as routing tools write it."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dkmed.errors import InputError, keyword
from dkmed.sources.base import Source
from dkmed.sources.matrices.named import NamedMatrix, margin_of
from dkmed.sources.memory import MemorySource
from dkmed.sources.names import as_texts
from dkmed.sources.request import Request
from dkmed.sources.shapes import MAX_COLUMNS
from dkmed.sources.tables.coding import BadCell, Encoder
from dkmed.sources.tables.matrix import in_scratch
from dkmed.sources.tables.picking import Finder, folded
from dkmed.sources.tables.table import Column, Kind, Table

MOST_PAIRS = 50_000_000  # clients times sites, present or not: 400 MB of costs
_LINE_BYTES, _NAME_BYTES = 24, 160  # as they are held until the last line is read
_MOST_SPELLINGS = 200_000  # names that are compared, since typed ones are fewer


class _Lines(NamedTuple):
    start: int
    clients: np.ndarray
    sites: np.ndarray
    numbers: np.ndarray  # the cost, and the weight if there is one


def open_pairs(table: Table, request: Request, reserve: Callable[[int], object]) -> Source:
    columns = _columns(table, request)
    fitted = request.like.names if request.like else ()
    clients: dict[str, int] = {}
    sites = {unicodedata.normalize("NFC", name): j for j, name in enumerate(fitted)}
    parts = []
    for part in _read(table, columns, clients, sites):
        parts.append(part)
        n_lines, n_pairs = part.start + len(part.clients), len(clients) * len(sites)
        if max(n_lines, n_pairs) > MOST_PAIRS or len(sites) > MAX_COLUMNS:
            raise InputError(
                f"The first {n_lines:,} rows of {table.label} have {len(clients):,} clients and "
                f"{len(sites):,} sites, and a long table may have up to {MOST_PAIRS:,} pairs, "
                f"absent ones included, and {MAX_COLUMNS:,} sites: check the order of "
                f"{keyword('pairs')}, or store the costs as a matrix in Zarr or .npy."
            )
        reserve(8 * n_pairs + _LINE_BYTES * n_lines + _NAME_BYTES * (len(clients) + len(sites)))
    if not clients:
        raise InputError(f"{table.label} holds no pairs: check that it was saved whole.")

    client_names, site_names = list(clients), list(sites)
    costs = np.full((len(clients), len(sites)), np.inf)
    demands = np.full((len(clients), len(columns) - 3), np.nan)
    for part in parts:
        costs[part.clients, part.sites] = part.numbers[:, 0]
        demands[part.clients] = part.numbers[:, 1:]
    for part in parts:  # of two values, one was lost
        kept = np.column_stack([costs[part.clients, part.sites], demands[part.clients]])
        if (clash := kept != part.numbers).any():
            at, j = np.argwhere(clash)[0]
            whose = f"client {client_names[part.clients[at]]!r}"
            whose += "" if j else f" with site {site_names[part.sites[at]]!r}"
            raise InputError(
                f"On {table.place(part.start + at)}, {whose} has {part.numbers[at, j]:.15g} in "
                f"column {columns[2 + j].name!r}, but elsewhere it has {kept[at, j]:.15g}: give "
                f"each {'client one weight' if j else 'pair one cost'}."
            )
    del parts
    table.close()
    if fitted:
        costs, site_names = _fitted_sites(costs, site_names, len(fitted), request)
    absent = int(np.isinf(costs).sum())
    if absent:  # as some are, where one place goes by two spellings
        _point_out_spellings(client_names, columns[0], request)
        _point_out_spellings(site_names, columns[1], request)
    note = f"; {absent:,} pairs have no cost, so they cannot be used" if absent else ""
    request.tell(f"Read {len(clients):,} clients and {len(site_names):,} sites{note}.")
    shown: dict[str, object] = {columns[0].name: pa.array(client_names)}
    shown |= {column.name: demands[:, 0] for column in columns[3:]}
    numbers = in_scratch(costs, request.table.scratch) if table.is_file else MemorySource(costs)
    weights = MemorySource(demands) if columns[3:] else None
    return NamedMatrix(margin_of(shown), numbers, weights, site_names)


def _columns(table: Table, request: Request) -> list[Column]:
    options, find = request.table, Finder(table)
    if len(options.pairs or ()) != 3 or options.columns or options.exclude:
        raise InputError(
            f"{keyword('pairs')} takes three columns, as in CLIENT,SITE,COST, and no others are "
            "chosen or excluded beside it."
        )
    columns = find.named_by("pairs", options.pairs or ())
    columns += find.named_by("weights", [options.weights]) if options.weights else []
    if len({column.position for column in columns}) < len(columns):
        raise InputError(
            f"One column is named twice: give {keyword('pairs')} and any weights their own."
        )
    if odd := [c for c in columns if c.kind is Kind.OTHER or c.length]:
        raise InputError(f"Column {odd[0].name!r} must hold one name or number in each cell.")
    return columns


def _read(
    table: Table, columns: list[Column], clients: dict[str, int], sites: dict[str, int]
) -> Iterator[_Lines]:
    numeric = [replace(c, kind=Kind.NUMBER, dtype=np.dtype(np.float64)) for c in columns[2:]]
    encoder, start = Encoder(numeric, table.missing_texts), 0
    pieces, lengths = table.pieces([column.position for column in columns]), []
    for load in pieces:
        cells = load()
        lengths.append(len(cells))
        if table.is_file:  # for `place`
            table.lengths = lengths
        try:
            numbers = encoder.encode(cells.columns[2:]).rows
        except BadCell as bad:
            raise bad.at(table.place(start + bad.stray.index)) from None
        numbers[np.isnan(numbers[:, 0]), 0] = np.inf  # a router leaves it empty for no route
        codes = [_codes(cells[0], clients), _codes(cells[1], sites)]
        faults = np.column_stack([*(c < 0 for c in codes), ~(numbers >= 0)])
        if faults.any():
            at, j = np.argwhere(faults)[0]
            fault = "is negative" if j > 1 and numbers[at, j - 2] < 0 else "is empty"
            remedy = "leave out a pair that has no route" if j == 2 else "correct it"
            raise InputError(
                f"On {table.place(start + at)}, column {columns[j].name!r} {fault}: {remedy}."
            )
        yield _Lines(start, codes[0], codes[1], numbers)
        start += len(cells)


def _codes(cells: pa.ChunkedArray, known: dict[str, int]) -> np.ndarray:
    """Names are numbered as they turn up, and an empty one is -1. 007 is another name than 7."""
    coded = as_texts(cells).dictionary_encode()
    texts = [unicodedata.normalize("NFC", text) for text in coded.dictionary.to_pylist()]
    lookup = [known.setdefault(text, len(known)) if text else -1 for text in texts]
    return np.array(lookup, np.int32)[coded.indices.to_numpy()]


def _point_out_spellings(names: list[str], column: Column, request: Request) -> None:
    seen: dict[str, str] = {}
    for name in names[:_MOST_SPELLINGS]:
        key = folded(name)
        # Among numbers the punctuation counts.
        if key and not re.search(r"\d[\W_]+\d|^-", name) and seen.setdefault(key, name) != name:
            request.alert(
                f"Column {column.name!r} has both {seen[key]!r} and {name!r}, which count as "
                "different; spell them alike if they are not."
            )
            return


def _fitted_sites(
    costs: np.ndarray, sites: list[str], count: int, request: Request
) -> tuple[np.ndarray, list[str]]:
    if len(sites) > count:
        if np.isinf(costs[:, :count]).all():
            raise InputError(
                f"The table has sites such as {sites[count]!r}, and the model has others, such as "
                f"{sites[0]!r}: check the order of {keyword('pairs')}."
            )
        request.alert(
            f"Passed over {len(sites) - count:,} site(s) that the model lacks, such as "
            f"{sites[count]!r}."
        )
    return np.ascontiguousarray(costs[:, :count]), sites[:count]
