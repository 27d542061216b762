"""20,000 rows of each set, beside FasterPAM."""

from statistics import geometric_mean, mean, median

import kmedoids
from sklearn.metrics import pairwise_distances

from benchmarks import data
from benchmarks.measure import THREADS, Findings, percent, timed
from dkmed import KMedoids


def _compare(name, rows, matrix, matrix_seconds, k):
    ours, peers = [], []
    for seed in range(3):
        ours.append(timed(lambda: KMedoids(k).fit(rows)))
        peers.append(
            timed(lambda s=seed: kmedoids.fasterpam(matrix, k, random_state=s, n_cpu=THREADS))
        )
    seconds, peer_seconds = median(t for t, _ in ours), matrix_seconds + median(t for t, _ in peers)
    peer_cost = mean(data.cost(rows, rows[result.medoids]) for _, result in peers)
    return {
        "set": name,
        "k": k,
        "dkmed, s": seconds,
        "FasterPAM, s": peer_seconds,
        "times faster": peer_seconds / seconds,
        "cost, % above FasterPAM": percent(data.cost(rows, ours[0][1].cluster_centers_), peer_cost),
    }


def run() -> Findings:
    table = []
    for name in data.SEVEN:
        rows = data.real(name, 20_000)
        seconds, matrix = timed(lambda rows=rows: pairwise_distances(rows))
        table += [_compare(name, rows, matrix, seconds, k) for k in (10, 100)]
    found = Findings([table])
    gaps = [row["cost, % above FasterPAM"] for row in table]
    speeds = [row["times faster"] for row in table if row["k"] == 100]
    found.at_most("Cost above FasterPAM, worst case", max(gaps), 0.1, "%")
    found.at_most("Cost above FasterPAM, mean", mean(gaps), 0, "%")
    found.at_least(
        "Faster than FasterPAM at k=100, geometric mean", geometric_mean(speeds), 15, "×"
    )
    found.at_least("Faster than FasterPAM at k=100, least", min(speeds), 5, "×")
    return found
