"""The prediction of memory holds, and the limit is kept."""

import json
import threading
import time
import tracemalloc
from pathlib import Path

import dask.array as da
import pytest
import zarr
from dask.utils import format_bytes
from support.cases import blobs, stored
from support.inside import outline_of
from support.processes import PATIENCE, DaskProcesses, output_of
from support.spy import watching

from dkmed import KMedoids
from dkmed.errors import InputError
from dkmed.runtime import tasks

PEAK_OF_COMMAND = """
from dkmed.cli import main
main(standalone_mode=False)
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def peak_of_fit(data, **options):
    # The compiler and the imports count with the process, so they come first.
    KMedoids(2, block_size=50, merge="full").fit(blobs(100))
    KMedoids(2).fit(blobs(31_000))
    tracemalloc.start()
    try:
        KMedoids(**options).fit(data)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("shape", "chunk_rows", "options"),
    [
        ((70_000, 4), 9000, {"n_clusters": 20}),
        ((40_000, 128), 40_000, {"n_clusters": 3}),
        ((9000, 512), 500, {"n_clusters": 3, "refine": False}),
        ((70_000, 8), 9000, {"n_clusters": 30, "merge": "full", "refine": False}),
    ],
)
def test_allocations_stay_within_the_prediction(shape, chunk_rows, options, tmp_path):
    path = stored(tmp_path / "rows.zarr", blobs(*shape), chunk_rows)
    plan = outline_of(path, **options)
    for limit, kept in ((plan["least_memory_limit"], 0), (None, plan["bytes_kept"])):
        peak = peak_of_fit(path, **options, n_jobs=1, memory_limit=limit)
        predicted = plan["least_memory_limit"] - plan["bytes_per_process"] + kept
        assert predicted / 20 < peak <= predicted


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="needs /proc")
def test_the_command_stays_under_the_least_limit_that_it_accepts(tmp_path):
    path = stored(tmp_path / "rows.zarr", blobs(100_000, 128), 20_000)
    limit = outline_of(path, n_clusters=5)["least_memory_limit"]
    arguments = ["fit", path, "-k", 5, "--json", "--memory-limit", limit, "--out", tmp_path / "out"]
    result, peak = output_of("-c", PEAK_OF_COMMAND, *arguments).splitlines()
    assert json.loads(result)["n_rows"] == 100_000
    assert int(peak) * 1024 <= limit


def test_a_dask_array_past_the_limit_is_never_held_whole():
    rows = da.random.default_rng(0).random((200_000, 128), dtype="f4", chunks=(2000, 128))
    options = {"n_clusters": 1, "block_size": 2000, "refine": False, "n_jobs": 1}
    limit = outline_of(rows, **options)["least_memory_limit"] + rows.nbytes // 2
    assert peak_of_fit(rows, **options, memory_limit=limit) < rows.nbytes / 2


def test_no_task_takes_much_of_a_wide_dask_array():
    rows = da.zeros((10**8, 768), chunks=(10**4, 768), dtype="f4")
    plan = outline_of(rows, n_clusters=10, memory_limit="2GB")
    assert rows.nbytes / plan["tasks_per_pass"] < plan["bytes_per_task"] / 2


def test_a_wide_array_in_large_chunks_is_taken_under_a_small_limit(tmp_path):
    zarr.create_array(tmp_path / "x.zarr", shape=(4 * 10**6, 128), chunks=(20_000, 128), dtype="f4")
    plan = outline_of(tmp_path / "x.zarr", n_clusters=10, memory_limit="700MB")
    assert (plan["reads"], plan["bytes_kept"]) == (3, 0)


def test_a_job_that_cannot_fit_is_refused_before_it_starts():
    rows = blobs(1000)
    needed = format_bytes(outline_of(rows, n_clusters=3)["least_memory_limit"])
    with (
        watching() as seen,
        pytest.raises(InputError, match=f"needs {needed} .* 100.00 MiB: raise"),
    ):
        KMedoids(3, memory_limit="100MiB").fit(rows)
    assert not seen


@pytest.mark.parametrize("room", [1, 3])
def test_the_limit_bounds_the_tasks_at_once(room):
    rows, options = blobs(1600), {"n_clusters": 2, "block_size": 100, "refine": False}
    plan = outline_of(rows, **options)
    limit = plan["least_memory_limit"] + (room - 1) * plan["bytes_per_task"]
    threads, together = set(), threading.Barrier(room, timeout=PATIENCE)

    def hook(name, node):
        if threading.get_ident() not in threads:
            threads.add(threading.get_ident())
            if len(threads) <= room:
                together.wait()

    with watching(hook):
        KMedoids(**options, n_jobs=8, memory_limit=limit).fit(rows)
    assert len(threads) == room


def test_the_limit_bounds_the_tasks_on_a_worker_with_many_threads(tmp_path):
    def count_readers():
        fold, tasks.inside, tasks.most = tasks.Reading.fold, [], 0

        def counted(*arguments):
            tasks.inside.append(None)
            tasks.most = max(tasks.most, len(tasks.inside))
            time.sleep(0.02)
            try:
                return fold(*arguments)
            finally:
                tasks.inside.pop()

        tasks.Reading.fold = counted

    rows, options = blobs(1600), {"n_clusters": 2, "block_size": 100, "refine": False}
    limit = outline_of(rows, **options)["least_memory_limit"]
    with DaskProcesses(tmp_path) as processes:
        processes.add_worker("--no-nanny", "--nthreads", 4)
        processes.wait_for_workers(1)
        processes.client.run(count_readers)
        KMedoids(**options, memory_limit=limit, scheduler=processes.client).fit(rows)
        assert list(processes.client.run(lambda: tasks.most).values()) == [1]
