"""Two worker processes: beside two threads, from Parquet and CSV, and at a large k.

The scheduler runs in the calling process, so its time counts as that process's own.
"""

import os
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import pyarrow as pa
import pyarrow.parquet as pq
import zarr
from dask.utils import key_split
from distributed import Client, LocalCluster, get_task_stream

import dkmed
from benchmarks.measure import THREADS, Findings, timed
from benchmarks.scale import K, watch, write_mixture
from benchmarks.tables import write_csv
from dkmed import KMedoids
from dkmed.algorithms.nodes import Node
from dkmed.pipeline.fit import TO_THE_ROOT, running
from dkmed.pipeline.inputs.dataset import open_dataset
from dkmed.pipeline.plan import Plan, default_block_rows, make_plan
from dkmed.runtime.cluster import Cluster
from dkmed.runtime.executor import MOST_THREADS

LOOPBACK = "127.0.0.1:0"
TABLE_ROWS, TABLE_COLUMNS, FILE_ROWS = 10**8, 4, 10**6
CSV_FILES, CSV_MEGABYTES = 40, 50


@contextmanager
def two_workers(threads=1, **options):
    addresses = {"dashboard_address": LOOPBACK, "worker_dashboard_address": LOOPBACK}
    with (
        LocalCluster(
            n_workers=THREADS, threads_per_worker=threads, host="127.0.0.1", **addresses, **options
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def on_workers(client, case, data, k=K, **options):
    def cpu():
        return time.process_time(), sum(client.run(time.process_time).values())

    before = cpu()
    seconds, model = timed(lambda: KMedoids(k, scheduler=client, **options).fit(data))
    own, others = (now - then for now, then in zip(cpu(), before, strict=True))
    return {
        "case": case,
        "seconds": seconds,
        "CPU seconds": own + others,
        "in the calling process, %": 100 * own / (own + others),
    }, model.inertia_


def write_parquet(folder: Path, array) -> Path:
    """As pyarrow writes it by default."""
    folder.mkdir()
    for lo in range(0, array.shape[0], FILE_ROWS):
        columns = {f"x{j}": column.copy() for j, column in enumerate(array[lo : lo + FILE_ROWS].T)}
        pq.write_table(pa.table(columns), folder / f"{lo // FILE_ROWS}.parquet")
    return folder


def _threads(client, folder, found):
    path = write_mixture(folder / "wide.zarr", 4_000_000)
    threads, here = timed(lambda: KMedoids(K, n_jobs=THREADS).fit(path))
    line, cost = on_workers(client, f"4 million × 64 in Zarr, k={K}", path)
    assert cost == here.inertia_
    found.at_most("Two worker processes / two threads, time", line["seconds"] / threads, 1.25)
    return [line, {"case": "the same on two threads", "seconds": threads}]


def _parquet(client, folder, found):
    path = write_mixture(folder / "long.zarr", TABLE_ROWS, TABLE_COLUMNS, FILE_ROWS)
    # A scratch folder that does not exist would stop any copy.
    table = dkmed.read(write_parquet(folder / "parts", zarr.open_array(path)), scratch="/nowhere")
    lines = []
    for how, options in (("kept", {}), ("streamed", {"memory_limit": "800MB"})):
        stored, cost = on_workers(client, f"100 million × 4 in Zarr, {how}", path, **options)
        line, same = on_workers(client, f"the same in 100 Parquet files, {how}", table, **options)
        assert same == cost
        found.at_most(f"Parquet / Zarr, {how}", line["seconds"] / stored["seconds"], 1.5, "×")
        found.at_most("The calling process's share", line["in the calling process, %"], 10, "%")
        lines += [stored, line]
    return lines


def _csv(client, folder, found):
    (texts := folder / "texts").mkdir()
    write_csv(texts / "0.csv", CSV_MEGABYTES)
    for number in range(1, CSV_FILES):
        os.link(texts / "0.csv", texts / f"{number}.csv")
    line, _ = on_workers(client, f"2 GB of CSV in {CSV_FILES} files, 16 columns", texts)
    found.at_most("The calling process's share, CSV", line["in the calling process, %"], 10, "%")
    return [line]


def _large_k(client, folder, found):
    path = write_mixture(folder / "many.zarr", 400_000)
    line, cost = on_workers(client, "400,000 × 64 in Zarr, k=10,000", path, 10_000)
    with patch.object(Cluster, "count_helpers", lambda _: 0):
        alone, same = on_workers(client, "the same, with no tasks for the search", path, 10_000)
    assert same == cost
    found.at_most("Its share at k=10,000", line["in the calling process, %"], 15, "%")
    found.at_most("Time / that with no such tasks", line["seconds"] / alone["seconds"], 1, "×")
    submitted = _tasks_of_a_pass(client, path, 10_000)
    found.at_least("Tasks / threads at k=10,000, as if there were 512", submitted / MOST_THREADS, 2)
    return [line, alone]


def _one_file(_, folder, found):
    path = write_mixture(folder / "long.zarr", 60_000_000, TABLE_COLUMNS, FILE_ROWS)
    KMedoids(10).fit(zarr.open_array(path)[:10_000]).save(folder / "result.zarr")
    command = [sys.executable, "-m", "dkmed", "predict", folder / "result.zarr", path, "--quiet"]
    command += ["--out", folder / "labels.parquet", "--memory-limit", "600MB"]
    with two_workers(threads=8) as client:
        seconds, (peak, _) = timed(
            lambda: watch([*command, "--scheduler", client.scheduler.address])
        )
    found.at_most("Peak memory for one file of labels", peak / 1e6, 600, " MB")
    case = (
        f"one file of 60 million labels, 16 threads, limit 600 MB: {peak / 1e6:.0f} MB at the peak"
    )
    return [{"case": case, "seconds": seconds}]


def _tasks_of_a_pass(client, path, k):
    """The tree's blocks are few, so those that they send out in turn are counted as they run."""
    with patch.object(Cluster, "expected_threads", lambda _: MOST_THREADS):
        options = KMedoids(k, scheduler=client)._options()
        with (
            get_task_stream(client) as stream,
            running(make_plan(open_dataset(path, options), options), TO_THE_ROOT),
        ):
            pass
    return sum(key_split(task["key"]) in ("climb", "distances") for task in stream.data)


def _tasks(found):
    """Planned, for clusters that this machine could not hold."""
    table = []
    for case, n_rows, width, expense, k, compiled in (
        ("a million series of 150 steps, DTW", 10**6, 150, 150 * 150, K, True),
        ("100 million × 4", 10**8, 4, 4, K, True),
        ("10 million × 384", 10**7, 384, 384, 1000, True),
        ("a million items, a Python function", 10**6, 1, 2**24, K, False),
    ):
        rows = SimpleNamespace(row_bytes=4 * width, chunk_rows=1, skipped_rows=0)
        metric = SimpleNamespace(width=width, expense=expense, compiled=compiled)
        data = SimpleNamespace(n_rows=n_rows, rows=rows, weights=None, metric=metric)
        plan = SimpleNamespace(dataset=data, k=k, block_rows=default_block_rows(data, k))
        plan.root, cutting = Node(0, n_rows), Plan.cutting.fget(plan)
        counts = {n: Plan.count(plan, cutting.task_rows(n)) for n in (2, 32, 128, 512)}
        table.append({"case": case, "k": k} | {f"{n} threads": c for n, c in counts.items()})
        found.at_least(f"Tasks / threads, {case}", min(c / n for n, c in counts.items()), 2)
    return table


def run(parts=(_threads, _parquet, _csv, _large_k, _one_file)) -> Findings:
    found, table = Findings(), []
    with two_workers() as client:
        for part in parts:
            with tempfile.TemporaryDirectory() as name:
                trial = write_mixture(Path(name, "trial.zarr"), 100_000)
                KMedoids(1000, scheduler=client).fit(trial)  # so that no timed fit compiles
                table += part(client, Path(name), found)
    found.tables = [table, _tasks(found)]
    return found
