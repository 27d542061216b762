"""Two worker processes beside two threads, and what the rates suggest for a large cluster."""

import contextlib
import io
import re
import tempfile
from pathlib import Path

from distributed import Client, LocalCluster

from benchmarks.measure import THREADS, Findings, timed
from benchmarks.scale import COLUMNS, K, write_mixture
from dkmed import KMedoids

JOB_SECONDS, TRIAL_ROWS = 30, 2_000_000
LOOPBACK = "127.0.0.1:0"


def _estimate(n_rows: int, seconds: float, serial: float) -> list[dict]:
    rate = n_rows / ((seconds - serial) * THREADS)
    return [
        {
            "rows a core-second, all passes": round(rate),
            "search on the driver, s": serial,
            f"estimate: 10⁹ rows, d={COLUMNS}, 100 cores, s": 1e9 / rate / 100 + serial,
        }
    ]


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
        trial = write_mixture(Path(folder, "trial.zarr"), TRIAL_ROWS)
        KMedoids(K, scheduler=client).fit(trial)  # the workers load their kernels
        seconds, _ = timed(lambda: KMedoids(K).fit(trial))
        n_rows = int(TRIAL_ROWS * JOB_SECONDS / seconds)
        job = write_mixture(Path(folder, "job.zarr"), n_rows)
        threads = workers = 0.0
        for _ in range(2):
            seconds, here = timed(lambda: KMedoids(K, n_jobs=THREADS).fit(job))
            threads += seconds / 2
            with contextlib.redirect_stderr(io.StringIO()) as log:
                seconds, there = timed(lambda: KMedoids(K, scheduler=client, verbose=True).fit(job))
            workers += seconds / 2
    assert here.inertia_ == there.inertia_
    serial = float(re.findall(r"Searching: done in ([\d.]+)", log.getvalue())[0])
    table = [{"rows": n_rows, "two threads, s": threads, "two worker processes, s": workers}]
    found = Findings([table, _estimate(n_rows, workers, serial)])
    found.at_most("Two worker processes / two threads, time", workers / threads, 1.25)
    return found
