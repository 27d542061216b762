"""Workers that are on their way are waited for, and checked when they come."""

from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from distributed import Client
from support.cases import blobs, fit_bits
from support.processes import PATIENCE, QueuedCluster, until

from dkmed import KMedoids
from dkmed.errors import ClusterError, InputError
from dkmed.runtime.progress import Progress

ROWS = blobs(200)
NOTICE = "Waiting for the cluster to start a worker"


@pytest.fixture
def pool():
    with ThreadPoolExecutor() as pool:
        yield pool


@pytest.fixture
def queued(pool, tmp_path):
    """It closes before the pool, which ends any fit. The wait is too short for any worker."""
    with dask.config.set({"dkmed.wait": 0.5}), QueuedCluster(tmp_path) as cluster:
        yield cluster


def waits(fit, caplog):
    """A quiet fit speaks only when its patience with a plain scheduler would be over."""
    until(lambda: NOTICE in caplog.text or fit.done())
    caplog.clear()
    return not fit.done()


def test_an_adaptive_cluster_that_starts_from_zero_and_returns_to_it(
    queued, pool, caplog, monkeypatch
):
    wanted, phase, phases = fit_bits(ROWS, n_clusters=3), Progress.phase, []

    def emptied_between_passes(self, name, total):
        phases.append(name)
        if len(phases) == 2:
            queued.scale(0)
            until(lambda: all(not worker.process for worker in list(queued.workers.values())))
        return phase(self, name, total)

    monkeypatch.setattr(Progress, "phase", emptied_between_passes)
    queued.adapt(minimum=0, maximum=1, interval="100ms", wait_count=20)
    with Client(queued):
        fit = pool.submit(fit_bits, ROWS, n_clusters=3)
        for _ in range(2):
            assert waits(fit, caplog)
            queued.admit()
        assert fit.result(PATIENCE) == wanted


def test_a_worker_that_was_asked_for_by_another_is_awaited_and_checked(queued, pool, caplog):
    queued.scale(1)
    fit = pool.submit(KMedoids(3, scheduler=queued.scheduler_address).fit, ROWS)
    assert waits(fit, caplog)
    queued.admit("--memory-limit", "500MiB")
    with pytest.raises(InputError, match=r"a worker may use 400\.00 MiB"):
        fit.result(PATIENCE)


def test_a_late_worker_of_another_version(queued, pool, capsys):
    queued.scale(1)
    fit = pool.submit(KMedoids(3, scheduler=queued, verbose=True).fit, ROWS)
    until(lambda: NOTICE in capsys.readouterr().err or fit.done())
    queued.admit("--preload", "import dkmed; dkmed.__version__ = '0.0.1'")
    with pytest.raises(ClusterError, match=r"dkmed is 0\.0\.1 on the worker"):
        fit.result(PATIENCE)


def test_a_cluster_that_was_never_scaled(queued):
    with pytest.raises(ClusterError, match=r"none on their way.*cluster\.scale"):
        KMedoids(3, scheduler=queued.scheduler_address).fit(ROWS)


def test_a_scheduler_that_gives_up_first(tmp_path):
    with (
        dask.config.set({"distributed.scheduler.no-workers-timeout": "100ms"}),
        QueuedCluster(tmp_path) as cluster,
        pytest.raises(ClusterError, match=r"raise its .*no-workers-timeout"),
    ):
        KMedoids(3, scheduler=cluster).fit(ROWS)


def test_workers_share_a_cgroup_that_dask_has_missed(cluster):
    def confine(ceiling):
        from dkmed.runtime import limits, workers

        workers.memory_ceiling = lambda: limits.Ceiling(*ceiling)
        if not ceiling:
            workers.memory_ceiling = limits.memory_ceiling

    cluster.client.run(confine, (1000 * 2**20, 7))
    try:
        with pytest.raises(InputError, match=r"a worker may use 400\.00 MiB"):
            KMedoids(3, scheduler=cluster.client).fit(ROWS)
    finally:
        cluster.client.run(confine, ())
