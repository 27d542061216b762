"""Blocks of distances that go out as tasks change no bit, and no count of work."""

from collections import Counter
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from dask.utils import key_split
from distributed import get_task_stream
from scipy.spatial.distance import cdist
from support.cases import blobs, fit_bits
from support.processes import until

import dkmed
from dkmed.algorithms import sending
from dkmed.runtime.cluster import Cluster
from dkmed.runtime.fan_out import FanOut
from dkmed.runtime.graphs import Graphs

RANDOM = np.random.default_rng(0)
ROWS = blobs(1500, 6)
NO_ROUTE = np.where(RANDOM.random((900, 200)) < 0.5, np.inf, RANDOM.random((900, 200)))
TABLE = pd.DataFrame({"x": ROWS[:, 0], "y": ROWS[:, 1], "sign": np.where(ROWS[:, 2] > 0, "+", "-")})
CASES = {
    "a summary": (blobs(40_000, 6), {"n_clusters": 40}),
    "pricing": (blobs(6000, 2), {"n_clusters": 40, "certify": True, "effort": 0.1}),
    "squares": (ROWS, {"objective": "means", "standardize": True}),
    "sites": (ROWS, {"sites": ROWS[::3] + 0.5, "fixed": [4]}),
    "ties": (ROWS.round()[:, :2], {}),
    "gower": (TABLE, {"metric": "gower"}),
    "sparse": (scipy.sparse.random(900, 300, 0.05, "csr", rng=0), {"metric": "cosine"}),
    "bits": (RANDOM.random((900, 100)) < 0.3, {"metric": "jaccard"}),
    "series": ([RANDOM.random(n) for n in RANDOM.integers(5, 15, 400)], {"metric": "dtw"}),
    "texts": ([f"{n * n:o}" for n in range(900)], {"metric": "levenshtein"}),
    "precomputed": (cdist(ROWS[:600], ROWS[:600]), {"metric": "precomputed"}),
    "no route": (NO_ROUTE, {"metric": "costs"}),
    "coverage": (blobs(6000, 2), {"n_clusters": 40, "objective": "coverage", "max_distance": 0.4}),
    "a cap": (TABLE, {"metric": "gower", "max_distance": 0.1, "opening_cost": 2.0}),
}
LIMITS = {"_LEAST_SENT": 2**17, "_LEAST_TASK": 2**14, "_COLUMNS_A_BYTE": 0}


@pytest.fixture
def sent(monkeypatch):
    """Counts, by its function, what the driver and this process's tasks send."""
    counts = Counter()
    for helpers in (Graphs, FanOut):

        def counted(self, function, shared, pieces, share=helpers.share):
            counts[type(self), shared[0].__name__] += len(pieces)
            return share(self, function, shared, pieces)

        monkeypatch.setattr(helpers, "share", counted)
    return counts


@contextmanager
def sending_small_blocks(client=None):
    def set_limits(limits):
        vars(__import__("dkmed.algorithms.sending").algorithms.sending).update(limits)

    usual = {name: getattr(sending, name) for name in LIMITS}
    try:
        set_limits(LIMITS)
        if client:
            client.run(set_limits, LIMITS)
        yield
    finally:
        set_limits(usual)
        if client:
            client.run(set_limits, usual)


@pytest.mark.parametrize("name", CASES)
def test_many_threads_give_the_bits_of_one(name, sent):
    data, options = CASES[name]
    options = {"n_clusters": 12} | options
    wanted = fit_bits(data, **options, n_jobs=1)
    with sending_small_blocks():
        assert not sent
        assert fit_bits(data, **options, n_jobs=16) == wanted
    assert sent


@pytest.mark.parametrize("name", ["a summary", "pricing", "series", "no route"])
def test_workers_give_the_bits_of_one_thread(name, sent, cluster):
    data, options = CASES[name]
    options = {"n_clusters": 12} | options
    wanted = fit_bits(data, **options, n_jobs=1)
    with sending_small_blocks():
        assert fit_bits(data, **options, n_jobs=2, scheduler=cluster.client) == wanted
    assert sent
    if name == "pricing":
        assert any("earn" in function for _, function in sent)


def test_a_small_fit_sends_nothing(sent, cluster):
    fit_bits(blobs(40_000, 6), n_clusters=40, scheduler=cluster.client)
    assert not sent


def test_a_function_that_remembers_is_not_sent(sent):
    with sending_small_blocks():
        fit_bits(ROWS[:600], n_clusters=5, metric=dkmed.pairwise(cdist), n_jobs=16)
    assert not sent


def test_the_tasks_of_a_pass_with_few_blocks_send_in_turn(cluster, monkeypatch):
    options = {"n_clusters": 100, "block_size": 3000, "refine": False}
    wanted = fit_bits(blobs(6000), **options, n_jobs=1)
    monkeypatch.setattr(Cluster, "expected_threads", lambda _: 32)
    monkeypatch.setattr(Cluster, "count_helpers", lambda _: 0)  # the driver's own stay with it
    with sending_small_blocks(cluster.client), get_task_stream(cluster.client) as stream:
        assert fit_bits(blobs(6000), **options, scheduler=cluster.client) == wanted
    assert sum(key_split(task["key"]) == "distances" for task in stream.data) >= 2 * 32
    until(lambda: not cluster.leftovers())
