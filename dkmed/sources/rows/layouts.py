"""Tables of series in which a row is no series."""

from typing import Any

from dkmed.errors import InputError
from dkmed.messages import keyword
from dkmed.sources import headings
from dkmed.sources.headings import says
from dkmed.sources.keys import as_series, keys_of_table


def other_layout(table: Any) -> InputError | None:
    """What the table seems to be, with the option that reads it so."""
    from dkmed.sources.tables.notation import looks_like_date
    from dkmed.sources.tables.table import Kind

    if any(column.listed for column in table.columns):
        return None
    if names := as_series(keys_of_table(table)):
        cause = f"{table.label} seems to have a line for each step of each series"
        return InputError(cause, f"pass {keyword('series', names)}")
    first, *others = table.columns
    cells = next(table.names.pieces() if table.names else table.column(0), None)
    is_dated = cells is not None and len(cells) and looks_like_date(str(cells[0]))
    has_times = is_dated or any(c.kind is Kind.DATE for c in table.columns)
    has_times = has_times or any(
        says(headings.TIME, c.name) for c in (first, *others[-1:]) if c is first or len(c.name) > 1
    )
    numeric = [c.name for c in table.columns if c.kind is Kind.NUMBER]
    steps = sum(says(headings.STEP, name) for name in numeric)
    has_names = any(c.kind is Kind.TEXT for c in others) or says(headings.ID, first.name)
    if has_times and not has_names and 2 * steps < len(numeric):
        cause = f"{table.label} seems to have a column for each series and a line for each time"
        return InputError(cause, f"pass {keyword('transpose', True)}")
    return None
