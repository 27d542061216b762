"""A file that lists positions or names."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dkmed.kinds import RowKind
from dkmed.sources.names.lookup import as_texts
from dkmed.sources.open import open_container
from dkmed.sources.options import ReadOptions, Request, Role
from dkmed.sources.rows.numbers import read_numbers
from dkmed.sources.tables.table import Kind, Table
from dkmed.sources.view import dense


def read_list(path: Any, options: ReadOptions) -> np.ndarray:
    """A lone column as texts, perhaps with its heading; else the numbers, in two dimensions."""
    # Among names a header does not stand out, so the caller judges the first line.
    unheaded = replace(options, header=options.header or False, are_borrowed=True)
    table = open_container(path, unheaded, (1, 2)).holding(RowKind.TEXTS)
    if texts := _lone_column(table) if isinstance(table, Table) and not options.columns else []:
        with suppress(ValueError):  # as numpy.savetxt writes whole numbers
            if "e+" in texts[-1] or texts[-1].endswith(".0"):
                return np.array(texts[not texts[0][0].isdigit() :], float)[:, None]
        return np.array(texts)
    container = open_container(path, options, (1, 2))
    return dense(read_numbers(container, Request(options, role=Role.VALUES))).take()


def _lone_column(table: Table) -> list[str]:
    columns = [c for c in table.columns if c.kind is not Kind.INDEX] or table.columns
    pieces = table.column(columns[0].position) if len(columns) == 1 else ()
    return [text for cells in pieces for text in as_texts(cells).to_pylist() if text[:1] not in "#"]
