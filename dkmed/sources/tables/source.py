"""A table as a source: its chosen columns as numbers, with its own cells still at hand."""

import re
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dkmed.errors import InputError, keyword
from dkmed.sources.base import Names, Reader, Schema, Source
from dkmed.sources.memory import MemorySource
from dkmed.sources.request import Request
from dkmed.sources.tables.coding import BadCell, Batch, Categories, Codebook, Encoder
from dkmed.sources.tables.matrix import MemoryMatrix, ScratchMatrix
from dkmed.sources.tables.notation import looks_numeric
from dkmed.sources.tables.picking import folded, for_text, select
from dkmed.sources.tables.table import Column, Kind, Piece, Table

_MOST_THREADS = 4  # each holds a piece, so this bounds the memory
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|totale|totaal)\W*", re.IGNORECASE)


class TableSource(Source):
    is_table = True
    gaps: np.ndarray | None = None  # each column's missing values, if they were counted on the way

    def __init__(
        self,
        table: Table,
        numbers: Source,
        weights: Source | None,
        schema: Schema | None,
        features: Sequence[Column] = (),
    ):
        self.features = features
        self.table, self.numbers, self.weights, self.schema = table, numbers, weights, schema
        self.n_rows, self.n_columns, self.dtype = numbers.n_rows, numbers.n_columns, numbers.dtype
        self.in_memory, self.partitions = numbers.in_memory, numbers.partitions
        self.chunk_rows, self.chunk_bytes = numbers.chunk_rows, numbers.chunk_bytes

    @property
    def is_boolean(self) -> bool:
        return {column.dtype for column in self.features} == {np.dtype(bool)}

    @property
    def ready_array(self) -> np.ndarray | None:
        return self.numbers.ready_array

    def row_names(self) -> list[Names]:
        return self.table.row_names()

    def reader(self, lo: int, hi: int) -> Reader:
        return self.numbers.reader(lo, hi)

    def chunk_around(self, row: int) -> tuple[int, int]:
        return self.numbers.chunk_around(row)

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        return self.numbers.graph(key, lo, hi)

    def records(self, positions: Sequence[int]) -> dict[str, list[Any]] | None:
        return self.table.records(positions)

    def close(self) -> None:
        self.table.close()
        self.numbers.close()
        if self.weights is not None:
            self.weights.close()


def open_table(table: Table, request: Request) -> Source:
    if request.opener and (opened := request.opener(table)):
        return opened
    features, weights = select(table, request)
    groups = [features] if weights is None else [features, [weights]]
    codebook = Codebook(features, request.like.categories if request.like else None)
    views = [None if codebook.codes else table.view([c.position for c in g]) for g in groups]
    if all(view is not None for view in views):
        sources: list[Source] = [MemorySource(view) for view in views]
        gaps = None
    else:
        sources, gaps = _parse(table, groups, codebook, request)
    schema = schema_of(table, features, codebook.categories(), request)
    source = TableSource(table, sources[0], sources[1] if weights else None, schema, features)
    source.gaps = gaps
    _refuse_totals(source)
    if skipped := table.rows_skipped():
        request.tell(
            f"Skipped {skipped:,} empty row(s) of {table.label}; positions leave them out."
        )
    return source


def count_gaps(rows: np.ndarray) -> np.ndarray:
    missing = np.isnan(rows)
    return missing.sum(axis=0) if missing.any() else np.zeros(rows.shape[1], np.int64)


def schema_of(
    table: Table, features: Sequence[Column], categories: Categories, request: Request
) -> Schema | None:
    if request.like is not None:
        return request.like if table.named or any(categories) else None
    for column, texts in zip(features, categories, strict=True):
        spellings: dict[str, str] = {}
        for text in texts or ():
            other = spellings.setdefault(folded(text) or text, text)
            if other != text:
                request.tell(
                    f"Column {column.name!r} has both {other!r} and {text!r}, which count as "
                    "different; spell them alike if they are not."
                )
                break
    if table.named or any(column.kind is Kind.TEXT for column in features):
        ordered = (j for j, c in enumerate(features) if c.ordered and c.kind is Kind.TEXT)
        return Schema(tuple(column.name for column in features), categories, tuple(ordered))
    return None


def _parse(
    table: Table, groups: list[list[Column]], codebook: Codebook, request: Request
) -> tuple[list[Source], np.ndarray]:
    """One pass over the table fills a matrix for each group of columns, and counts the gaps."""
    encoders = [Encoder(group, table.missing_texts) for group in groups]
    matrices = [
        ScratchMatrix(request.table.scratch, len(encoder.columns), encoder.dtype)
        if table.is_file
        else MemoryMatrix(sum(table.lengths), len(encoder.columns), encoder.dtype)
        for encoder in encoders
    ]
    positions = list(dict.fromkeys(column.position for group in groups for column in group))
    pieces = table.pieces(positions)
    lengths: list[int] = []
    gaps = np.zeros(len(groups[0]), np.int64)
    try:
        for batches in _in_order(partial(_encode, encoders, positions), pieces):
            for matrix, batch in zip(matrices, batches, strict=True):
                matrix.append(codebook.recode(batch))
            lengths.append(len(batches[0].rows))
            gaps += count_gaps(batches[0].rows)
        table.lengths = lengths
        return [matrices[0].finish(codebook.ranks()), *(m.finish({}) for m in matrices[1:])], gaps
    except BaseException as error:
        for matrix in matrices:
            matrix.discard()
        if not isinstance(error, BadCell):
            raise
        table.lengths = [*lengths, error.stray.index + 1]
        row = sum(lengths) + error.stray.index
        at_top = (
            row == 0
            and table.is_file
            and not (error.column.length or looks_numeric(error.stray.text))
        )
        hint, is_settled = "", request.like or request.matrix or request.allow_flat
        if error.column in groups[0] and not (is_settled or looks_numeric(error.stray.text)):
            hint = f", or {request.table.without(error.column.name, called='the column')}"
            hint += for_text(request) * (table.columns[error.column.position].kind is Kind.TEXT)
        if at_top and request.table.skip_rows is None:
            hint += f" ({keyword('skip_rows')} passes over titles)"
        raise error.at(table.place(row), hint) from None


def _encode(encoders: list[Encoder], positions: list[int], load: Piece) -> list[Batch]:
    cells = dict(zip(positions, load().columns, strict=True))
    return [encoder.encode([cells[c.position] for c in encoder.columns]) for encoder in encoders]


def _in_order(
    work: Callable[[Piece], list[Batch]], pieces: Iterator[Piece]
) -> Iterator[list[Batch]]:
    """Like a pool's map, but it reads only a few pieces ahead."""
    n_threads = min(pa.cpu_count(), _MOST_THREADS)
    running: deque[Future[list[Batch]]] = deque()
    with ThreadPoolExecutor(n_threads) as pool:
        for piece in pieces:
            running.append(pool.submit(work, piece))
            if len(running) > n_threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def _refuse_totals(source: TableSource) -> None:
    """A spreadsheet's row of totals would be clustered as a far outlier."""
    end, step = 0, max(1, (1 << 20) // source.n_columns)
    for count, text in source.table.last_labels():
        first, last, end = end, end + count - 1, end + count
        if count < 3 or not (label := _TOTAL.fullmatch(text)):
            continue
        reader, starts = source.reader(first, end), range(first, last, step)
        sums = sum(np.nansum(reader.read(at, min(at + step, last)), axis=0) for at in starts)
        totals = reader.read(last, end)[0]
        if np.any(np.isclose(totals, sums, rtol=1e-3) & (totals != 0)):
            place = source.table.place(last)
            source.close()
            raise InputError(
                f"On {place}, {label[0]!r} is a row of totals, not an item: delete it."
            )
