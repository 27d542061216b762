"""A picture of points in any metric: classical scaling on a few landmarks."""

import numpy as np

LANDMARKS = 16  # enough to find two directions, and few enough for a dear distance


def lay_out(distances: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
    """Two coordinates for each point, from its distances to the landmarks among those points."""
    unit = distances.max() or 1.0
    squares = (distances / unit) ** 2
    among = (squares[landmarks] + squares[landmarks].T) / 2
    means = among.mean(axis=0)
    values, vectors = np.linalg.eigh((means + means[:, None] - among - means.mean()) / 2)
    places = np.zeros((len(distances), 2))
    for axis, value in enumerate(values[::-1][:2]):
        if value > 1e-6 * values[-1] > 0:
            # Not a matrix product: that would wake BLAS's threads, which then spin on our cores.
            along = ((means - squares) * vectors[:, -1 - axis]).sum(axis=1)
            places[:, axis] = along * (unit / 2 / np.sqrt(value))
    return places
