"""Workers that die or come late change nothing, and a cluster that cannot work says why."""

import socket
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
from support.cases import bits, blobs, case, expected, fit_bits, stored
from support.processes import OWN_FOLDER, PATIENCE, DaskProcesses, kill, needs_own_folder, until
from support.spy import names, watching

import dkmed
from dkmed import KMedoids
from dkmed.errors import ClusterError, InputError, MissingPathError

ROWS = blobs(200)


def test_a_worker_killed_in_each_pass(cluster, tmp_path):
    rows, weights, options = case("large")
    path = stored(tmp_path / "rows.zarr", rows, 9000)
    options["merge"] = "full"
    with watching() as seen:
        wanted = fit_bits(path, weights, **options)
    assert {"Climb", "Merge", "Apply", "Labels"} < set(names(seen))
    for name in names(seen):
        (cluster.folder / f"kill-{name}").touch()
    model = KMedoids(**options, scheduler=cluster.client).fit(path, sample_weight=weights)
    model.save(tmp_path / "out.zarr")
    assert {file.name for file in cluster.folder.glob("kill*")} == {
        f"killed-{name}" for name in names(seen)
    }
    assert bits(dkmed.load(tmp_path / "out.zarr")) == wanted


@pytest.fixture
def empty(tmp_path):
    with DaskProcesses(tmp_path) as processes:
        yield processes


def start_slowly(pool, processes, **more):
    """A fit that a worker has begun, and that goes on for as long as the file `slow` is there."""
    (processes.folder / "slowed").unlink(missing_ok=True)
    (processes.folder / "slow").touch()
    fit = pool.submit(fit_bits, blobs(100_000), n_clusters=2, block_size=10, **more)
    until((processes.folder / "slowed").exists)
    return fit


def test_workers_that_come_late_or_go(empty):
    with dask.config.set({"dkmed.wait": 0.2}), pytest.raises(ClusterError, match="no workers"):
        KMedoids(2, scheduler=empty.client).fit(ROWS)

    rows, weights, options = case("small")
    wanted, marker = expected("small"), empty.folder / "slowed"
    with dask.config.set({"dkmed.wait": PATIENCE}), ThreadPoolExecutor() as pool:
        (empty.folder / "slow").touch()
        fit = pool.submit(fit_bits, rows, weights, **options, scheduler=empty.client)
        first = empty.add_worker("--no-nanny")
        until(marker.exists)
        kill(first)
        second = empty.add_worker("--no-nanny")
        until(lambda: str(second.pid) in marker.read_text().split())
        (empty.folder / "slow").unlink()
        assert fit.result(PATIENCE) == wanted

    with ThreadPoolExecutor() as pool:
        fit = start_slowly(pool, empty, scheduler=empty.client)
        small = empty.add_worker("--no-nanny", "--memory-limit", "500MiB")
        with pytest.raises(InputError, match=r"a worker may use 400\.00 MiB"):
            fit.result(PATIENCE)
        kill(small)
        empty.wait_for_workers(1)
        until(lambda: not empty.leftovers())

    with dask.config.set({"dkmed.wait": 0.3}), ThreadPoolExecutor() as pool:
        fit = start_slowly(pool, empty, scheduler=empty.client)
        kill(second)
        with pytest.raises(ClusterError, match="has had no workers"):
            fit.result(PATIENCE)


def test_a_scheduler_that_dies(empty):
    empty.add_worker("--no-nanny")
    empty.wait_for_workers(1)
    with dask.config.set({"dkmed.wait": 3}), ThreadPoolExecutor() as pool:
        fit = start_slowly(pool, empty, scheduler=empty.address)
        empty.client.close()
        kill(empty.scheduler)
        with pytest.raises(ClusterError, match="scheduler was lost"):
            fit.result(PATIENCE)


def test_an_unreachable_scheduler():
    with socket.socket() as reserved, dask.config.set({"dkmed.wait": 0.3}):
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ClusterError, match=f"cannot reach the scheduler at {address}"):
            KMedoids(2, scheduler=address).fit(ROWS)


@needs_own_folder
@pytest.mark.parametrize("what", ["rows.zarr", "rows.npy", "checkpoint"])
def test_a_path_that_a_worker_cannot_see(what, cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored("rows.zarr", ROWS, 50)
    np.save("rows.npy", ROWS)
    data = ROWS if what == "checkpoint" else OWN_FOLDER / what
    checkpoint = OWN_FOLDER / "saved" if what == "checkpoint" else None
    with pytest.raises(MissingPathError, match=f"worker cannot see .*{what}"):
        KMedoids(2, scheduler=cluster.client, checkpoint=checkpoint).fit(data)
    assert not (cluster.folder / "saved").exists()


@pytest.mark.parametrize("where", ["worker", "scheduler"])
def test_another_version(where, cluster):
    def pretend(version):
        def change():
            __import__("dkmed").__version__ = version

        if where == "worker":
            cluster.client.run(change, workers=[min(cluster.client.nthreads())])
        else:
            cluster.client.run_on_scheduler(change)

    pretend("0.0.1")
    try:
        with pytest.raises(ClusterError, match=f"dkmed is 0.0.1 on the {where}"):
            KMedoids(2, scheduler=cluster.client).fit(ROWS)
    finally:
        pretend(dkmed.__version__)
