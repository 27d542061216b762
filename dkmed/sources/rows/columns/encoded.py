"""A table as a source: its chosen columns as numbers, with its own cells still at hand."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dkmed.errors import InputError, RowError
from dkmed.kinds import RowKind
from dkmed.messages import keyword, tell
from dkmed.sources.arrays.memory import MemorySource
from dkmed.sources.base import Names, Schema, Source
from dkmed.sources.options import Request, Role
from dkmed.sources.rows.columns.coding import (
    Categories,
    Codebook,
    Encoder,
)
from dkmed.sources.rows.columns.making import cells_of, copied, in_place
from dkmed.sources.rows.columns.picking import for_text, select
from dkmed.sources.rows.columns.vectors import unfold
from dkmed.sources.spelling import two_spellings
from dkmed.sources.tables.edges import TOTAL, odd_row, totals_error
from dkmed.sources.tables.notation import looks_numeric
from dkmed.sources.tables.table import BadCell, Column, Kind, Table
from dkmed.sources.view import View

_MAY_BE_FOLDED = (RowKind.NUMBERS, RowKind.BITS, RowKind.OBJECTS)


class TableSource(View):
    table: Table
    step_names: Sequence[str] = ()  # of series that run across columns
    gaps: np.ndarray | None = None  # each column's missing values, if they were counted on the way

    def __init__(
        self,
        table: Table,
        rows: Source,
        weights: Source | None,
        schema: Schema | None,
        features: Sequence[Column] = (),
    ):
        super().__init__(rows, weights=weights, schema=schema, names=table.names)
        self.table, self.features, self.noun = table, features, table.noun
        self.place = table.place if table.has_lines else None

    @property
    def is_boolean(self) -> bool:
        return {column.dtype for column in self.features} == {np.dtype(bool)}

    def row_names(self) -> list[Names]:
        return self.table.row_names()

    def placed(self, error: RowError) -> InputError:
        odd = odd_row(self.table, error.row) if error.row < self.n_rows else None
        return odd or super().placed(error)

    def cells_at(self, positions: Sequence[int], rows: Any = None) -> Any:
        schema = None if self.table.is_at_hand else getattr(self.table, "schema", None)
        if rows is None or schema is None or self.table.states_missing:
            return self.table.cells_at(positions)
        return self.table.cells_at(positions, known=cells_of(rows, self.features, schema))

    def records(self, positions: Sequence[int], cells: Any = None) -> dict[str, list[Any]] | None:
        return self.table.records(positions, cells)


def table_rows(table: Table, request: Request) -> TableSource:
    if request.kind in _MAY_BE_FOLDED:
        unfold(table, request)
    features, weights = select(table, request)
    groups = [features] if weights is None else [features, [weights]]
    encoders = [Encoder.of(table, group) for group in groups]
    codebook = Codebook(features, request.like.categories if request.like else None)
    is_changed = codebook.codes or table.states_missing
    views = [None if is_changed else table.view([c.position for c in g]) for g in groups]
    sources: list[Source]
    try:
        if all(view is not None for view in views):
            sources, gaps = list(map(MemorySource, views)), None
        elif table.stays:
            sources, gaps = in_place(table, encoders, codebook)
        else:
            sources, gaps = copied(table, encoders, codebook, request.options.scratch)
    except BadCell as bad:
        raise _refusal(bad, table, bad.column in features, request) from None
    schema = _schema(table, features, codebook.categories(), request)
    source = TableSource(table, sources[0], sources[1] if weights else None, schema, features)
    source.gaps = gaps
    _refuse_totals(source)
    table.tell_of_skipped()
    return source


def _schema(
    table: Table, features: Sequence[Column], categories: Categories, request: Request
) -> Schema | None:
    if request.like is not None:
        return request.like if table.named or any(categories) else None
    for column, texts in zip(features, categories, strict=True):
        if slip := two_spellings(column.name, list(texts or ())):
            tell(slip)
    if table.named or any(column.kind is Kind.TEXT for column in features):
        ordered = (j for j, c in enumerate(features) if c.ordered and c.kind is Kind.TEXT)
        return Schema(tuple(column.name for column in features), categories, tuple(ordered))
    return None


def _refusal(bad: BadCell, table: Table, is_feature: bool, request: Request) -> InputError:
    """The cell is in the piece after those whose lengths are noted."""
    row, is_word, hint = sum(table.lengths) + bad.stray.index, not looks_numeric(bad.stray.text), ""
    table.lengths.append(bad.stray.index + 1)
    if odd := odd_row(table, row):
        return odd
    is_settled = request.like or request.kind.is_matrix or request.role is Role.VALUES
    if is_feature and is_word and not is_settled:
        hint = f", or {request.options.without(bad.column.name, called='the column')}"
        hint += for_text(request) * (table.columns[bad.column.position].kind is Kind.TEXT)
    is_at_top = row == 0 and table.texts and is_word and not bad.column.length
    if is_at_top and request.options.skip_rows is None:
        hint += f" ({keyword('skip_rows')} passes over titles)"
    return bad.at(table.place(row), hint)


def _refuse_totals(source: TableSource) -> None:
    """A spreadsheet's row of totals would be clustered as a far outlier."""
    end = 0
    for count, text in source.table.last_labels():
        first, last, end = end, end + count - 1, end + count
        if count < 3 or not TOTAL.fullmatch(text):
            continue
        sums = sum(np.nansum(rows, axis=0) for _, rows in source.pieces(first, last))
        totals = source.take(last, end)[0]
        if np.any(np.isclose(totals, sums, rtol=1e-3) & (totals != 0)):
            raise totals_error(source.table, last, text)
