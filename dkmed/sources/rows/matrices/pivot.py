"""A matrix as a table: a column for each site, and perhaps the rows' names and weights beside."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.messages import alert, keyword, listed, tell
from dkmed.sources.names.lookup import all_of, as_texts
from dkmed.sources.options import Request
from dkmed.sources.rows.columns.encoded import table_rows
from dkmed.sources.rows.columns.picking import Finder
from dkmed.sources.rows.keys import MOST_LONG_COLUMNS
from dkmed.sources.rows.matrices.named import Margin, Matrix, margin_of
from dkmed.sources.tables.notation import looks_numeric
from dkmed.sources.tables.table import Column, Kind, Table

_ID_HEADING = re.compile(
    r"(.*[\W_])?(?i:id|name|code|key|index|zip|fips|geoid|client|customer|origin|from)s?"
    r"|.*[a-z](ID|Id|Name|Code)"
)
_FEWEST_RISING = 6  # whole numbers, which costs would be by chance once in 720 times


def read_pivot(table: Table, request: Request) -> Matrix:
    options, find, square = request.options, Finder(table), request.kind is RowKind.DISTANCES
    weights = find.weights(options)
    kept = find.kept(table.columns, options)
    others = [c for c in kept if c not in weights and (c.name or c.kind is not Kind.EMPTY)]
    if options.columns is None:
        sites = [c for c in others if c.kind in (Kind.NUMBER, Kind.EMPTY)]
    else:
        sites = find.kept(find.named_by("columns", options.columns), options)
    taken = {column.position for column in sites}
    texts = [c for kind in (Kind.INDEX, Kind.TEXT, Kind.DATE) for c in others if c.kind is kind]
    texts = [column for column in texts if column.position not in taken]
    if table.names is None and not texts and len(others) > 1 and not others[0].listed:
        first = others[0]
        if first.position not in taken or (
            options.columns is None and _names_the_rows(table, first, sites[1:], request, square)
        ):
            texts, sites = [first], [column for column in sites if column is not first]
    if square and options.columns is None and any(c.kind is Kind.EMPTY for c in sites):
        filled = [column for column in sites if column.kind is not Kind.EMPTY]
        sites = filled if len(filled) == _count_rows(table) else sites
    if options.exclude and not sites:
        raise options.none_left()
    if not square and options.columns is None:
        _refuse_long_table(table, texts, sites, request)
    # A site whose cells are mostly words, such as "no route", would pass for a column of text.
    if options.columns is None and sites:
        late = [c.name for c in texts if c.position > sites[0].position and c.kind is Kind.TEXT]
        if late and not square:
            alert(f"Columns of text are not taken as sites: {listed(late)}.")

    chosen = replace(options, columns=tuple(column.name for column in sites) or None)
    opened = table_rows(table, Request(chosen, request.kind))
    if table.names is not None:
        margin = margin_of({table.names.title: pa.array(all_of(table.names), pa.large_string())})
    else:
        named = [replace(column, kind=Kind.INDEX) for column in texts[:1]]
        margin = Margin(table, [*named, *texts[1:], *weights])
    headings = [column.name for column in opened.features]
    is_counted = not table.named and [c.name for c in table.columns] == _counted(table.columns)
    return Matrix(
        margin, opened.whole, opened.weights, None if is_counted else headings, opened.place
    )


def _refuse_long_table(
    table: Table, texts: list[Column], sites: list[Column], request: Request
) -> None:
    """It has a line for each client and site, so the names in its first columns repeat."""
    columns = sorted([*texts, *sites], key=lambda column: column.position)
    fitted = {*request.like.names} if request.like else set()
    if not 3 <= len(columns) <= MOST_LONG_COLUMNS or fitted & {site.name for site in sites}:
        return
    keys = texts[:2] if len(texts) > 1 else columns[:2]
    costs = [site for site in sites if site not in keys]
    load = next(table.pieces([key.position for key in keys]), None)
    if not (costs and load and (fitted or (len(texts) > 1 and len(costs) == 1))):
        return
    clients, others = (as_texts(cells).to_pylist() for cells in load().columns)
    n_pairs = len({*zip(clients, others, strict=True)})
    if fitted & {*others, *clients} or len(clients) == n_pairs > len({*clients}):
        names = ",".join(column.name for column in (*keys, costs[0]))
        raise InputError(
            f"{table.label} seems to have a line for each client and site",
            f"name its columns of client, site and cost, as in {keyword('pairs', names)}",
        )


def _counted(items: list[Column]) -> list[str]:
    return [str(j) for j in range(len(items))]


def _count_rows(table: Table) -> int:
    return sum(map(len, table.column(0)))


def _names_the_rows(
    table: Table, first: Column, rest: list[Column], request: Request, square: bool
) -> bool:
    """Whether a first column of numbers holds the rows' names, and not a site's costs."""
    if request.like and table.named:
        return first.name not in request.like.names
    if not table.named or not rest:
        return False
    is_odd_one = not looks_numeric(first.name) and all(looks_numeric(c.name) for c in rest)
    cells = as_texts(next(table.column(first.position), pa.nulls(0)))
    has_zeros = pc.any(pc.match_substring_regex(cells, "^0[0-9]")).as_py()
    is_marked = bool(is_odd_one or has_zeros or _ID_HEADING.fullmatch(first.name))
    if square:
        return is_marked and _count_rows(table) <= len(rest)
    are_whole = len(cells) >= _FEWEST_RISING and pc.all(pc.utf8_is_decimal(cells)).as_py()
    if is_marked:
        tell(f"Column {first.name!r} is taken as the names of the rows.")
    elif are_whole and (np.diff(cells.cast("float64").to_numpy()) > 0).all():
        alert(
            f"Column {first.name!r} is taken as a site, though its numbers rise as names do: "
            "if it names the rows, give it the heading 'id'."
        )
    return is_marked
