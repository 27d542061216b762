"""Rows at the top and the foot of a table that are no items: units and totals."""

import re

from dkmed.errors import InputError
from dkmed.messages import shortened
from dkmed.sources.tables.notation import is_missing, looks_like_flag, looks_numeric
from dkmed.sources.tables.table import Kind, Table

TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|totale|totaal)\W*", re.IGNORECASE)
# For a cell that stands alone, since a stray word there may be anything.
_UNIT = re.compile(
    r"[\[(].{1,12}[\])]|[%°€$£].{0,3}|[kMGmcµun]?(m|g|s|l|L|W|Wh|V|A|Hz|Pa)[23²³]?(/\w{1,3})?"
    r"|min|h|hours?|minutes|seconds|days|miles|mi|ft|lbs?|EUR|USD|GBP|K|C|F|deg\w*|units?"
)


def _cells(table: Table, row: int) -> list[str]:
    return [str(cells[0]) for cells in next(table.take([row], range(len(table.columns)))).columns]


def units_row(table: Table) -> InputError | None:
    """The first row of a text table, if it has words and no number where the others have numbers.

    The table must have been read at least that far.
    """
    if not (table.texts and table.named and sum(table.lengths)):
        return None
    cells = list(zip(table.columns, map(str.strip, _cells(table, 0)), strict=True))
    own = [text for column, text in cells if column.kind in (Kind.NUMBER, Kind.DATE) and text]
    filled = [text for text in own if not is_missing(text) and text not in table.missing_texts]
    if any(looks_numeric(text) or looks_like_flag(text) or text[:2].isdecimal() for text in filled):
        return None
    # A dash is the unit of a pure number, unless the row has a name.
    are_dashes = {text for _, text in cells} - {""} == {"-"} and own
    if not (are_dashes or len(filled) > 1 or any(map(_UNIT.fullmatch, filled))):
        return None
    shown = shortened((filled or own)[-1])
    return InputError(
        f"On {table.place(0)}, {shown!r} seems to be in a row of units, not of values",
        "delete that line",
    )


def totals_error(table: Table, row: int, label: str) -> InputError:
    cause = f"On {table.place(row)}, {label!r} is a row of totals, not an item"
    return InputError(cause, "delete it")


def odd_row(table: Table, row: int) -> InputError | None:
    """The better error for a row with a bad cell, if the whole row is out of place."""
    if not row and (units := units_row(table)):
        return units
    labels = (text.strip() for text in _cells(table, row)) if table.texts else ()
    label = next(filter(TOTAL.fullmatch, labels), None)
    return totals_error(table, row, label) if label else None
