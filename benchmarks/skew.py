"""Heavy tails, far outliers and unequal groups, beside FasterPAM."""

from statistics import mean

from sklearn.metrics import pairwise_distances

from benchmarks import data, peers
from benchmarks.measure import Findings, percent
from dkmed import KMedoids

ROWS, KS, SEEDS = (1500, 15_000), (10, 100), 3


def _compare(name):
    row = {"set": name}
    for n_rows in ROWS:
        rows = data.skewed(name, n_rows)
        matrix = pairwise_distances(rows)  # a float32 product loses near pairs among far rows
        for k in KS:
            peer = mean(data.cost(rows, rows[peers.fasterpam(matrix, k, s)]) for s in range(SEEDS))
            ours = data.cost(rows, KMedoids(k).fit(rows).cluster_centers_)
            row[f"n={n_rows:,}, k={k}"] = percent(ours, peer)
    return row


def run() -> Findings:
    found = Findings([table := [_compare(name) for name in data.SKEWED]])
    worst = max(gap for row in table for name, gap in row.items() if name != "set")
    found.at_most("Cost above FasterPAM, worst case", worst, 0.1, "%")
    return found
