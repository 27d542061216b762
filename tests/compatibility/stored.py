"""Models of every kind, and the archive of what a release stored for them.

To write the archive of a release, run this file with that release installed. An archive is never
made again: users have such files.
"""

import json
import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist, hamming

import dkmed

_I = np.arange(60)  # no random numbers, whose streams NumPy may change
ROWS = np.stack([_I * _I % 41 + 0.5, _I * 7 % 53], axis=1)
TABLE = pd.DataFrame(ROWS, columns=["a", "b"]).assign(kind=list("xyz") * 20)
WORDS = [tuple(f"{i * i % 61:06b}") for i in range(20)]

KINDS = {
    "euclidean": ({}, ROWS.astype(np.float32)),
    "standardized": ({"standardize": True, "objective": "means"}, TABLE[["a", "b"]]),
    "cosine": ({"metric": "cosine", "certify": True}, ROWS),
    "jaccard": ({"metric": "jaccard"}, _I[:, None] % np.arange(2, 9) == 0),
    "geo": ({"metric": "geo", "algorithm": "guha"}, ROWS),
    "gower": ({"metric": "gower"}, TABLE),
    "gower with gaps": ({"metric": "gower"}, TABLE.assign(b=TABLE.b.mask(_I % 9 == 0))),
    "omitted": ({"nan_policy": "omit"}, np.where(ROWS > 50, np.nan, ROWS)),
    "scipy": ({"metric": "canberra"}, ROWS),
    "precomputed": ({"metric": "precomputed"}, cdist(ROWS, ROWS)),
    "pairwise": ({"metric": dkmed.pairwise(cdist)}, ROWS),
    "objects": ({"metric": hamming}, WORDS),
}
FIRST_KINDS = tuple(KINDS)  # those of version 0.1.0
KINDS |= {
    "dtw": (
        {"metric": "dtw", "metric_params": {"radius": 2}},
        [ROWS[i : i + 4 + i % 3, 0] for i in range(40)],
    ),
    "levenshtein": ({"metric": "levenshtein"}, ["".join(word).lstrip("0") + "x" for word in WORDS]),
    "packed": (
        {"metric": "jaccard", "metric_params": {"packed": True}},
        (ROWS + 1).astype(np.uint8),
    ),
    "sparse": ({"metric": "cosine"}, csr_array(np.hstack([ROWS, np.eye(60, 5)]))),
    "costs": ({"metric": "costs"}, cdist(ROWS, ROWS[::7] + 1)),
}
SECOND_KINDS = tuple(KINDS)  # and of 0.2.0
KINDS |= {
    "capped": ({"max_distance": 12}, ROWS),
    "coverage": ({"objective": "coverage", "max_distance": 12}, ROWS),
    "opening costs": ({"opening_cost": 200}, ROWS),
    "sizes": ({"equal_sizes": True}, ROWS),
    "other columns": ({}, dkmed.read(TABLE, columns="a,b")),
    "embeddings": (
        {"metric": "cosine"},
        dkmed.read(
            pd.DataFrame(
                {"text": [f"text {i}" for i in _I], "e": list(np.hstack([ROWS, ROWS % 7]))}
            ),
            columns="e",
        ),
    ),
}


def write(folder):
    answers = {}
    for name, (options, data) in KINDS.items():
        model = dkmed.KMedoids(3, **options).fit(data)
        model.save(folder / f"{name}.zarr")
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model))
        answers[name] = {
            "medoids": model.medoid_indices_.tolist(),
            "cost": model.inertia_,
            "bound": model.lower_bound_,
            "labels": model.labels_.tolist(),
            "predicted": model.predict(data).tolist(),
            "table": model.medoids().to_csv(),
            "distances": model.transform(data).tolist(),
        }
    (folder / "answers.json").write_text(json.dumps(answers))
    (folder / "unfitted.pickle").write_bytes(pickle.dumps(dkmed.KMedoids(3, metric="manhattan")))
    (folder / "sweep.pickle").write_bytes(pickle.dumps(dkmed.sweep(ROWS, [2, 3])))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder))
        shutil.make_archive(str(Path(__file__).with_name(dkmed.__version__)), "gztar", folder)
