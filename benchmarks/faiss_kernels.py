"""FAISS on its fastest BLAS kernels. On a new CPU, its own OpenBLAS takes slow ones."""

import os
import subprocess
import sys
from functools import cache
from unittest.mock import patch

from threadpoolctl import threadpool_info

from benchmarks.measure import THREADS
from dkmed.simd.jit import cpu_features

_NEEDS = {"Haswell": "+avx2", "SkylakeX": "+avx512f"}
_TRIAL = f"""
import timeit, faiss, numpy as np
faiss.omp_set_num_threads({THREADS})
rows = np.random.default_rng(0).random((20_000, 384), np.float32)
print(min(timeit.repeat(lambda: faiss.knn(rows, rows[:1000], 1), number=1, repeat=5)))
"""


@cache
def fastest_faiss():
    """OpenBLAS reads the variable as it loads, so NumPy's own keeps its choice."""
    plain = {name: value for name, value in os.environ.items() if name != "OPENBLAS_CORETYPE"}
    ways = [
        {},
        *({"OPENBLAS_CORETYPE": n} for n, needs in _NEEDS.items() if needs in cpu_features()),
    ]
    command = [sys.executable, "-c", _TRIAL]
    best = min(ways, key=lambda way: float(subprocess.check_output(command, env=plain | way)))
    with patch.dict(os.environ, plain | best, clear=True):
        import faiss
    faiss.omp_set_num_threads(THREADS)
    pools = [pool for pool in threadpool_info() if "faiss" in pool["filepath"]]
    print("FAISS runs on", *(pool["architecture"] for pool in pools if "architecture" in pool))
    return faiss
