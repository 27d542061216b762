"""A file that lists positions or names."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dkmed.sources.base import Source
from dkmed.sources.memory import MemorySource
from dkmed.sources.names import as_texts
from dkmed.sources.opening import open_any
from dkmed.sources.request import Request
from dkmed.sources.tables.table import Kind, Table


def read_list(path: Any, request: Request) -> np.ndarray:
    """A lone column as texts, perhaps with its heading; else the numbers, in two dimensions."""
    texts: list[str] = []

    def take_texts(table: Table) -> Source:
        columns = [c for c in table.columns if c.kind is not Kind.INDEX] or table.columns
        if len(columns) == 1 and not request.table.columns:
            for cells in table.column(columns[0].position):
                texts.extend(t for t in as_texts(cells).to_pylist() if t and t[0] != "#")
        table.close()
        return MemorySource(np.empty((0, 0)))

    # Among names a header does not stand out, so the caller judges the first line.
    unheaded = replace(request.table, header=request.table.header or False)
    source = open_any(path, replace(request, table=unheaded, lines=True, opener=take_texts))
    if texts:
        with suppress(ValueError):  # as numpy.savetxt writes whole numbers
            if any("e+" in text or text.endswith(".0") for text in texts[-1:]):
                return np.array(texts[not texts[0][0].isdigit() :], float)[:, None]
        return np.array(texts)
    if not source.n_columns:
        source = open_any(path, request)
    return source.reader(0, source.n_rows).read(0, source.n_rows)
