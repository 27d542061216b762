"""`python -m dkmed.precompile` fills Numba's cache, so that no later run waits for the compiler."""

import numpy as np

from dkmed import KMedoids, sweep
from dkmed.options import COMPILED_METRICS


def main() -> None:
    for dtype in (np.float32, np.float64):
        rows = np.random.default_rng(0).uniform(0.1, 1, (30_000, 2)).astype(dtype)
        KMedoids(3).fit(rows).transform(rows[:9])
        KMedoids(3, merge="full", block_size=50, certify=True).fit(rows[:200])
        sweep(rows[:200], [2, 3])
        for objective in ("median", "means"):
            for metric in COMPILED_METRICS:
                KMedoids(1, metric=metric, objective=objective).fit(rows[:9])
        KMedoids(1, metric="precomputed").fit(np.zeros((2, 2), dtype))


if __name__ == "__main__":
    main()
