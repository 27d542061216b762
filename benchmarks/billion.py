"""A billion rows that are made as they are needed, on two workers. It runs only by name."""

import os

import dask.array
import numpy as np

from benchmarks.measure import Findings
from benchmarks.scale import K, peak_bytes
from benchmarks.workers import on_workers, two_workers

ROWS, COLUMNS, CHUNK_ROWS = 10**9, 4, 500_000


def _chunk(block_id):
    """Of 200 overlapping Gaussians."""
    means = np.random.default_rng(0).standard_normal((200, COLUMNS), np.float32)
    random = np.random.default_rng(block_id)
    noise = random.standard_normal((CHUNK_ROWS, COLUMNS), np.float32)
    return means[random.integers(200, size=CHUNK_ROWS)] + noise


def _lazy(n_rows):
    chunks = (CHUNK_ROWS,) * (n_rows // CHUNK_ROWS), (COLUMNS,)
    return dask.array.map_blocks(_chunk, chunks=chunks, meta=np.empty((0, 0), np.float32))


def run() -> Findings:
    with two_workers(memory_limit="1GB") as client:
        on_workers(client, "", _lazy(2 * CHUNK_ROWS))  # compiles
        case = f"a billion × {COLUMNS}, k={K}"
        line, _ = on_workers(client, case, _lazy(ROWS), memory_limit="1GB")
        workers = max(map(peak_bytes, client.run(os.getpid).values()))
    peaks = {"the calling process": peak_bytes(os.getpid()), "a worker": workers}
    found = Findings([[line | {f"peak MB, {who}": size // 10**6 for who, size in peaks.items()}]])
    found.at_most("The largest process", max(peaks.values()) / 1e6, 1000, " MB")
    return found
