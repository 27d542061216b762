"""Inputs that the tests of the pipeline share, and what "the same bits" means."""

import hashlib
from functools import cache

import numpy as np
import zarr

from dkmed import KMedoids

CASES = {
    "small": (2001, {"n_clusters": 5, "block_size": 150}),
    "full": (2001, {"n_clusters": 5, "block_size": 300, "merge": "full"}),
    "large": (70_001, {"n_clusters": 5}),  # enough for a coreset that is not all the rows
}


def blobs(n_rows, width=4):
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(12, width)) * 3
    return (centres[rng.integers(12, size=n_rows)] + rng.normal(size=(n_rows, width))).astype("f4")


def case(name):
    """Rows, weights and options. The weights are fractions, so that the order of sums shows."""
    n_rows, options = CASES[name]
    return blobs(n_rows), np.random.default_rng(1).uniform(0, 2, n_rows), dict(options)


def bits(model):
    labels = np.asarray(model.labels_)
    return {
        "medoids": model.medoid_indices_.tolist(),
        "candidates": model.candidate_indices_.tolist(),
        "labels": hashlib.sha256(labels.tobytes()).hexdigest(),
        "cost": model.inertia_,
        "bound": model.lower_bound_,
        "weights": model.cluster_weights_.tolist(),
    }


def fit_bits(rows, weights=None, candidates=None, **options):
    more = {name: options.pop(name, None) for name in ("sites", "fixed", "init", "demand")}
    return bits(KMedoids(**options).fit(rows, sample_weight=weights, candidates=candidates, **more))


@cache
def expected(name):
    rows, weights, options = case(name)
    return fit_bits(rows, weights, **options, n_jobs=1)


def stored(path, values, chunk_rows, **layout):
    layout.setdefault("chunks", (chunk_rows, *values.shape[1:]))
    zarr.create_array(str(path), data=values, **layout)
    return str(path)
