"""Series and texts that several tests share."""

import numpy as np

from dkmed import KMedoids
from dkmed.metrics.space import matrix
from dkmed.pipeline.inputs.dataset import open_dataset


def walks(n_rows, shortest=3, longest=20, channels=(), seed=0, dtype=np.float32):
    random = np.random.default_rng(seed)
    lengths = random.integers(shortest, longest + 1, n_rows)
    return [random.normal(size=(n, *channels)).cumsum(axis=0).astype(dtype) for n in lengths]


def padded(series, length=None):
    length = length or max(map(len, series))
    rows = np.full((len(series), length, *series[0].shape[1:]), np.nan, series[0].dtype)
    for row, steps in zip(rows, series, strict=True):
        row[: len(steps)] = steps
    return rows


def words(n_rows, letters="abcé日😀", longest=9, seed=0):
    random = np.random.default_rng(seed)
    lengths = random.integers(1, longest + 1, n_rows)
    return ["".join(letters[i] for i in random.integers(len(letters), size=n)) for n in lengths]


def opened(rows, metric, objective="median", **params):
    model = KMedoids(1, metric=metric, metric_params=params, objective=objective)
    return open_dataset(rows, model._options())


def all_costs(rows, metric, objective="median", n_sites=None, **params):
    """From each row to each of the first rows."""
    dataset = opened(rows, metric, objective, **params)
    raw = dataset.rows.reader(0, dataset.n_rows).read(0, dataset.n_rows)
    points = dataset.metric.prepare(raw, np.arange(dataset.n_rows))
    return matrix(dataset.metric.between(points, points.take(slice(n_sites))))
