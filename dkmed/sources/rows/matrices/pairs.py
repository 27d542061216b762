"""A long table, with a line for each pair: of client and site, or of two items."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.messages import alert, keyword, tell, warn
from dkmed.sources.arrays.memory import MemorySource
from dkmed.sources.arrays.spooled import spooled
from dkmed.sources.options import Request
from dkmed.sources.rows import long
from dkmed.sources.rows.matrices.named import Matrix, margin_of, reserve
from dkmed.sources.shapes import MAX_COLUMNS
from dkmed.sources.spelling import Ignoring, normal, two_spellings
from dkmed.sources.tables.table import Column, Table

MOST_PAIRS = 50_000_000  # clients times sites, present or not: 400 MB of costs
_LINE_BYTES = 24  # as they are held until the last line is read
_MOST_COMPARED = 1000  # of the names that are on both sides


class _Lines(NamedTuple):
    start: int
    clients: np.ndarray
    sites: np.ndarray
    numbers: np.ndarray  # the cost, and the weight if there is one


def read_pairs(table: Table, request: Request) -> Matrix:
    if len(request.options.pairs or ()) != 3:
        raise InputError(f"{keyword('pairs')} takes three columns, as in CLIENT,SITE,COST.")
    columns = long.long_columns(table, request, "pairs")
    is_square = request.kind is RowKind.DISTANCES
    fitted = request.like.names if request.like else ()
    sites = {normal(name, Ignoring.ACCENTS): j for j, name in enumerate(fitted)}
    clients = sites if is_square else {}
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
        reserve(8 * n_pairs + _LINE_BYTES * n_lines + long.NAME_BYTES * n_names, request)
    if not clients:
        raise InputError(f"{table.label} holds no pairs", "check that it was saved whole")

    client_names, site_names = list(clients), list(sites)
    costs = np.full((len(clients), len(sites)), np.nan)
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
    if is_square:
        rows = _mirrored(costs, len(fitted))
        costs, demands = costs[rows], demands[rows]
        client_names = np.array(client_names, object)[rows].tolist()
        _check_weights(demands, client_names, columns)
    elif not fitted and _is_one_triangle(costs, clients, sites):
        warn(
            f"{table.label} has the same names on both sides, and each pair in one direction only, "
            "so the other cannot be used: for distances among items, pass metric='precomputed'."
        )
    costs[np.isnan(costs)] = np.inf
    if fitted:
        costs, site_names = _fitted_sites(costs, site_names, len(fitted), is_square)
    absent = int(np.isinf(costs).sum())
    for column, names in zip(columns, (client_names, site_names), strict=False):
        long.warn_of_totals(table, column, names)
        # Some are absent where one place goes by two spellings.
        if absent and (slip := two_spellings(column.name, names[: long.MOST_SPELLINGS])):
            alert(slip)
    if absent:
        tell(f"{absent:,} pairs have no cost, so they cannot be used.")
    shown: dict[str, object] = {"name" if is_square else columns[0].name: pa.array(client_names)}
    shown |= {column.name: demands[:, 0] for column in columns[3:]}
    numbers = (
        spooled([costs], len(site_names), request.options.scratch)
        if table.is_file
        else MemorySource(costs)
    )
    weights = MemorySource(demands) if columns[3:] else None
    return Matrix(margin_of(shown), numbers, weights, site_names)


def _read(
    table: Table, columns: list[Column], clients: dict[str, int], sites: dict[str, int]
) -> Iterator[_Lines]:
    for start, names, numbers in long.long_pieces(table, columns[:2], columns[2:]):
        numbers[np.isnan(numbers[:, 0]), 0] = np.inf  # a router leaves it empty for no route
        if clients is sites:  # line by line, so that the size of a piece does not count
            order = np.arange(2 * len(numbers)).reshape(2, -1).T.ravel()
            codes = list(long.numbered(pa.concat_arrays(names).take(order), sites).reshape(-1, 2).T)
        else:
            codes = [long.numbered(names[0], clients), long.numbered(names[1], sites)]
        faults = np.column_stack([*(c < 0 for c in codes), ~(numbers >= 0)])
        if faults.any():
            at, j = np.argwhere(faults)[0]
            fault = "is negative" if j > 1 and numbers[at, j - 2] < 0 else "is empty"
            remedy = "leave out a pair that has no route" if j == 2 else "correct it"
            raise long.line_error(table, start + at, f"column {columns[j].name!r} {fault}", remedy)
        yield _Lines(start, codes[0], codes[1], numbers)


def _mirrored(costs: np.ndarray, n_fitted: int) -> slice | np.ndarray:
    """Let one direction stand for both. Gives the rows to keep: the new items, if any are."""
    for i in range(len(costs)):
        np.copyto(costs[i], costs[:, i], where=np.isnan(costs[i]))
    are_given = ~np.isnan(costs).all(axis=1)
    np.fill_diagonal(costs, np.nan_to_num(costs.diagonal(), nan=0, posinf=0))
    return slice(n_fitted, None) if len(costs) > n_fitted else np.flatnonzero(are_given)


def _check_weights(weights: np.ndarray, names: list[str], columns: list[Column]) -> None:
    if (unknown := np.isnan(weights).any(axis=1)).any():
        raise InputError(
            f"{names[unknown.argmax()]!r} has no weight, as it is never in {columns[0].name!r}",
            "add a line for it with itself at 0, or give the weights as a file",
        )


def _is_one_triangle(costs: np.ndarray, clients: dict[str, int], sites: dict[str, int]) -> bool:
    shared = [name for name in sites if name in clients][:_MOST_COMPARED]
    if len(shared) < max(2, min(len(clients) - 1, len(sites) - 1, _MOST_COMPARED)):
        return False
    given = ~np.isnan(costs[np.ix_([clients[n] for n in shared], [sites[n] for n in shared])])
    np.fill_diagonal(given, False)
    return bool(given.any() and not (given & given.T).any() and (given | given.T).mean() >= 0.5)


def _fitted_sites(
    costs: np.ndarray, sites: list[str], count: int, is_square: bool
) -> tuple[np.ndarray, list[str]]:
    if len(sites) > count:
        if np.isinf(costs[:, :count]).all():
            raise InputError(
                f"The table has sites such as {sites[count]!r}, and the model has others, such as "
                f"{sites[0]!r}",
                f"check the order of {keyword('pairs')}",
            )
        if not is_square:
            alert(
                f"Passed over {len(sites) - count:,} site(s) that the model lacks, such as "
                f"{sites[count]!r}."
            )
    return np.ascontiguousarray(costs[:, :count]), sites[:count]
