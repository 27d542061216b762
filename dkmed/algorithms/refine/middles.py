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
# Gliding: 0.3 to 0.6% of the cost of smooth data, where each swap or plain step gains too little.
_GLIDES, _STRIDE, _MOMENTUM, _VERY_CLOSE = 100, 1.5, 0.85, 0.05


def towards_middles(
    metric: Distance, rows: Points, weights: np.ndarray, centres: Points, near: Nearest,
    close: float = _CLOSE,
) -> Points | None:  # fmt: skip
    """To the mean, or by Weiszfeld's step towards the median. Rows left out pull on nothing."""
    if metric.tariff.is_capped:
        weights = weights * (near.first < metric.dtype.type(metric.tariff.price))
        if not near.first[weights > 0].any():
            return None
    if metric.assumed_power == 1:
        close *= total(weights * near.first) / total(weights)
        weights = weights * (close / np.maximum(near.first, close))
    return metric.middles(rows, weights, near.label, centres)


def free_centres(
    metric: Distance, rows: Points, weights: np.ndarray, medoids: Points, near: Nearest
) -> tuple[Points, Nearest]:
    """Centres that need not be rows, and each row's nearest; or else what was given."""
    centres, cost = medoids, total(weights * near.first)
    for _ in range(_MOST_STEPS):
        if not cost or (moved := towards_middles(metric, rows, weights, centres, near)) is None:
            break
        nearer = two_nearest(metric.between(rows, moved))
        share = total(weights * nearer.first) / cost
        if not share < (_OFF_CENTRE if centres is medoids else 1):
            break
        centres, near, cost = moved, nearer, cost * share
        if share > 1 - _LEAST_GAIN:
            break
    return centres, near


def glided(
    metric: Distance, rows: Points, weights: np.ndarray, medoids: Points, is_fixed: np.ndarray
) -> Points | None:
    """Centres that need not be rows, after many steps with momentum. None without middles."""
    centres, speeds = medoids, np.zeros(1, metric.dtype)
    for _ in range(_GLIDES):
        near = two_nearest(metric.between(rows, centres))
        if (moved := towards_middles(metric, rows, weights, centres, near, _VERY_CLOSE)) is None:
            return None
        values = np.asarray(centres.values)
        way = np.where(is_fixed[:, None], 0, np.asarray(moved.values) - values)
        speeds = _MOMENTUM * speeds + _STRIDE * way
        centres = centres._replace(values=values + speeds)
    return centres
