"""`dkmed.pairwise` over other libraries' distances, beside FasterPAM.

Each library makes its matrix once, and the function looks its batches up there.
"""

from statistics import mean

import numpy as np
from scipy.spatial.distance import squareform

from benchmarks import fingerprints, peers, series, sparse_text, strings
from benchmarks.measure import Findings, percent
from dkmed import KMedoids, pairwise


def _jobs():
    for name in series.SIZES:
        job = series.Job(name, 1)
        yield f"{name}; dtaidistance", job.k, squareform(job.peer(job.sample).astype(np.float32))
    yield "misspellings; RapidFuzz", strings.K, strings.peer_matrix()
    yield "fingerprints; SimSIMD", 100, fingerprints.peer_matrix()
    yield "Reuters; SciPy", sparse_text.K, sparse_text.peer_matrix()


def _compare(name, k, matrix):
    np.fill_diagonal(matrix, 0)
    batches = []

    def look_up(rows, sites):
        batches.append(len(rows) * len(sites))
        return matrix[np.ix_(sites[:, 0].astype(int), rows[:, 0].astype(int))].T

    def cost(medoids):
        return matrix[medoids].min(axis=0).sum(dtype=float)

    peer = mean(cost(peers.fasterpam(matrix, k, seed)) for seed in range(3))
    model = KMedoids(k, metric=pairwise(look_up)).fit(np.arange(len(matrix))[:, None])
    return {
        "set": name,
        "rows": len(matrix),
        "k": k,
        "pairs asked, % of n²": 100 * sum(batches) / matrix.size,
        "mean batch": sum(batches) // len(batches),
        "cost, % above FasterPAM": percent(cost(model.medoid_indices_), peer),
    }


def run() -> Findings:
    found = Findings([table := [_compare(*job) for job in _jobs()]])
    gaps = [row["cost, % above FasterPAM"] for row in table]
    found.at_most("Cost above FasterPAM, mean", mean(gaps), 0.5, "%")
    found.at_most("Cost above FasterPAM, worst case", max(gaps), 0.3, "%")
    return found
