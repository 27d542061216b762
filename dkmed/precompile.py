"""`python -m dkmed.precompile` fills the cache, so that no later run waits for the compiler."""

import numpy as np
from scipy.sparse import csr_array

from dkmed import KMedoids, sweep
from dkmed.metrics.table import METRICS, metric_class


def main() -> None:
    for dtype in (np.float32, np.float64):
        rows = np.random.default_rng(0).uniform(0.1, 1, (30_000, 2)).astype(dtype)
        KMedoids(3).fit(rows).transform(rows[:9])
        KMedoids(1).fit(csr_array(rows[:9]))
        KMedoids(3, merge="full", block_size=50, certify=True).fit(rows[:200])
        sweep(rows[:200], [2, 3])
        for objective in ("median", "means"):
            for metric in METRICS:
                few = np.zeros((2, 2), dtype) if metric_class(metric).takes_matrix else rows[:9]
                KMedoids(1, metric=metric, objective=objective).fit(few)


if __name__ == "__main__":
    main()
