"""Encode a Dask frame where its partitions are made, on every read."""

from functools import partial
from typing import Any

import numpy as np

from dkmed.sources.arrays.dask import CollectionSource
from dkmed.sources.base import Source
from dkmed.sources.rows.columns.coding import BadCell, Batch, Codebook, Encoder, count_gaps
from dkmed.sources.tables.dask import PartitionedTable
from dkmed.sources.tables.frames import frame_to_arrow

# Each partition answers with its distinct texts, so only so many answers are held at once.
_PARTITIONS_A_ROUND = 256


def encode_partitions(
    table: PartitionedTable, encoders: list[Encoder], codebook: Codebook
) -> tuple[list[Source], np.ndarray]:
    """One pass finds the length of each partition, its texts, its gaps and any unreadable cell."""
    job, count = partial(_survey, encoders), len(table.bands.keys)
    gaps, table.lengths = np.zeros(len(encoders[0].columns), np.int64), []
    for first in range(0, count, _PARTITIONS_A_ROUND):
        numbers = range(first, min(first + _PARTITIONS_A_ROUND, count))
        for found in table.bands.compute([(range(i, i + 1), job) for i in numbers]):
            if isinstance(found, BadCell):
                raise found
            length, texts, own_gaps = found
            gaps += own_gaps
            table.lengths.append(length)
            for j in texts:
                codebook.learn(j, texts[j])
    final = Codebook(encoders[0].columns, codebook.categories())

    def source(encoder: Encoder) -> Source:
        empty = np.empty((0, len(encoder.columns)), encoder.dtype)
        return CollectionSource(table.bands, table.lengths, partial(_rows, encoder, final), empty)

    return list(map(source, encoders)), gaps


def _survey(encoders: list[Encoder], bands: list[list[Any]]) -> Any:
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
