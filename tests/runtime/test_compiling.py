"""A second process compiles a fit's later kernels, but only where that is of use and allowed."""

import subprocess

import numpy as np
import psutil
import pytest

from dkmed import KMedoids
from dkmed.algorithms.paper import mettu_plaxton
from dkmed.algorithms.refine import dual, pairs, swaps
from dkmed.algorithms.refine.rehearsal import rehearse
from dkmed.runtime import compiling
from dkmed.runtime.executor import Threads
from dkmed.simd import cache


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_rehearsal_needs_the_very_kernels_that_a_fit_does(dtype):
    kernels = swaps._descend, pairs._collect, dual._steps, dual._fill_core, mettu_plaxton._order
    rows = np.random.default_rng(0).random((300, 2)).astype(dtype)
    for refine in (True, False):
        KMedoids(5, refine=refine).fit(rows)
    before = [set(kernel.signatures) for kernel in kernels]
    rehearse(np.dtype(dtype))
    assert all(before) and [set(kernel.signatures) for kernel in kernels] == before


@pytest.mark.parametrize(
    ("options", "misses", "count"),
    [({}, 2, 1), ({}, 0, 0), ({"n_jobs": 1}, 1, 0), ({"memory_limit": "600MB"}, 1, 0)],
)
def test_it_starts_on_a_miss_and_ends_with_the_fit(options, misses, count, monkeypatch):
    started, popen = [], subprocess.Popen

    def noted(*arguments, **more):
        started.append(popen(*arguments, **more))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", noted)
    executor = Threads(KMedoids(**{"n_jobs": 2} | options)._options())
    executor.reserve(0, 1000)
    with compiling.compiling_ahead(executor, np.dtype("f4"), 0):
        for _ in range(misses):
            for notify in cache.on_miss:
                notify()
    executor.close()
    assert len(started) == count and not cache.on_miss
    assert not any(psutil.pid_exists(process.pid) for process in started)
