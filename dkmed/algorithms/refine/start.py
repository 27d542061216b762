"""k medoids to start a search from."""

import numpy as np

from dkmed.algorithms.nearest import NONE_FIXED
from dkmed.algorithms.paper.bound import Terms
from dkmed.algorithms.paper.tree import reverse_greedy
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points


def survivors(
    metric: Distance, rows: Points, weights: np.ndarray, centres: Points, k: int,
    fixed: np.ndarray = NONE_FIXED,
) -> np.ndarray:  # fmt: skip
    """The k of the centres that reverse greedy keeps, those at the positions `fixed` among them."""
    stay = np.flatnonzero(np.isin(centres.positions, fixed))
    return reverse_greedy(metric.between(rows, centres), weights, k, Terms.of(metric, k), stay)[0]
