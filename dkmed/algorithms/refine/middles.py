"""Free the clusters from their medoids, where the metric has points between its rows.

In many dimensions the best row of a coreset lies far from the middle of its cluster, and so skews
the cluster's borders. All the rows would have offered a more central one.
"""

import numpy as np

from dkmed.algorithms.nearest import Nearest, total, two_nearest
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points

_OFF_CENTRE = 0.98  # the middles cost less than this share, or the medoids are central enough
_MOST_STEPS, _LEAST_GAIN = 10, 8e-4  # smaller gains only fit the coreset's own noise
_CLOSE = 0.5  # of the mean cost: a nearer row pulls no harder


def _step(
    metric: Distance, rows: Points, weights: np.ndarray, centres: Points, near: Nearest
) -> Points | None:
    """To the mean, or by Weiszfeld's step towards the median."""
    if metric.assumed_power == 1:
        close = _CLOSE * total(weights * near.first) / total(weights)
        weights = weights * (close / np.maximum(near.first, close))
    return metric.middles(rows, weights, near.label, centres)


def free_centres(
    metric: Distance, rows: Points, weights: np.ndarray, medoids: Points, near: Nearest
) -> tuple[Points, Nearest]:
    """Centres that need not be rows, and each row's nearest; or else what was given."""
    centres, cost = medoids, total(weights * near.first)
    for _ in range(_MOST_STEPS):
        if not cost or (moved := _step(metric, rows, weights, centres, near)) is None:
            break
        nearer = two_nearest(metric.between(rows, moved))
        share = total(weights * nearer.first) / cost
        if not share < (_OFF_CENTRE if centres is medoids else 1):
            break
        centres, near, cost = moved, nearer, cost * share
        if share > 1 - _LEAST_GAIN:
            break
    return centres, near
