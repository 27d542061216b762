"""Sharing the driver's work among threads changes no bit."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dkmed import KMedoids
from dkmed.algorithms import sharing


@pytest.mark.parametrize("certify", [False, True])
@pytest.mark.parametrize("k", [1, 7])
def test_the_smallest_pieces_give_the_same_result(k, certify, monkeypatch):
    rows = np.random.default_rng(0).normal(size=(4001, 5)).astype(np.float32)
    results = []
    for least in (1, 2**62):
        monkeypatch.setattr(sharing, "_LEAST_FEATURES", least)
        model = KMedoids(k, certify=certify, n_jobs=2).fit(rows)
        results.append((model.medoid_indices_.tolist(), model.inertia_, model.lower_bound_))
    assert results[0] == results[1]


def test_a_shared_task_keeps_its_own_work():
    """With one thread in the pool, handing it on would wait for ever."""

    def threads_of_two(_):
        return sharing.spread(lambda _: threading.get_ident(), range(2))

    with ThreadPoolExecutor(1) as pool, sharing.sharing(pool):
        found = sharing.spread(threads_of_two, range(2))
        helper = pool.submit(threading.get_ident).result()
    assert found == [[helper] * 2] * 2
    assert threads_of_two(None) == [threading.get_ident()] * 2
