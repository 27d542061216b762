"""A Dask DataFrame, whose partitions are encoded where they are made."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dkmed.sources.base import Source
from dkmed.sources.collection import Bands, CollectionSource
from dkmed.sources.request import Request
from dkmed.sources.shapes import matrix_shape
from dkmed.sources.tables.coding import BadCell, Batch, Codebook, Encoder
from dkmed.sources.tables.frames import frame_to_arrow, has_names
from dkmed.sources.tables.picking import select
from dkmed.sources.tables.source import TableSource, count_gaps, schema_of
from dkmed.sources.tables.table import (
    Column,
    Piece,
    Table,
    check_table_width,
    rows_by_piece,
)

# Each partition answers with its distinct texts, so only so many answers are held at once.
_PARTITIONS_A_ROUND = 256


class PartitionedTable(Table):
    def __init__(self, frame: Any):
        matrix_shape((0, len(frame.columns)))
        check_table_width(len(frame.columns), self.label)
        columns = []
        for j, (name, dtype) in enumerate(frame.dtypes.items()):
            # An empty column of objects tells nothing of what the partitions hold.
            empty = frame_to_arrow(frame._meta.iloc[:, [j]])
            arrow_type = pa.string() if dtype == np.dtype(object) else empty.schema[0].type
            columns.append(Column.typed(j, str(name), arrow_type))
        super().__init__(columns)
        self.named = has_names(frame)
        frame = frame.optimize()
        self.bands = Bands(frame, [[key] for key in frame.__dask_keys__()])

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        job = partial(_cells, list(positions), None)
        return (partial(self._compute, number, job) for number in range(len(self.bands.keys)))

    def take(self, rows: Sequence[int]) -> Iterator[pa.Table]:
        everything = list(range(len(self.columns)))
        found = rows_by_piece(iter(range(len(self.lengths))), self.lengths, rows)
        jobs = [(range(i, i + 1), partial(_cells, everything, within)) for i, within in found]
        return iter(self.bands.compute(jobs))

    def _compute(self, number: int, job: Any) -> pa.Table:
        return self.bands.compute([(range(number, number + 1), job)])[0]


def open_dask_frame(frame: Any, request: Request) -> Source:
    table = PartitionedTable(frame)
    features, weights = select(table, request)
    groups = [features] if weights is None else [features, [weights]]
    encoders = [Encoder(group, table.missing_texts) for group in groups]
    codebook = Codebook(features, request.like.categories if request.like else None)
    gaps = _survey(table, encoders, codebook)
    categories = codebook.categories()
    codebooks = [Codebook(features, categories), Codebook([], None)]
    sources = [
        CollectionSource(
            table.bands,
            table.lengths,
            partial(_rows, encoder, codes),
            len(encoder.columns),
            encoder.dtype,
        )
        for encoder, codes in zip(encoders, codebooks, strict=False)
    ]
    schema = schema_of(table, features, categories, request)
    source = TableSource(table, sources[0], sources[1] if weights else None, schema, features)
    source.gaps = gaps
    return source


def _survey(table: PartitionedTable, encoders: list[Encoder], codebook: Codebook) -> np.ndarray:
    """One pass finds the length of each partition, its texts, its gaps and any unreadable cell."""
    job, count = partial(_describe, encoders), len(table.bands.keys)
    gaps = np.zeros(len(encoders[0].columns), np.int64)
    for first in range(0, count, _PARTITIONS_A_ROUND):
        numbers = range(first, min(first + _PARTITIONS_A_ROUND, count))
        for found in table.bands.compute([(range(i, i + 1), job) for i in numbers]):
            if isinstance(found, BadCell):
                raise found.at(table.place(sum(table.lengths) + found.stray.index))
            length, texts, own_gaps = found
            gaps += own_gaps
            table.lengths.append(length)
            for j in texts:
                codebook.learn(j, texts[j])
    return gaps


def _describe(encoders: list[Encoder], bands: list[list[Any]]) -> Any:
    try:
        features, *_ = (_encode(encoder, bands[0][0]) for encoder in encoders)
    except BadCell as bad:
        return bad
    return len(features.rows), features.texts, count_gaps(features.rows)


def _rows(encoder: Encoder, codebook: Codebook, parts: list[Any], lo: int, hi: int) -> np.ndarray:
    return codebook.recode(_encode(encoder, parts[0].iloc[lo:hi]))


def _encode(encoder: Encoder, partition: Any) -> Batch:
    chosen = partition.iloc[:, [column.position for column in encoder.columns]]
    return encoder.encode(frame_to_arrow(chosen).columns)


def _cells(positions: list[int], rows: list[int] | None, bands: list[list[Any]]) -> pa.Table:
    return frame_to_arrow(bands[0][0].iloc[slice(None) if rows is None else rows, positions])
