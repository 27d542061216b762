"""The one column of a table in which each cell is a whole row: a text or a series."""

from dkmed.errors import InputError
from dkmed.messages import keyword, listed, tell
from dkmed.sources.base import Schema, Source
from dkmed.sources.options import Request, Role
from dkmed.sources.rows.columns.encoded import table_rows
from dkmed.sources.rows.columns.picking import Finder
from dkmed.sources.tables.table import Column, Table


def offered(table: Table, request: Request) -> list[Column]:
    """The columns that were named, or else those of the fit, or else all but the weights."""
    options, find = request.options, Finder(table)
    if options.columns is not None:
        return find.kept(find.named_by("columns", options.columns), options)
    columns = find.kept(table.columns, options)
    if request.like and (same := [c for c in columns if c.name in request.like.names]):
        return same
    return [column for column in columns if column not in find.weights(options)]


def only(columns: list[Column], table: Table, request: Request, what: str) -> Column:
    if len(columns) != 1:
        names = listed([column.name for column in columns or table.columns])
        raise InputError(
            f"The {what} must be one column of {table.label}",
            f"pass one of {names}, or name it alone in {keyword('columns')}",
        )
    if table.named and request.options.columns is None:
        tell(f"Using the {what} in column {columns[0].name!r}.")
    return columns[0]


def beside(
    columns: list[Column], table: Table, request: Request
) -> tuple[Source | None, Schema | None]:
    """The weights, and the schema."""
    name, weights = request.options.weights, None
    if name is not None:
        options = request.stating(columns=(name,), exclude=None, weights=None).options
        weights = table_rows(table, Request(options, role=Role.VALUES))
    return weights, Schema.of_numbers([c.name for c in columns]) if table.named else None
