"""A picture of points in any metric: classical scaling on a few landmarks."""

import numpy as np

from dkmed.metrics.base import Metric
from dkmed.metrics.space import Points, matrix

_LANDMARKS = 16


def lay_out(metric: Metric, points: Points) -> np.ndarray:
    """Two coordinates for each point, whose distances are as near to the metric's as can be."""
    count = min(_LANDMARKS, points.size)
    landmarks = np.arange(count) * points.size // count
    distances = metric.distances(matrix(metric.between(points, points.take(landmarks)))).astype(
        float
    )
    unit = distances.max() or 1.0
    squares = (distances / unit) ** 2
    among = (squares[landmarks] + squares[landmarks].T) / 2
    means = among.mean(axis=0)
    values, vectors = np.linalg.eigh((means + means[:, None] - among - means.mean()) / 2)
    places = np.zeros((points.size, 2))
    for axis, value in enumerate(values[::-1][:2]):
        if value > 1e-6 * values[-1] > 0:
            # Not a matrix product: that would wake BLAS's threads, which then spin on our cores.
            along = ((means - squares) * vectors[:, -1 - axis]).sum(axis=1)
            places[:, axis] = along * (unit / 2 / np.sqrt(value))
    return places
