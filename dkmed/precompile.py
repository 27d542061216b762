"""`python -m dkmed.precompile` fills the cache, so that no later run waits for the compiler."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dkmed import KMedoids, sweep
from dkmed.kinds import RowKind
from dkmed.metrics.table import METRICS, metric_class


def _inputs(kind: Any, rows: np.ndarray) -> Iterator[tuple[Any, dict[str, int]]]:
    """Rows and parameters that between them need each of a metric's kernels."""
    lengths = (1, 2, 200)  # unequal, and long enough to be sorted
    if kind.row_kind is RowKind.TEXTS:
        yield ["a" * n for n in lengths], {}
    elif kind.row_kind is RowKind.SERIES:
        yield [rows[:n, 0] for n in lengths], {"normalize": True}
        if "channel_axis" in kind.parameters:
            yield [rows[:n] for n in lengths], {"channel_axis": 2}
    else:
        yield np.zeros((2, 2), rows.dtype) if kind.row_kind.is_matrix else rows[:9], {}
        if "counts" in (kind.parameters or ()):
            yield rows[:9], {"counts": True}


def main() -> None:
    warnings.simplefilter("ignore")  # about these rows, which are no one's data
    for dtype in (np.float32, np.float64):
        rows = np.random.default_rng(0).uniform(0.1, 1, (30_000, 2)).astype(dtype)
        KMedoids(3).fit(rows).transform(rows[:9])
        KMedoids(3).fit(np.tile(rows, (4, 3)))  # enough rows and columns to have middles
        KMedoids(3).fit(np.tile(rows[:3000], 50))  # wide enough for the screen
        KMedoids(400).fit(rows[:3000])  # enough medoids to skip some
        KMedoids(1).fit(csr_array(rows[:9]))
        KMedoids(3, merge="full", block_size=50, refine=False, certify=True).fit(rows[:200])
        KMedoids(None, max_distance=0.3, opening_cost=1).fit(rows[:200])
        KMedoids(3, equal_sizes=True, effort=0.01).fit(rows[:200])
        sweep(rows[:200], [2, 3])
        for objective in ("median", "means"):
            for metric in METRICS:
                for few, params in _inputs(metric_class(metric), rows):
                    KMedoids(1, metric=metric, metric_params=params, objective=objective).fit(few)


if __name__ == "__main__":
    main()
