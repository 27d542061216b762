"""Let a second process compile the kernels that a fit needs later. Numba uses only one core."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from dkmed.runtime.executor import Executor
from dkmed.simd import cache

_PROCESS_BYTES = 400 << 20


@contextmanager
def compiling_ahead(executor: Executor, dtype: np.dtype, kept_bytes: int) -> Iterator[None]:
    """It starts only when some kernel is not in the cache, and ends with the fit."""
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if started or executor.own_threads < 2 or getattr(sys, "frozen", False):
            return
        if executor.own_spare_bytes() - kept_bytes < _PROCESS_BYTES:
            return
        command = [sys.executable, "-P", "-m", "dkmed.algorithms.refine.rehearsal", dtype.name]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        nowhere = subprocess.DEVNULL
        with suppress(OSError):
            started.append(
                subprocess.Popen(
                    command, stdin=nowhere, stdout=nowhere, stderr=nowhere, env=environment
                )
            )

    cache.on_miss.append(start)
    try:
        yield
    finally:
        cache.on_miss.remove(start)
        for process in started:
            process.kill()
            process.wait()
