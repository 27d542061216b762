"""Tanimoto distance between molecules' fingerprints, beside SimSIMD with FasterPAM, and bblean."""

from statistics import mean, median

import numpy as np
import simsimd
from bblean.similarity import jt_sim_packed

from benchmarks import data, peers
from benchmarks.measure import THREADS, Findings, percent, race, timed
from dkmed import KMedoids
from dkmed.algorithms.nearest import two_nearest
from dkmed.metrics.base import Choice
from dkmed.metrics.table import metric_class
from dkmed.sources.arrays.memory import open_numpy

SAMPLE, LEAST_SPEED_UPS = 20_000, {100: 5, 1000: 2}
PACKED = {"packed": True}
_CACHED_ROWS = 1000  # bblean is quickest where its rows stay in the cache


def _fit(rows, k):
    return KMedoids(k, metric="tanimoto", metric_params=PACKED).fit(rows)


def _simsimd(rows, sites, kind="float32"):
    options = {"dtype": "bin8", "out_dtype": kind, "threads": THREADS}
    return np.asarray(simsimd.cdist(rows, sites, metric="jaccard", **options))


def _cost(rows, centres):
    return float(_simsimd(rows, centres, "float64").min(axis=1).sum())


def _kernel(found, fingerprints):
    """On one core. Random bits are too many to be listed, so they are compared word by word."""
    random, table = np.random.default_rng(0), []
    half_set = random.integers(256, size=fingerprints.shape, dtype=np.uint8)
    for name, rows in (("fingerprints", fingerprints), ("random bits", half_set)):
        metric = metric_class("jaccard").open(Choice("jaccard", params=PACKED), open_numpy(rows))
        points, sites = metric.prepare(rows, np.arange(len(rows))), rows[:_CACHED_ROWS]
        space = metric.between(points, points.take(np.arange(len(sites))))
        (ours, _), (peer, _) = race(
            lambda _, space=space: two_nearest(space),
            lambda _, rows=rows, sites=sites: sum(len(jt_sim_packed(sites, row)) for row in rows),
        )
        pairs = len(rows) * len(sites) / 1e6
        table.append(
            {
                "2,048 bits": name,
                "dkmed, M pairs/s": pairs / ours,
                "bblean": pairs / peer,
                "ratio": peer / ours,
            }
        )
    found.tables.append(table)
    found.at_least("Tanimoto's pairs a second / bblean's", min(r["ratio"] for r in table), 2, "×")


def _largest_gap(rows):
    model = _fit(rows, 100)
    ours, centres = model.transform(rows), model.cluster_centers_
    bblean = 1 - np.column_stack([jt_sim_packed(rows, centre) for centre in centres])
    return float(max(abs(ours - theirs).max() for theirs in (_simsimd(rows, centres), bblean)))


def _line(rows, k, peer_seconds, peer_medoids):
    ((seconds, (model, *_)),) = race(lambda _: _fit(rows, k), rounds=3)
    peer_cost = mean(_cost(rows, centres) for centres in peer_medoids)
    return {
        "rows": len(rows),
        "k": k,
        "dkmed, s": seconds,
        f"SimSIMD and FasterPAM on {SAMPLE:,}, s": peer_seconds,
        "times faster": peer_seconds / seconds,
        "cost, % above FasterPAM": percent(_cost(rows, model.cluster_centers_), peer_cost),
    }


def whole_and_sample():
    whole = np.load(data.FOLDER / "other" / "moses_ecfp4_100k.npz")["packed"]
    return whole, whole[np.linspace(0, len(whole) - 1, SAMPLE).astype(int)]


def peer_matrix():
    rows = whole_and_sample()[1]
    return _simsimd(rows, rows)


def run() -> Findings:
    whole, rows = whole_and_sample()
    found, gap = Findings([[]]), _largest_gap(rows)  # which also compiles
    made, matrix = timed(lambda: _simsimd(rows, rows))
    for k, least in LEAST_SPEED_UPS.items():
        alone = [timed(lambda s=seed, k=k: peers.fasterpam(matrix, k, s)) for seed in range(2)]
        shared = timed(lambda k=k: peers.fasterpam(matrix, k, 0, THREADS))[0]
        seconds = made + min(median(t for t, _ in alone), shared)
        medoids = [rows[chosen] for _, chosen in alone]
        line = _line(rows, k, seconds, medoids)
        labelling = timed(lambda first=medoids[0]: _simsimd(whole, first).argmin(axis=1))[0]
        found.tables[0] += [line, _line(whole, k, seconds + labelling, medoids)]
        what = f"{SAMPLE:,} fingerprints, k={k:,}"
        found.at_least(f"{what}: faster than FasterPAM", line["times faster"], least, "×")
        found.at_most(f"{what}: cost above it", line["cost, % above FasterPAM"], 0.1, "%")
    _kernel(found, rows)
    found.at_most("Largest gap from SimSIMD's and bblean's distances", gap, 1e-6)
    return found
