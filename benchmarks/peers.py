"""The other libraries, each in the fastest form that we have found."""

from concurrent.futures import ThreadPoolExecutor

import kmedoids
import numpy as np
from onebatch import OneBatchPAM
from threadpoolctl import threadpool_limits

from benchmarks.faiss_kernels import fastest_faiss
from benchmarks.measure import THREADS

_BAND = 128  # rows of a matrix that are still in the cache when their roots are taken


def distances(rows: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Euclidean, by one float32 matrix product. It rounds more than scikit-learn's does."""
    middle = rows.mean(axis=0)
    left, right = rows - middle, sites - middle
    norms = [(side * side).sum(axis=1, keepdims=True) for side in (left, right)]
    left = np.hstack([-2 * left, norms[0], np.ones_like(norms[0])])
    right = np.hstack([right, np.ones_like(norms[1]), norms[1]]).T.copy()
    out = np.empty((len(rows), len(sites)), np.float32)
    step = max(_BAND, 2 * rows.shape[1])

    def fill(lo):
        band = np.matmul(left[lo : lo + step], right, out=out[lo : lo + step])
        np.sqrt(np.abs(band, out=band), out=band)

    with threadpool_limits(1), ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(fill, range(0, len(rows), step)))
    if rows is sites:
        np.fill_diagonal(out, 0)
    return out


def fasterpam(matrix: np.ndarray, k: int, seed: int, threads: int = 1) -> np.ndarray:
    """The medoids of a symmetric matrix. It reads down columns, so it is given the transpose."""
    return kmedoids.fasterpam(matrix.T, k, random_state=seed, n_cpu=threads).medoids


def faiss_rows(rows: np.ndarray, k: int, seed: int) -> np.ndarray:
    """The row nearest each of FAISS's means. All rows are then labelled, as in a fit."""
    faiss = fastest_faiss()
    means = faiss.Kmeans(rows.shape[1], k, seed=1234 + seed)  # 1234 is its default
    means.train(rows)
    chosen = faiss.knn(means.centroids, rows, 1)[1][:, 0]
    faiss.knn(rows, rows[chosen], 1)
    return chosen


def one_batch_pam(rows: np.ndarray, k: int, seed: int) -> np.ndarray:
    model = OneBatchPAM(k, distance=lambda a, b, _: distances(a, b), random_state=seed)
    return model.fit(rows).medoid_indices_
