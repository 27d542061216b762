"""Tens of thousands of medoids in the plane, beside the best known costs."""

import numpy as np
from scipy.spatial import KDTree

from benchmarks import data
from benchmarks.measure import Findings, percent, timed
from dkmed import KMedoids

CASES = (("ch71009", 10_000), ("ara238025", 10_000), ("ara238025", 30_000), ("ara238025", 100_000))


def _compare(name, k):
    points = data.plane_points(name)
    (best,) = (case.best for case in data.plane_cases(name, proven_only=False) if case.k == k)
    seconds, model = timed(lambda: KMedoids(k).fit(points))
    cost = np.floor(KDTree(model.cluster_centers_).query(points)[0]).sum()
    return {
        "set": name,
        "rows": len(points),
        "k": k,
        "seconds": seconds,
        "cost, % above the best known": percent(cost, best),
        "bound, % of cost": 100 * model.lower_bound_ / model.inertia_,
    }


def run() -> Findings:
    KMedoids(1000).fit(data.plane_points("usa13509"))  # compiles
    found = Findings([table := [_compare(*case) for case in CASES]])
    for row, gap in zip(table, (0.1, 0), strict=False):
        found.at_most(f"{row['set']}: cost", row["cost, % above the best known"], gap, "%")
    return found
