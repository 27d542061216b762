"""How the rows' silhouettes are spread within the heaviest clusters."""

from typing import NamedTuple

import numpy as np

from dkmed.batches import lots, take
from dkmed.metrics.points import Points
from dkmed.results.record import MOST_LINES
from dkmed.results.traits.sample import FEWEST_ROWS, largest
from dkmed.results.traits.typical import quantiles
from dkmed.runtime.passes import Block

SAMPLED_ROWS = 10_000  # a cluster's curve is smooth with a few hundred
_SHARES = (np.arange(40) + 0.5) / 40


class Silhouettes(NamedTuple):
    """A line (label, silhouette, weight) for each sampled row that is served."""

    medoids: Points
    chance: float

    def on_block(self, block: Block) -> np.ndarray:
        (points, weights), service = block.rows(), block.service(self.medoids)
        kept = np.flatnonzero((lots(points.positions) < self.chance) & service.is_served)
        kept = kept[weights[kept] > 0]
        some = take(service, kept)
        scores = some.silhouettes(self.medoids.size, block.metric.squared)
        return np.column_stack([some.near.label, scores, weights[kept]])


def curves_of(lines: np.ndarray, sizes: np.ndarray, weights: np.ndarray) -> list[list[float]]:
    counts = np.bincount(lines[:, 0].astype(np.int64), minlength=len(sizes))
    drawn = largest(weights, MOST_LINES)
    drawn = drawn[counts[drawn] >= np.clip(sizes[drawn], 1, FEWEST_ROWS)]
    if not len(lines := lines[np.isin(lines[:, 0], drawn)]):
        return []
    found = quantiles(
        lines[:, 1], np.searchsorted(drawn, lines[:, 0]), lines[:, 2], len(drawn), _SHARES
    )
    return np.column_stack([drawn, found.T.round(3)]).tolist()
