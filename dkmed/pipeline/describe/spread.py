"""How the costs within each cluster are spread, for rows that no picture can place."""

from typing import NamedTuple

import numpy as np

from dkmed.metrics.points import Points
from dkmed.results.record import QUANTILES
from dkmed.runtime.passes import Block


class Spread(NamedTuple):
    """A line (label, distance, weight) for each sampled row that is served."""

    medoids: Points
    step: int

    def on_block(self, block: Block) -> np.ndarray:
        (points, weights), service = block.rows(), block.service(self.medoids)
        near = service.near
        kept = (points.positions % self.step == 0) & service.is_served & (weights > 0)
        distances = block.metric.distances(near.first[kept])
        return np.column_stack([near.label[kept], distances, weights[kept]])


def quantiles(lines: np.ndarray, k: int) -> np.ndarray:
    """By weight, for each cluster; NaN for one with no rows."""
    lines = lines[np.lexsort((lines[:, 1], lines[:, 0]))]
    out = np.full((k, len(QUANTILES)), np.nan)
    for label, own in enumerate(np.split(lines, np.searchsorted(lines[:, 0], np.arange(1, k)))):
        if len(own):
            out[label] = np.quantile(own[:, 1], QUANTILES, weights=own[:, 2], method="inverted_cdf")
    return out
