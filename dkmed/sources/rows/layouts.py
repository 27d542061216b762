"""Tables in which a row is no item: what they seem to be, and how a fit read its own."""

from typing import Any

from dkmed.errors import InputError
from dkmed.messages import alert, keyword, tell
from dkmed.sources import headings
from dkmed.sources.arrays.memory import Items
from dkmed.sources.base import Source
from dkmed.sources.headings import says
from dkmed.sources.options import Request
from dkmed.sources.rows.keys import as_series, keys_of_table


def following(container: Any, request: Request, series: Any, was_transposed: bool) -> Request:
    """For new rows or sites, given the layout of the fit's rows."""
    options = request.options
    if isinstance(container, Source | Items) or not (series or was_transposed):
        return request
    if options.series:  # channels go by their names, if they are the same
        is_same = series and sorted(options.series[2:]) == sorted(series[2:])
        return request.stating(series=(*options.series[:2], *series[2:])) if is_same else request
    if options.transpose or options.pairs:
        return request
    if was_transposed:
        alert(
            f"The fit took each column as an item, but each row of {container.label} is taken as "
            f"one: if it is laid out alike, pass {keyword('transpose', True)}."
        )
    elif {*series} <= {c.name for c in container.holding(request.kind).with_index().columns}:
        tell(f"{container.label} is read as the fit's long table was.")
        return request.stating(series=tuple(series))
    return request


def other_layout(table: Any, runs_along: bool = False) -> InputError | None:
    """What it seems to be, with the option that reads it so. Its rows may be known to be smooth."""
    if any(column.listed for column in table.columns):
        return None
    if names := as_series(keys_of_table(table)):
        cause = f"{table.label} seems to have a line for each step of each series"
        return InputError(cause, f"pass {keyword('series', names)}")
    if not runs_along and _has_series_in_columns(table):
        cause = f"{table.label} seems to have a column for each series and a line for each time"
        return InputError(cause, f"pass {keyword('transpose', True)}")
    return None


def _has_series_in_columns(table: Any) -> bool:
    from dkmed.sources.tables.notation import looks_like_date
    from dkmed.sources.tables.table import Kind

    first, *others = columns = table.columns
    cells = next(table.names.pieces() if table.names else table.column(0), ())
    has_times = (
        any(looks_like_date(str(cell)) for cell in cells[:1])
        or any(column.kind is Kind.DATE for column in columns)
        or says(headings.TIME, first.name)
        or (len(columns[-1].name) > 1 and says(headings.TIME, columns[-1].name))  # t may follow s
    )
    numeric = [column.name for column in columns if column.kind is Kind.NUMBER]
    steps = sum(says(headings.STEP, name) for name in numeric)
    has_names = any(column.kind is Kind.TEXT for column in others) or says(headings.ID, first.name)
    return has_times and not has_names and len(numeric) > max(1, 2 * steps)
