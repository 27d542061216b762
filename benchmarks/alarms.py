"""How often the checks on a sample warn of data that has nothing wrong with it."""

import gzip
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import load_npz
from scipy.spatial.distance import cdist, pdist, squareform

from benchmarks import data
from benchmarks.measure import Findings
from dkmed import KMedoids, read
from dkmed.pipeline.inputs.dataset import open_dataset

SLICES, SEEDS = (12, 60, 600), 100


def _forms(rows, stem, folder):
    """All of it, and runs of rows from its start and its middle, in three containers."""
    yield rows
    for count in SLICES:
        for part in (rows[:count], rows[len(rows) // 2 :][:count]):
            frame = pd.DataFrame(part).add_prefix(stem)
            frame.to_csv(folder / "x.csv", index=False)
            yield from (part, frame, folder / "x.csv")


def _published(folder):
    at = data.FOLDER
    for name in data.SEVEN:
        rows = np.load(at / "real" / f"{name.replace('cities', 'cities_latlon')}.npy")
        yield from (("Vectors", name, x, "euclidean", None) for x in _forms(rows, "c", folder))
    for path in sorted((at / "tsplib").glob("*.tsp")):
        yield "Vectors", path.stem, data.plane_points(path.stem), "euclidean", None
    for path in sorted((at / "series").glob("*.npz")):
        stored = np.load(path)
        for rows in (stored["X"], stored["X"][np.argsort(stored["y"], kind="stable")]):
            yield from (("Series", path.stem, x, "dtw", None) for x in _forms(rows, "v", folder))
    for path in sorted((at / "files").glob("*.ts")):
        yield "Series", path.stem, path, "dtw", None
    yield "Series", "ArrowHead", read(at / "files/ArrowHead_TRAIN.tsv", exclude="0"), "dtw", None
    packed = np.load(at / "other/moses_ecfp4_100k.npz")["packed"]
    yield "Bits and counts", "moses", packed, "tanimoto", {"packed": True}
    for bits in _forms(np.unpackbits(packed[:2000], axis=1), "b", folder):
        yield "Bits and counts", "moses", bits, "tanimoto", None
    yield "Bits and counts", "zinc50", at / "files/zinc50.fps", "tanimoto", None
    for counts in (
        load_npz(at / "other/reuters_counts.npz"),
        at / "files/filtered_feature_bc_matrix.h5",
    ):
        yield "Bits and counts", "counts", counts, "cosine", None
        yield "Bits and counts", "counts", counts, "tanimoto", {"counts": True}
    lines = gzip.decompress((at / "other/misspellings.txt.gz").read_bytes()).decode().splitlines()
    (folder / "x.txt").write_text("\n".join(words := [line.split("->")[0] for line in lines]))
    for texts in (words, folder / "x.txt", at / "files/ls_orchid.fasta"):
        yield "Texts", "texts", texts, "levenshtein", None
    yield "Texts", "airports", read(at / "csv/airports.csv", columns="name"), "levenshtein", None
    yield (
        "Mixed tables",
        "airports",
        read(at / "csv/airports.csv", exclude="faa,name"),
        "gower",
        None,
    )
    penguins = read(at / "csv/penguins-raw.csv", exclude="Sample Number,Individual ID,Comments")
    yield "Mixed tables", "penguins", penguins, "gower", None
    for case, matrix in data.orlib():
        yield from (
            ("Distances", case.name, x, "precomputed", None) for x in (matrix, squareform(matrix))
        )
    yield (
        "Costs",
        "sf_stores",
        read(at / "csv/sf_stores.csv", pairs="DestinationName,name,distance"),
        "costs",
        None,
    )
    trips = read(at / "files/walking_times.csv", pairs="from_id,to_id,travel_time")
    yield "Costs", "walking", trips, "costs", None
    yield "Distances", "walking", trips, "precomputed", None
    for path in sorted((at / "location").glob("*/*.txt")):
        costs = _location_costs(path)
        for matrix in (costs, costs[:, :10], pd.DataFrame(costs[:, :10]).add_prefix("s")):
            yield "Costs", path.stem, matrix, "costs", None


def _location_costs(path):
    numbers = np.array(path.read_text().replace("capacity", "0").split(), float)
    m, n = map(int, numbers[:2])
    if path.parent.name == "cpmp":
        places = numbers[-4 * m :].reshape(m, 4)[:, :2]
        return cdist(places, places[:200])
    if path.parent.name == "ufl":
        return numbers[2 + 2 * m :][: n * (m + 1)].reshape(n, m + 1)[:, 1:]
    return numbers[2 + 2 * m + n :][: m * n].reshape(m, n).T


def _generated(seed):
    rng = np.random.default_rng(seed)
    n, width = int(10 ** rng.uniform(0.8, 2.7)), int(rng.integers(4, 60))
    walks = rng.normal(size=(n, width)).cumsum(axis=1)
    shapes = np.sin(np.arange(width) * rng.random((4, 1)) * 3)[np.sort(rng.integers(0, 4, n))]
    windows = np.lib.stride_tricks.sliding_window_view(rng.normal(size=n + width).cumsum(), width)
    costs = cdist(rng.random((n, 2)), rng.random((3 + width % 10, 2)))
    days = pd.DataFrame(walks, pd.date_range("2024", periods=n)).add_prefix("h")
    series = {
        "walks": walks,
        "whole walks": np.rint(5 * walks),
        "sorted": walks[np.argsort(walks.mean(axis=1))],
        "classes": shapes + rng.normal(0, 0.1, shapes.shape),
        "events": rng.poisson(1, (n, width)),
        "windows": windows,
        "days": days,
        "uneven": [row[: 3 + i % width] for i, row in enumerate(walks)],
    }
    yield from (("Series", name, rows, "dtw", None) for name, rows in series.items())
    for rows in (walks, rng.integers(1, 6, (n, width)), data.skewed("lognormal, d=3", n, seed)):
        yield "Vectors", "numbers", rows, "euclidean", None
    mixed = pd.DataFrame({"a": walks[:, 0], "b": rng.choice([*"xyz"], n), "c": rng.poisson(40, n)})
    yield "Mixed tables", "mixed", mixed, "gower", None
    yield "Bits and counts", "bits", rng.integers(0, 2, (n, width)), "tanimoto", None
    yield "Bits and counts", "codes", rng.integers(0, 30, (n, width), np.uint8), "hamming", None
    for name, matrix in {"costs": costs, "minutes": np.rint(20 * costs)}.items():
        yield "Costs", name, pd.DataFrame(matrix).add_prefix("s"), "costs", None
    for name in ("euclidean", "cosine", "sqeuclidean"):
        yield "Distances", name, pdist(walks, name), "precomputed", None
    yield "Distances", "no metric", rng.random(n * (n - 1) // 2), "precomputed", None
    yield "Texts", "names", [f"Lee {i}, Ann" for i in rng.integers(0, 99, n)], "levenshtein", None


def _count(cases, tried, fired):
    for kind, name, rows, metric, params in cases:
        options = KMedoids(1, metric=metric, metric_params=params, nan_policy="omit")._options()
        with warnings.catch_warnings(action="ignore"):
            dataset = open_dataset(rows, options)
        with warnings.catch_warnings(record=True, action="always") as caught:
            dataset.warn_of_slips()
        tried[kind], fired[kind] = tried[kind] + 1, fired[kind] + bool(caught)
        for warning in caught:
            print(f"{name}, {dataset.account}: {warning.message}")


def run() -> Findings:
    counts = {
        title: Counter() for title in ("published", "warnings", "generated", "warnings on those")
    }
    tried, fired, made, false = counts.values()
    with tempfile.TemporaryDirectory() as folder:
        _count(_published(Path(folder)), tried, fired)
    _count((case for seed in range(SEEDS) for case in _generated(seed)), made, false)
    found = Findings([[{"rows": kind} | {t: c[kind] for t, c in counts.items()} for kind in tried]])
    share = 100 * (fired + false).total() / (tried + made).total()
    found.at_most("Clean inputs that get a warning", share, 1, "%")
    return found
