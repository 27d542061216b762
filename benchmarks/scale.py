"""Data larger than memory, and a plan for far more. It needs Linux, and 9 GB of temporary files."""

import json
import multiprocessing
import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import zarr

from benchmarks.measure import Findings
from dkmed import KMedoids
from dkmed.pipeline.inputs.dataset import open_dataset
from dkmed.pipeline.plan import make_plan
from dkmed.runtime.executor import Graph, Threads
from dkmed.runtime.progress import Progress

K, COLUMNS, CHUNK_ROWS = 100, 64, 2**14
PLANNED_ROWS, PLANNED_THREADS = 10**10, 100


def write_mixture(
    path: Path, n_rows: int, columns: int = COLUMNS, chunk_rows: int = CHUNK_ROWS
) -> Path:
    """200 overlapping Gaussians, written a chunk at a time."""
    rng = np.random.default_rng(0)
    centres = rng.standard_normal((200, columns), np.float32)
    array = zarr.create_array(
        path, shape=(n_rows, columns), chunks=(chunk_rows, columns), dtype="f4"
    )
    for lo in range(0, n_rows, chunk_rows):
        size = min(chunk_rows, n_rows - lo)
        noise = rng.standard_normal((size, columns), np.float32)
        array[lo : lo + size] = centres[rng.integers(200, size=size)] + noise
    return path


def peak_bytes(pid: int) -> int:
    """The kernel's own high-water mark, so that no peak falls between two samples."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return 1024 * int(found[1]) if found else 0


def watch(command: list[str]) -> tuple[int, int]:
    """Run it. Gives the bytes that it and its children held at their peaks, and that they read."""
    peaks: dict[int, int] = {}
    read: dict[int, int] = {}
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error, OSError):
                for member in (process, *process.children(recursive=True)):
                    peaks[member.pid] = max(peaks.get(member.pid, 0), peak_bytes(member.pid))
                    read[member.pid] = member.io_counters().read_chars
            time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return sum(peaks.values()), sum(read.values())


def fit_by_command(
    data: Path,
    k: int = K,
    limit: str = "1GB",
    metric: str = "euclidean",
    flags: Sequence[str] = (),
) -> dict:
    command = [sys.executable, "-m", "dkmed", "fit", str(data), "-k", str(k), "--quiet", "--json"]
    command += ["--threads", "2", "--memory-limit", limit, "--metric", metric]
    command += ["--out", f"{data}.out.zarr", "--overwrite", *flags]
    planned = json.loads(subprocess.check_output([*command, "--dry-run"]))
    start, before = time.perf_counter(), os.times()
    peak, read = watch(command)
    seconds, array = time.perf_counter() - start, zarr.open_array(data, mode="r")
    return {
        "case": f"{array.nbytes / 1e9:.2g} GB, d={array.shape[1]}, k={k}, limit {limit}",
        "rows": array.shape[0],
        "seconds": round(seconds, 1),
        "CPU seconds": round(sum(os.times()[2:4]) - sum(before[2:4]), 1),
        "peak MB": round(peak / 1e6),
        "predicted MB": round(planned["peak_bytes"] / 1e6),
        "reads": round(read / array.nbytes_stored(), 1),  # imports included
    }


class Idle(NamedTuple):
    """A pass with nothing to compute."""

    def combine(self, *_: Any) -> None:
        return None


class Rehearsal(Threads):
    """Pickles each graph, as a cluster would, and runs none of it."""

    tasks = 0

    def count_threads(self) -> int:
        return PLANNED_THREADS

    def compute(
        self, graph: Graph, keys: list[Any], watched: set[Any], on_done: Callable[[Any], None]
    ) -> list[Any]:
        pickle.dumps({key: task for key, task in graph.items() if not key[0].startswith("job")})
        self.tasks += len(graph)
        return [[None]] * len(keys)


def plan_only(path: Path) -> dict:
    zarr.create_array(path, shape=(PLANNED_ROWS, COLUMNS), chunks=(CHUNK_ROWS, COLUMNS), dtype="f4")
    start = time.perf_counter()
    options = KMedoids(K)._options()
    dataset, executor = open_dataset(path, options), Rehearsal(options)
    plan = make_plan(dataset, options)
    dataset.runner(executor, Progress(False), plan.block_rows, plan.cutting.task_rows).run(
        "", Idle()
    )
    return {
        "case": f"plan and graphs of one pass ({executor.tasks:,} tasks), not run",
        "rows": PLANNED_ROWS,
        "seconds": round(time.perf_counter() - start, 1),
        "peak MB": round(peak_bytes(psutil.Process().pid) / 1e6),
    }


def run() -> Findings:
    n_rows = round(8e9 / (4 * COLUMNS))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        warm_up = write_mixture(folder / "warm-up.zarr", 100_000)
        fit_by_command(warm_up)  # so that no timed run compiles
        tenth = fit_by_command(write_mixture(folder / "tenth.zarr", n_rows // 10))
        wide = fit_by_command(
            write_mixture(folder / "wide.zarr", 4 * 10**6, 128, 20_000), 10, "700MB"
        )
        shutil.rmtree(folder / "wide.zarr")
        whole = fit_by_command(write_mixture(folder / "whole.zarr", n_rows))
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            planned = fresh.submit(plan_only, folder / "planned.zarr").result()
    found = Findings([[tenth, whole, wide, planned]])
    found.at_most("Peak memory on 8 GB", whole["peak MB"], 1000, " MB")
    found.at_most("Time at ten times the rows", whole["seconds"] / tenth["seconds"], 11, "×")
    found.at_most("Memory at ten times the rows", whole["peak MB"] / tenth["peak MB"], 1.2, "×")
    found.at_most("Reads of the data, labels included", whole["reads"], 3.3)
    ratios = [row["predicted MB"] / row["peak MB"] for row in (whole, wide)]
    found.at_least("Predicted / measured memory, 8 GB and 2 GB: least", min(ratios), 1, "×")
    found.at_most("The same, most", max(ratios), 1.2, "×")
    found.at_most("Planning 10 billion rows: time", planned["seconds"], 60, " s")
    found.at_most("Planning 10 billion rows: memory", planned["peak MB"], 2000, " MB")
    return found
