"""20,000 rows of each set, beside FasterPAM."""

from statistics import geometric_mean, mean, median

from sklearn.metrics import pairwise_distances

from benchmarks import data, peers
from benchmarks.measure import THREADS, Findings, percent, race, timed
from dkmed import KMedoids


def _compare(name, rows, matrix, matrix_seconds, k):
    ours, alone, shared = [], [], []
    for seed in range(3):
        ours.append(timed(lambda: KMedoids(k).fit(rows)))
        alone.append(timed(lambda s=seed: peers.fasterpam(matrix, k, s)))
        shared.append(timed(lambda s=seed: peers.fasterpam(matrix, k, s, THREADS)))
    seconds, *swapping = (median(t for t, _ in runs) for runs in (ours, alone, shared))
    fastest, usual = (min(swapping) + made for made in matrix_seconds)
    peer_cost = mean(data.cost(rows, rows[medoids]) for _, medoids in alone)
    return {
        "set": name,
        "k": k,
        "dkmed, s": seconds,
        "FasterPAM, s": fastest,
        "times faster": fastest / seconds,
        "the same, on scikit-learn's matrix": usual / seconds,
        "cost, % above FasterPAM": percent(data.cost(rows, ours[0][1].cluster_centers_), peer_cost),
    }


def run() -> Findings:
    table = []
    for name in data.SEVEN:
        rows = data.real(name, 20_000)
        ((fastest, _),) = race(lambda _, rows=rows: len(peers.distances(rows, rows)), rounds=3)
        usual = timed(lambda rows=rows: len(pairwise_distances(rows)))[0]
        matrix = peers.distances(rows, rows)
        table += [_compare(name, rows, matrix, (fastest, usual), k) for k in (10, 100)]
    found = Findings([table])
    gaps = [row["cost, % above FasterPAM"] for row in table]
    found.at_most("Cost above FasterPAM, worst case", max(gaps), 0.1, "%")
    found.at_most("Cost above FasterPAM, mean", mean(gaps), 0, "%")
    for column, what in (
        ("times faster", "Faster than FasterPAM"),
        ("the same, on scikit-learn's matrix", "The same on scikit-learn's matrix"),
    ):
        speeds = [row[column] for row in table if row["k"] == 100]
        found.at_least(f"{what}, k=100, geometric mean", geometric_mean(speeds), 13, "×")
        found.at_least(f"{what}, k=100, least", min(speeds), 5, "×")
    return found
