"""Beside k-means: FAISS's on a sample, with each mean moved to a row, and the full ones."""

from statistics import geometric_mean

import dask.array
from dask_ml.cluster import KMeans as DaskKMeans
from sklearn.cluster import KMeans

from benchmarks import data, peers
from benchmarks.faiss_kernels import fastest_faiss
from benchmarks.measure import THREADS, Findings, percent, race
from dkmed import KMedoids

WIDE = ("fashion_mnist", "unit vectors")
USUAL, MANY = (*data.FIVE_LARGE, "unit vectors", "mixture"), ("flights", "glove50", *WIDE)


def _beside_faiss(name, k):
    rows = data.real(name)
    metric, power = ("cosine", 2) if name == "unit vectors" else ("euclidean", 1)
    KMedoids(10, metric=metric).fit(rows[:50_000])  # compiles
    (seconds, ours), (peer_seconds, theirs) = race(
        lambda _: KMedoids(k, metric=metric).fit(rows).cluster_centers_,
        lambda seed: rows[peers.faiss_rows(rows, k, seed)],
        rounds=7,
        seconds=8,
    )
    return {
        "set": name,
        "k": k,
        "dkmed, s": seconds,
        "FAISS, s": peer_seconds,
        "time / FAISS's": seconds / peer_seconds,
        "cost, % above FAISS": percent(
            *(data.cost(rows, own[0], power=power) for own in (ours, theirs))
        ),
    }


def _beside_full(name, k, with_dask=False):
    rows = data.real(name)
    forms = [
        lambda seed, a=a: KMeans(k, algorithm=a, random_state=seed).fit(rows).cluster_centers_
        for a in ("lloyd", "elkan")
    ]
    (seconds, ours), *found = race(
        lambda _: KMedoids(k).fit(rows).cluster_centers_, *forms, rounds=9, seconds=3
    )
    peer_seconds, theirs = min(found, key=lambda form: form[0])
    row = {
        "set": name,
        "k": k,
        "dkmed, s": seconds,
        "KMeans, s": peer_seconds,
        "time / KMeans's": seconds / peer_seconds,
        "cost, % above KMeans": percent(data.cost(rows, ours[0]), data.cost(rows, theirs[0])),
    }
    if with_dask:
        held = dask.array.from_array(rows, (-(-len(rows) // THREADS), -1)).persist()
        ((row["dask-ml, s"], _),) = race(lambda seed: DaskKMeans(k, random_state=seed).fit(held))
    return row


def run() -> Findings:
    fastest_faiss()
    usual = [_beside_faiss(name, 100) for name in USUAL]
    many = [_beside_faiss(name, 1000) for name in MANY]
    few = _beside_full("flights", 10, with_dask=True)
    full = [few, _beside_full("flights", 100, with_dask=True), _beside_full("glove50", 100)]
    found = Findings([usual + many, full])
    ratios = [row["time / FAISS's"] for row in usual]
    found.at_most("Time / FAISS's at k=100, geometric mean", geometric_mean(ratios), 1.5, "×")
    found.at_most("The same, worst", max(ratios), 2.5, "×")
    wide = max(row["time / FAISS's"] for row in many if row["set"] in WIDE)
    found.at_most("The same at k=1,000 on wide rows, worst", wide, 0.65, "×")
    worst = max(row["cost, % above FAISS"] for row in usual + many)
    found.at_most("Cost above FAISS, worst", worst, 0, "%")
    found.at_most("Time / `KMeans`'s on flights at k=10", few["time / KMeans's"], 0.7, "×")
    return found
