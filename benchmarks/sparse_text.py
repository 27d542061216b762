"""Cosine distance between news articles as tf-idf, beside scikit-learn's matrix and FasterPAM."""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean, median

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics import pairwise_distances

from benchmarks import data, peers
from benchmarks.measure import THREADS, Findings, percent, race, timed
from dkmed import KMedoids

K, SAMPLE, WIDE = 50, 5000, 2**20
_BAND = 256  # rows whose sparse product is still small

# The kernel's own peak of the process. Unlike that of `getrusage`, it is not inherited.
_PEAK = r"""
import pathlib, re, sys
import dkmed, scipy.sparse
dkmed.KMedoids(int(sys.argv[2]), metric="cosine").fit(scipy.sparse.load_npz(sys.argv[1]))
print(re.search(r"VmHWM:\s*(\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


def _peak_megabytes(rows):
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(path := Path(folder, "rows.npz"), rows, compressed=False)
        command = [sys.executable, "-c", _PEAK, str(path), str(K)]
        return int(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout) * 1024 / 1e6


def _in_one_call(rows):
    return pairwise_distances(rows.astype(np.float32), metric="cosine")


def _in_bands(rows):
    """The same product of unit rows, on threads."""
    rows = rows.astype(np.float32)
    columns, out = rows.T.tocsr(), np.empty((rows.shape[0],) * 2, np.float32)

    def fill(lo):
        band = (rows[lo : lo + _BAND] @ columns).toarray(out=out[lo : lo + _BAND])
        np.abs(np.subtract(1, band, out=band), out=band)

    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(fill, range(0, len(out), _BAND)))
    np.fill_diagonal(out, 0)
    return out


def _cost(rows, medoids):
    return float(pairwise_distances(rows, rows[medoids], metric="cosine").min(axis=1).sum())


def _fasterpam(rows, chosen, make):
    """Its seconds on the chosen rows, and its mean cost on all."""
    made, matrix = timed(lambda: make(rows[chosen]))
    alone = [timed(lambda s=seed: peers.fasterpam(matrix, K, s)) for seed in range(3)]
    shared = timed(lambda: peers.fasterpam(matrix, K, 0, THREADS))[0]
    cost = mean(_cost(rows, chosen[medoids]) for _, medoids in alone)
    return made + min(median(t for t, _ in alone), shared), cost


def _dkmed(rows):
    ((seconds, (model, *_)),) = race(lambda _: KMedoids(K, metric="cosine").fit(rows), rounds=3)
    return seconds, _cost(rows, model.medoid_indices_), _peak_megabytes(rows)


def _largest_gap(rows):
    gaps = []
    for metric in ("cosine", "euclidean", "manhattan"):
        model = KMedoids(K, metric=metric).fit(rows)
        theirs = pairwise_distances(rows, rows[model.medoid_indices_], metric=metric)
        gaps.append(abs(model.transform(rows) - theirs).max())
    return float(max(gaps))


def all_articles():
    counts = sparse.load_npz(data.FOLDER / "other" / "reuters_counts.npz")
    return TfidfTransformer().fit_transform(counts)


def peer_matrix():
    return _in_bands(all_articles())


def run() -> Findings:
    rows = all_articles()
    n_rows, n_columns = rows.shape
    spread = rows.indices * (WIDE // n_columns)
    wide = sparse.csr_array((rows.data, spread, rows.indptr), (n_rows, WIDE))
    everyone, sample = np.arange(n_rows), np.linspace(0, n_rows - 1, SAMPLE).astype(int)
    gap = _largest_gap(rows[sample])  # which also compiles

    ours, usual = _dkmed(rows), _fasterpam(rows, everyone, _in_one_call)
    results = {
        "dkmed": ours,
        f"dkmed, spread over {WIDE:,} columns": _dkmed(wide),
        "FasterPAM on scikit-learn's matrix": usual,
        "FasterPAM on SciPy's product, in threads": _fasterpam(rows, everyone, _in_bands),
        f"the same on a sample of {SAMPLE:,}": _fasterpam(rows, sample, _in_bands),
    }
    table = [
        {
            f"{n_rows:,} articles, k={K}": name,
            "seconds": seconds,
            "cost, % above FasterPAM": percent(cost, usual[1]),
            "peak MB": peak[0] if peak else "",
        }
        for name, (seconds, cost, *peak) in results.items()
    ]
    found = Findings([table])
    found.at_least("Faster than FasterPAM on scikit-learn's matrix", usual[0] / ours[0], 4, "×")
    found.at_most("Cost above FasterPAM", percent(ours[1], usual[1]), 0.1, "%")
    found.at_most("Peak memory of the process", ours[2], 600, " MB")
    found.at_most("Largest gap from scikit-learn's distances", gap, 1e-6)
    return found
