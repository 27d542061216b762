"""Tens of thousands of medoids in the plane, beside the best known costs and version 0.1.0."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from benchmarks import data
from benchmarks.measure import Findings, percent, timed
from benchmarks.release import VERSION, unpack_release
from dkmed import KMedoids

BESIDE_RELEASE = 10_000
CASES = (("ch71009", 10_000), ("ara238025", 10_000), ("ara238025", 30_000), ("ara238025", 100_000))
_TIMED = """
import sys, time, dkmed, numpy as np
points = np.load(sys.argv[1])
dkmed.KMedoids(10).fit(points[:30_000])
start = time.perf_counter()
dkmed.KMedoids(int(sys.argv[2])).fit(points)
print(time.perf_counter() - start)
"""


def _compare(name, k, release):
    points = data.plane_points(name)
    (best,) = (case.best for case in data.plane_cases(name, proven_only=False) if case.k == k)
    seconds, model = timed(lambda: KMedoids(k).fit(points))
    cost = np.floor(KDTree(model.cluster_centers_).query(points)[0]).sum()
    row = {
        "set": name,
        "rows": len(points),
        "k": k,
        "seconds": seconds,
        "cost, % above the best known": percent(cost, best),
        "bound, % of cost": 100 * model.lower_bound_ / model.inertia_,
    }
    if k == BESIDE_RELEASE:
        np.save(path := release / "points.npy", points)
        command = [sys.executable, "-c", _TIMED, path, str(k)]
        row[f"times faster than {VERSION}"] = (
            float(subprocess.check_output(command, cwd=release)) / seconds
        )
    return row


def run() -> Findings:
    KMedoids(1000).fit(data.plane_points("usa13509"))  # compiles
    with tempfile.TemporaryDirectory() as folder:
        release = unpack_release(Path(folder))
        found = Findings([table := [_compare(*case, release) for case in CASES]])
    for row, gap in zip(table, (0.1, 0), strict=False):
        found.at_least(f"{row['set']}: speed-up", row[f"times faster than {VERSION}"], 10, "×")
        found.at_most(f"{row['set']}: cost", row["cost, % above the best known"], gap, "%")
    return found
