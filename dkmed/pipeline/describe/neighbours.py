"""The rows nearest to each medoid, which show what it stands for where its numbers cannot."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nodes import Node
from dkmed.messages import shortened
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points
from dkmed.results.names import text_column
from dkmed.results.record import MOST_EXAMPLES, Neighbours, Records
from dkmed.results.traits.sample import largest
from dkmed.runtime.passes import Block
from dkmed.sources.base import Source

_EACH, _MOST_LETTERS = 3, 200  # enough to see what a cluster is about


def _closest(lines: np.ndarray, k: int) -> np.ndarray:
    """Of rows at one cost, which are usually copies, only the first counts."""
    found = []
    for _ in range(_EACH):
        labels, least = lines[:, 0].astype(np.int64), np.full(k, np.inf)
        np.minimum.at(least, labels, lines[:, 1])
        is_least = lines[:, 1] == least[labels]
        found.append(lines[is_least][np.unique(labels[is_least], return_index=True)[1]])
        lines = lines[~is_least]
    return np.concatenate(found)


class Closest(NamedTuple):
    """A line (label, cost, position) for each neighbour, the nearer ones first."""

    medoids: Points

    def on_block(self, block: Block) -> np.ndarray:
        service, positions = block.service(self.medoids), block.rows()[0].positions
        labels, costs = service.near.label, service.near.first
        kept = service.is_served & (costs > 0) & (positions != self.medoids.positions[labels])
        return _closest(np.column_stack([labels, costs, positions])[kept], self.medoids.size)

    def combine(
        self, left: np.ndarray, right: np.ndarray, node: Node, metric: Metric
    ) -> np.ndarray:
        return _closest(np.concatenate([left, right]), self.medoids.size)


def neighbours_of(
    lines: np.ndarray, weights: np.ndarray, source: Source, shown: Records
) -> Neighbours:
    """`shown` has the own cells of a few rows, by which the column of texts is chosen."""
    lines = lines[np.isin(lines[:, 0], largest(weights, MOST_EXAMPLES))]
    labels, rows = lines[:, [0, 2]].astype(np.int64).T.tolist()
    name = text_column(shown, source.schema.names if source.schema else ())
    texts = _texts(source, name, rows) if name is not None and rows else [None] * len(rows)
    cut = [None if text is None else shortened(str(text), _MOST_LETTERS) for text in texts]
    return Neighbours(labels, rows, cut)


def _texts(source: Source, name: str, rows: list[int]) -> list[object]:
    for column in source.table.columns if source.table else ():
        if column.name == name:
            return source.table.as_json(column, source.table.cells_at(rows, [column.position])[0])
    ways = source.row_names()
    return ways[0].at(rows) if ways else [None] * len(rows)
