"""Time beside scikit-learn's k-means. Its centres are not rows, and it minimises another cost."""

from statistics import geometric_mean

from sklearn.cluster import KMeans

from benchmarks import data
from benchmarks.measure import Findings, percent, race
from dkmed import KMedoids

SETS = (*data.FIVE_LARGE, "mixture")


def _compare(name, k):
    rows = data.real(name)
    (seconds, ours), (peer_seconds, peers) = race(
        lambda _: KMedoids(k).fit(rows).cluster_centers_,
        lambda seed: KMeans(k, random_state=seed).fit(rows).cluster_centers_,
    )
    return {
        "set": name,
        "k": k,
        "dkmed, s": seconds,
        "KMeans, s": peer_seconds,
        "times faster": peer_seconds / seconds,
        "sum of distances, % above KMeans": percent(
            data.cost(rows, ours[0]), data.cost(rows, peers[0])
        ),
    }


def run() -> Findings:
    usual = {name: _compare(name, 100) for name in SETS}
    few, many = ([_compare(name, k) for name in ("flights", "glove50")] for k in (10, 1000))
    found = Findings([[*few, *usual.values(), *many]])
    speeds = [row["times faster"] for row in usual.values()]
    found.at_least("Faster than `KMeans` at k=100, geometric mean", geometric_mean(speeds), 3, "×")
    found.at_least("Faster than `KMeans` at k=100, least", min(speeds), 1, "×")
    found.at_least(
        "Faster than `KMeans` at k=1,000, least", min(r["times faster"] for r in many), 3, "×"
    )
    growth = max(row["dkmed, s"] / usual[row["set"]]["dkmed, s"] for row in many)
    found.at_most("Time at k=1,000 / at k=100, worst", growth, 10)
    found.at_most("Time / `KMeans`'s at k=10, worst", max(1 / r["times faster"] for r in few), 2)
    return found
