"""`dkmed.pairwise` over other libraries' distances, beside FasterPAM and the counts of 0.1.0.

Each library makes its matrix once, and the function looks its batches up there.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import mean

import numpy as np
from scipy.spatial.distance import squareform

from benchmarks import fingerprints, peers, series, sparse_text, strings
from benchmarks.measure import Findings, percent
from benchmarks.release import VERSION, unpack_release

_FIT = """
import json, sys
import dkmed, numpy as np
matrix, batches = np.load(sys.argv[1], mmap_mode="r"), []

def look_up(rows, sites):
    batches.append(len(rows) * len(sites))
    return matrix[np.ix_(sites[:, 0].astype(int), rows[:, 0].astype(int))].T

model = dkmed.KMedoids(int(sys.argv[2]), metric=dkmed.pairwise(look_up))
model.fit(np.arange(len(matrix))[:, None])
print(json.dumps([model.medoid_indices_.tolist(), sum(batches), len(batches)]))
"""


def _jobs():
    for name in series.SIZES:
        job = series.Job(name, 1)
        yield f"{name}; dtaidistance", job.k, squareform(job.peer(job.sample).astype(np.float32))
    yield "misspellings; RapidFuzz", strings.K, strings.peer_matrix()
    yield "fingerprints; SimSIMD", 100, fingerprints.peer_matrix()
    yield "Reuters; SciPy", sparse_text.K, sparse_text.peer_matrix()


def _compare(name, k, matrix, folder, release):
    np.fill_diagonal(matrix, 0)
    np.save(path := folder / "matrix.npy", matrix)

    def cost(medoids):
        return matrix[medoids].min(axis=0).sum(dtype=float)

    peer = mean(cost(peers.fasterpam(matrix, k, seed)) for seed in range(3))
    command = [sys.executable, "-c", _FIT, path, str(k)]
    (medoids, asked, calls), (old_medoids, old_asked, _) = (
        json.loads(subprocess.check_output(command, cwd=place)) for place in (folder, release)
    )
    return {
        "set": name,
        "rows": len(matrix),
        "k": k,
        "pairs asked, % of n²": 100 * asked / matrix.size,
        f"% of {VERSION}'s": 100 * asked / old_asked,
        "mean batch": asked // calls,
        "cost, % above FasterPAM": percent(cost(medoids), peer),
        f"the same for {VERSION}": percent(cost(old_medoids), peer),
    }


def run() -> Findings:
    with tempfile.TemporaryDirectory() as name:
        release = unpack_release(Path(name))
        found = Findings([table := [_compare(*job, Path(name), release) for job in _jobs()]])
    gaps = [row["cost, % above FasterPAM"] for row in table]
    found.at_most("Cost above FasterPAM, mean", mean(gaps), 0.5, "%")
    found.at_most("Cost above FasterPAM, worst case", max(gaps), 0.5, "%")
    most = max(row[f"% of {VERSION}'s"] for row in table)
    found.at_most(f"Distances asked / {VERSION}'s, most", most, 100, "%")
    return found
