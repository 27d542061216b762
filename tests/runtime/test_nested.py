"""Calls from inside a Dask task, on workers of one thread, and from an event loop."""

import asyncio
import gc
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, get_client
from sklearn.model_selection import GridSearchCV
from support.cases import bits, blobs, fit_bits, stored
from support.processes import PATIENCE, DaskProcesses

from dkmed import KMedoids
from dkmed.errors import ClusterError, InputError

ROWS = blobs(240)


def on_every_thread(cluster, task):
    """So that no thread is free for the tasks of a fit."""
    places = cluster.client.nthreads()
    futures = [cluster.client.submit(task, workers=[place], pure=False) for place in places]
    return [future.result(PATIENCE) for future in futures]


def test_a_grid_search_under_joblib(cluster):
    def scores():
        search = GridSearchCV(KMedoids(), {"n_clusters": [2, 3]}, cv=2, error_score="raise")
        return search.fit(ROWS).cv_results_["mean_test_score"].tolist()

    wanted = scores()
    with Client(cluster.address), joblib.parallel_config(backend="dask", n_jobs=-1):
        assert scores() == wanted


@pytest.mark.parametrize("by_address", [False, True])
@pytest.mark.parametrize("kind", ["memory", "zarr", "persisted", "frame"])
def test_fit_predict_and_score(kind, by_address, cluster, tmp_path):
    path, values = stored(tmp_path / "rows.zarr", ROWS, 100), ROWS

    def use(rows, scheduler=None):
        model = KMedoids(3, block_size=100, scheduler=scheduler).fit(rows)
        return bits(model), np.asarray(model.predict(rows)).tolist(), model.score(rows)

    def task(scheduler=cluster.address if by_address else None):
        get_client()  # which becomes the default of the worker's process
        inputs = {
            "memory": lambda: values,
            "zarr": lambda: path,
            "persisted": lambda: (da.from_array(values, 100) * 1).persist(),
            "frame": lambda: dd.from_pandas(pd.DataFrame(values), npartitions=2),
        }
        return use(inputs[kind](), scheduler)

    assert on_every_thread(cluster, task) == [use(ROWS)] * 2
    cluster.client.run(gc.collect)  # a cycle left by compiling would keep `persisted` for others


def test_a_fit_in_a_thread_that_a_task_has_started(cluster):
    def task(rows=ROWS):
        get_client()
        with ThreadPoolExecutor() as pool:
            return pool.submit(fit_bits, rows, n_clusters=3).result()

    assert on_every_thread(cluster, task) == [fit_bits(ROWS, n_clusters=3)] * 2


def test_a_fit_in_a_task_keeps_to_one_thread(cluster):
    def task():
        from threading import get_ident

        threads = set()
        model = KMedoids(2, metric=lambda a, b: threads.add(get_ident()) or abs(len(a) - len(b)))
        model.set_params(block_size=10).fit(["a" * length for length in range(200)])
        return len(threads - {get_ident()})

    assert on_every_thread(cluster, task) == [1, 1]


def test_a_fit_in_a_task_keeps_to_its_share_of_the_memory(tmp_path):
    def task():
        KMedoids(2).fit(da.zeros((10**6, 1000), chunks=(10**6, 10), dtype="f4"))

    with DaskProcesses(tmp_path) as processes:
        processes.add_worker("--no-nanny", "--nthreads", 4, "--memory-limit", "1070MiB")
        # Of 856 MiB, the process takes 408 and each thread a quarter of the rest.
        with pytest.raises(InputError, match=r"this process may use 520\.00 MiB"):
            processes.client.submit(task).result(PATIENCE)


def test_a_worker_drives_no_more_fits_than_it_has_threads(cluster):
    def task(rows=ROWS, address=cluster.address):
        KMedoids(3, scheduler=address, verbose=True).fit(rows)

    def passes():
        lines = cluster.log.read_text()[start:].splitlines()
        return [line.partition(":")[0] for line in lines if ": done in " in line]

    start, worker = len(cluster.log.read_text()), min(cluster.client.nthreads())
    fits = [cluster.client.submit(task, workers=[worker], pure=False) for _ in range(3)]
    for fit in fits:
        fit.result(PATIENCE)
    one = list(dict.fromkeys(passes()))
    assert len(one) > 1
    assert passes() == one * 3  # one fit after the other


@pytest.mark.parametrize("passed", [False, True])
def test_an_asynchronous_client(passed, cluster):
    async def session():
        async with Client(cluster.address, asynchronous=True) as client:
            options = {"n_clusters": 3, "scheduler": client if passed else None}
            with pytest.raises(ClusterError, match=r"asyncio\.to_thread"):
                fit_bits(ROWS, **options)
            return await asyncio.to_thread(fit_bits, ROWS, **options)

    assert asyncio.run(session()) == fit_bits(ROWS, n_clusters=3)
