"""A few hundred rows for each family of metrics."""

import numpy as np
import pandas as pd
import scipy.sparse
from scipy.spatial.distance import cdist
from support.cases import blobs

import dkmed

RANDOM, ROWS = np.random.default_rng(0), blobs(400, 3)
KINDS = {
    "manhattan": ROWS,
    "cosine": scipy.sparse.random(300, 40, 0.3, "csr", rng=0),
    "geo": RANDOM.uniform(-60, 60, (300, 2)),
    "jaccard": RANDOM.random((300, 70)) < 0.3,
    "gower": pd.DataFrame({"x": ROWS[:, 0], "sign": np.where(ROWS[:, 2] > 0, "+", "-")}),
    "dtw": [RANDOM.random(n) for n in RANDOM.integers(5, 15, 200)],
    "levenshtein": [f"{n * n:o}" for n in range(300)],
    "canberra": ROWS,
    dkmed.pairwise(cdist): ROWS,
    "precomputed": cdist(ROWS, ROWS).astype("f4"),
    "costs": RANDOM.random((300, 40)),
}
