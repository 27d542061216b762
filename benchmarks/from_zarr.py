"""Time from a Zarr array on disk, beside dask-ml's k-means."""

import tempfile
from statistics import geometric_mean

import dask.array
import zarr
from dask_ml.cluster import KMeans

from benchmarks import data
from benchmarks.kmeans import SETS
from benchmarks.measure import Findings, race
from dkmed import KMedoids

K, CHUNKS = 100, 8


def _compare(name):
    rows = data.real(name)
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/rows.zarr"
        zarr.create_array(path, data=rows, chunks=(-(-len(rows) // CHUNKS), rows.shape[1]))
        (ours, _), (peer, _) = race(
            lambda _: KMedoids(K).fit(path).labels_.compute(),
            lambda seed: KMeans(K, random_state=seed).fit(dask.array.from_zarr(path)),
            rounds=3,
        )
    return {"set": name, "dkmed, s": ours, "dask-ml, s": peer, "times faster": peer / ours}


def run() -> Findings:
    found = Findings([table := [_compare(name) for name in SETS]])
    speed = geometric_mean(row["times faster"] for row in table)
    found.at_least("Faster than dask-ml's `KMeans`, geometric mean", speed, 10, "×")
    return found
