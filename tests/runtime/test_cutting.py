"""Tasks follow the work and the threads, and a checkpoint serves a cluster of any size."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate

import dask
import dask.array as da
import pytest
from distributed import Client, get_worker
from support.cases import blobs, fit_bits
from support.inside import plan_for
from support.processes import PATIENCE, DaskProcesses, QueuedCluster, until
from support.spy import watching

from dkmed import KMedoids
from dkmed.pipeline import cutting
from dkmed.runtime.cluster import Cluster
from dkmed.runtime.executor import MOST_THREADS, Threads
from dkmed.runtime.feed import Keep
from dkmed.runtime.graphs import Graphs
from dkmed.runtime.limits import least_limit
from dkmed.runtime.tasks import Job


def tasks_of(plan, threads):
    return plan.count(plan.cutting.task_rows(threads))


@pytest.mark.parametrize(
    ("shape", "chunk_rows", "options"),
    [
        ((10**6, 150), 10**4, {"metric": "dtw"}),
        ((10**6, 150), 10**6, {"metric": "dtw"}),
        ((10**8, 4), 10**6, {}),
        ((10**7, 384), 10**4, {"n_clusters": 1000}),
        ((10**6, 2), 10**4, {"metric": lambda a, b: abs(a - b).sum()}),
    ],
)
def test_long_work_has_two_tasks_for_each_thread(shape, chunk_rows, options):
    rows = da.ones(shape, chunks=(chunk_rows, -1), dtype="f4")
    plan = plan_for(rows, **{"n_clusters": 100} | options)
    for threads in (1, 24, 128, 500, MOST_THREADS):
        assert tasks_of(plan, threads) >= 2 * threads


def test_short_work_is_not_cut_for_a_large_cluster():
    plan = plan_for(blobs(100_000), n_clusters=5, block_size=100)
    assert tasks_of(plan, MOST_THREADS) == tasks_of(plan, 2) == 16


def test_a_growing_cluster_counts_for_what_it_may_become(tmp_path):
    with QueuedCluster(tmp_path) as queued, Client(queued, set_as_default=False) as client:
        executor = Cluster(KMedoids()._options(), client)
        assert executor.expected_threads() == 1
        queued.scale(7)
        until(lambda: executor.expected_threads() == 7)
        queued.adapt(minimum=0, maximum=300, interval="1h")
        until(lambda: executor.expected_threads() == 300)
        queued.adapt(interval="1h")
        until(lambda: executor.expected_threads() == MOST_THREADS)


class Stopped(Exception):
    pass


@pytest.mark.parametrize(("before", "after"), [(1, 16), (16, 1), (5, 30)])
def test_a_checkpoint_resumes_with_other_threads(before, after, tmp_path, monkeypatch):
    monkeypatch.setattr(cutting, "_LEAST_SECONDS", 1e-9)
    rows, options = blobs(25_600), {"n_clusters": 3, "block_size": 100, "n_jobs": 1}
    wanted = fit_bits(rows, **options)

    def climbed(threads, most=None):
        def stop(name, _):
            if most and sum(step == "Climb" for step, _ in seen) > most:
                raise Stopped

        monkeypatch.setattr(Threads, "expected_threads", lambda _: threads)
        with watching(stop) as seen:
            if most:
                with pytest.raises(Stopped):
                    fit_bits(rows, **options, checkpoint=tmp_path / "saved")
            else:
                assert fit_bits(rows, **options, checkpoint=tmp_path / "saved") == wanted
        return {node for step, node in seen if step == "Climb"}

    begun = climbed(before, 100)
    rest = climbed(after)
    assert len(begun | rest) == 256
    assert len(begun & rest) <= 16  # the blocks of the one task that was stopped


def test_a_small_worker_that_joins_during_shared_work_keeps_to_its_room(tmp_path):
    def work(metric, folder, _):
        (folder / "begun").touch()
        start, is_small = time.time(), get_worker().name == "small"
        if not is_small:
            until((folder / "joined").exists)
        time.sleep(0.2 * is_small)
        (folder / "joined").touch()
        return is_small, start, time.time()

    task = 1 << 30
    with DaskProcesses(tmp_path) as cluster, dask.config.set({"dkmed.wait": PATIENCE}):
        cluster.add_worker("--no-nanny", "--memory-limit", "8GiB")
        executor = Cluster(KMedoids()._options(), cluster.client)
        executor.reserve(0, task)
        assert executor.slots >= 4
        graphs = Graphs([], executor, lambda _: 1, Keep.NONE)
        graphs.publish(Job(None, False))
        with ThreadPoolExecutor() as pool:
            spells = pool.submit(graphs.share, work, tmp_path, list(range(200)))
            until((tmp_path / "begun").exists)
            limit = int(1.3 * least_limit(0, task, 0))
            cluster.add_worker(
                "--no-nanny", "--name", "small", "--nthreads", 4, "--memory-limit", limit
            )
            own = [spell[1:] for spell in spells.result(PATIENCE) if spell[0]]
    steps = sorted([(start, 1) for start, _ in own] + [(end, -1) for _, end in own])
    assert len(own) >= 4
    assert max(accumulate(step for _, step in steps)) == 1
