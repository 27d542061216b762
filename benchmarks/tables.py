"""Reading a large CSV file, beside pyarrow's own reader."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.measure import Findings

# Each reader gets a fresh process. Imports are not timed, but their memory counts. The peak is
# sampled, because the one that the kernel reports is inherited from the parent.
_TIMED = """
import json, sys, threading, time
import pandas, psutil, pyarrow.csv
import dkmed.sources.tables.csv.delimited, dkmed.sources.rows.columns.slips
from dkmed.sources.options import ReadOptions, Request
from dkmed.sources.rows import container_for, read_rows

path, scratch = sys.argv[1:]
request = Request(ReadOptions(scratch=scratch))
peak = 0

def watch():
    global peak
    while True:
        peak = max(peak, psutil.Process().memory_info().rss)
        time.sleep(0.02)

threading.Thread(target=watch, daemon=True).start()
start = time.perf_counter()
rows = {call}
print(json.dumps([time.perf_counter() - start, peak, rows]))
"""
READERS = {
    "pyarrow.csv.read_csv": "pyarrow.csv.read_csv(path).num_rows",
    "pyarrow.csv.open_csv": "sum(map(len, pyarrow.csv.open_csv(path)))",
    "dkmed": "read_rows(container_for(path, request), request).n_rows",
}


def write_csv(path: Path, megabytes: int) -> None:
    """A column of names and 16 of numbers with six decimals."""
    rng = np.random.default_rng(0)
    columns = {"name": [f"item-{i}" for i in range(50_000)]}
    columns |= {f"x{j}": rng.normal(size=50_000).round(6) for j in range(16)}
    rows = pa.BufferOutputStream()
    csv.write_csv(
        pa.table(columns), rows, csv.WriteOptions(include_header=False, quoting_style="none")
    )
    block = rows.getvalue()
    with path.open("wb") as file:
        file.write(",".join(columns).encode() + b"\n")
        while file.tell() < megabytes * 10**6:
            file.write(block)


def run(megabytes: int = 1000) -> Findings:
    results: list[dict] = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        write_csv(path, megabytes)
        for name, call in READERS.items():
            command = [sys.executable, "-c", _TIMED.format(call=call), str(path), folder]
            output = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
            seconds, peak, rows = json.loads(output)
            results.append(
                {
                    "reader": name,
                    "file MB": round(path.stat().st_size / 1e6),
                    "rows": rows,
                    "seconds": round(seconds, 2),
                    "peak MB": round(peak / 1e6),
                }
            )
    found, (peer, ours) = Findings([results]), (results[0], results[-1])
    found.at_most("Reading a 1 GB CSV / pyarrow's time", ours["seconds"] / peer["seconds"], 2)
    found.at_most("Its peak memory", ours["peak MB"], 1000, " MB")
    return found
