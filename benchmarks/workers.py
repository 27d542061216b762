"""Two worker processes beside two threads, and what the rates suggest for a large cluster."""

import tempfile
from pathlib import Path
from unittest.mock import patch

from distributed import Client, LocalCluster

from benchmarks.measure import THREADS, Findings, timed
from benchmarks.scale import COLUMNS, K, write_mixture
from dkmed import KMedoids
from dkmed.runtime.cluster import Cluster

ROWS = {K: 4_000_000, 10_000: 400_000}
CORES = 100
LOOPBACK = "127.0.0.1:0"


def _on_workers(client, path, k):
    """The whole time, and the part in which the workers had nothing to do."""
    busy, compute = [], Cluster.compute

    def timed_compute(*arguments):
        seconds, value = timed(lambda: compute(*arguments), pause=0)
        busy.append(seconds)
        return value

    with patch.object(Cluster, "compute", timed_compute):
        seconds, model = timed(lambda: KMedoids(k, scheduler=client).fit(path))
    return seconds, seconds - sum(busy), model.inertia_


def _line(k, seconds, alone):
    rate = ROWS[k] / ((seconds - alone) * THREADS)
    return {
        "k": k,
        "rows": ROWS[k],
        "two workers, s": seconds,
        "of that, your process alone, s": alone,
        "its share, %": 100 * alone / seconds,
        "rows a core-second": round(rate),
        f"estimate: 10⁹ rows, d={COLUMNS}, {CORES} cores, s": 1e9 / rate / CORES + alone,
    }


def run() -> Findings:
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=THREADS,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=LOOPBACK,
            worker_dashboard_address=LOOPBACK,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        paths = {k: write_mixture(Path(folder, f"{k}.zarr"), n) for k, n in ROWS.items()}
        KMedoids(1000, scheduler=client).fit(write_mixture(Path(folder, "trial.zarr"), 100_000))
        threads, here = timed(lambda: KMedoids(K, n_jobs=THREADS).fit(paths[K]))
        runs = {k: _on_workers(client, path, k) for k, path in paths.items()}
    assert here.inertia_ == runs[K][2]
    table = [_line(k, *run[:2]) for k, run in runs.items()]
    table[0]["two threads, s"] = threads
    found = Findings([table])
    found.at_most("Two worker processes / two threads, time", runs[K][0] / threads, 1.25)
    return found
