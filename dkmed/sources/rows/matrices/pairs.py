"""A long table, with a line for each pair of client and site, as routing tools write it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dkmed.errors import InputError
from dkmed.messages import alert, keyword, tell
from dkmed.sources.arrays.memory import MemorySource
from dkmed.sources.arrays.spooled import spooled
from dkmed.sources.names.lookup import as_texts
from dkmed.sources.options import Request
from dkmed.sources.rows.columns.coding import BadCell, Encoder
from dkmed.sources.rows.columns.picking import Finder
from dkmed.sources.rows.matrices.named import Matrix, margin_of, reserve
from dkmed.sources.shapes import MAX_COLUMNS
from dkmed.sources.spelling import Ignoring, normal, two_spellings
from dkmed.sources.tables.table import Column, Kind, Table

MOST_PAIRS = 50_000_000  # clients times sites, present or not: 400 MB of costs
_LINE_BYTES, _NAME_BYTES = 24, 160  # as they are held until the last line is read
_MOST_SPELLINGS = 200_000  # names that are compared, since typed ones are fewer


class _Lines(NamedTuple):
    start: int
    clients: np.ndarray
    sites: np.ndarray
    numbers: np.ndarray  # the cost, and the weight if there is one


def read_pairs(table: Table, request: Request) -> Matrix:
    columns = _columns(table, request)
    fitted = request.like.names if request.like else ()
    clients: dict[str, int] = {}
    sites = {normal(name, Ignoring.ACCENTS): j for j, name in enumerate(fitted)}
    parts = []
    for part in _read(table, columns, clients, sites):
        parts.append(part)
        n_lines, n_pairs = part.start + len(part.clients), len(clients) * len(sites)
        if max(n_lines, n_pairs) > MOST_PAIRS or len(sites) > MAX_COLUMNS:
            raise InputError(
                f"The first {n_lines:,} rows of {table.label} have {len(clients):,} clients and "
                f"{len(sites):,} sites, and a long table may have up to {MOST_PAIRS:,} pairs, "
                f"absent ones included, and {MAX_COLUMNS:,} sites",
                f"check the order of {keyword('pairs')}, or store the costs as a matrix in Zarr or "
                ".npy",
            )
        n_names = len(clients) + len(sites)
        reserve(8 * n_pairs + _LINE_BYTES * n_lines + _NAME_BYTES * n_names, request)
    if not clients:
        raise InputError(f"{table.label} holds no pairs", "check that it was saved whole")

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
                f"column {columns[2 + j].name!r}, but elsewhere it has {kept[at, j]:.15g}",
                f"give each {'client one weight' if j else 'pair one cost'}",
            )
    del parts
    if fitted:
        costs, site_names = _fitted_sites(costs, site_names, len(fitted))
    absent = int(np.isinf(costs).sum())
    for column, names in zip(columns, (client_names, site_names), strict=False):
        # Some are absent where one place goes by two spellings.
        if absent and (slip := two_spellings(column.name, names[:_MOST_SPELLINGS])):
            alert(slip)
    note = f"; {absent:,} pairs have no cost, so they cannot be used" if absent else ""
    tell(f"Read {len(clients):,} clients and {len(site_names):,} sites{note}.")
    shown: dict[str, object] = {columns[0].name: pa.array(client_names)}
    shown |= {column.name: demands[:, 0] for column in columns[3:]}
    numbers = (
        spooled([costs], len(site_names), request.options.scratch)
        if table.is_file
        else MemorySource(costs)
    )
    weights = MemorySource(demands) if columns[3:] else None
    return Matrix(margin_of(shown), numbers, weights, site_names)


def _columns(table: Table, request: Request) -> list[Column]:
    options, find = request.options, Finder(table)
    if len(options.pairs or ()) != 3 or options.columns or options.exclude:
        raise InputError(
            f"{keyword('pairs')} takes three columns, as in CLIENT,SITE,COST, and no others are "
            "chosen or excluded beside it."
        )
    columns = find.named_by("pairs", options.pairs or ())
    columns += find.weights(options)
    if len({column.position for column in columns}) < len(columns):
        raise InputError(
            "One column is named twice", f"give {keyword('pairs')} and any weights their own"
        )
    if odd := [c for c in columns if c.kind is Kind.OTHER or c.length]:
        raise InputError(f"Column {odd[0].name!r} must hold one name or number in each cell.")
    return columns


def _read(
    table: Table, columns: list[Column], clients: dict[str, int], sites: dict[str, int]
) -> Iterator[_Lines]:
    numeric = [replace(c, kind=Kind.NUMBER, dtype=np.dtype(np.float64)) for c in columns[2:]]
    encoder, start = Encoder(numeric, table.missing_texts), 0
    for cells in table.read_through([column.position for column in columns]):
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
                f"On {table.place(start + at)}, column {columns[j].name!r} {fault}", remedy
            )
        yield _Lines(start, codes[0], codes[1], numbers)
        start += len(cells)


def _codes(cells: pa.ChunkedArray, known: dict[str, int]) -> np.ndarray:
    """Names are numbered as they turn up, and an empty one is -1. 007 is another name than 7."""
    coded = as_texts(cells).dictionary_encode()
    texts = [normal(text, Ignoring.ACCENTS) for text in coded.dictionary.to_pylist()]
    lookup = [known.setdefault(text, len(known)) if text else -1 for text in texts]
    return np.array(lookup, np.int32)[coded.indices.to_numpy()]


def _fitted_sites(costs: np.ndarray, sites: list[str], count: int) -> tuple[np.ndarray, list[str]]:
    if len(sites) > count:
        if np.isinf(costs[:, :count]).all():
            raise InputError(
                f"The table has sites such as {sites[count]!r}, and the model has others, such as "
                f"{sites[0]!r}",
                f"check the order of {keyword('pairs')}",
            )
        alert(
            f"Passed over {len(sites) - count:,} site(s) that the model lacks, such as "
            f"{sites[count]!r}."
        )
    return np.ascontiguousarray(costs[:, :count]), sites[:count]
