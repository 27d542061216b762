"""Run the named suites, or all. Their tables go to docs/benchmarks.md; targets are only printed."""

import platform
import re
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks import data
from benchmarks.measure import THREADS
from dkmed import KMedoids

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
SUITES = (
    "samples", "skew", "full_sets", "kmeans", "large_k", "series", "strings", "fingerprints",
    "sparse_text", "functions", "planning", "location", "sizes", "optima", "bounds", "methods",
    "sweep", "kernels", "startup", "reads", "scale", "workers", "tables", "alarms",
)  # fmt: skip
TABLE = r"(?m)^\|.*(?:\n\|.*)*"
ONLY_BY_NAME = ("billion",)
NEED_NO_DATA = ("billion", "skew", "startup", "reads", "scale", "workers", "tables")
PACKAGES = (
    "kmedoids",
    "k-means-constrained",
    "onebatch",
    "faiss-cpu",
    "simsimd",
    "bblean",
    "scikit-learn",
    "dask-ml",
    "dtaidistance",
    "rapidfuzz",
    "spopt",
    "highspy",
    "numpy",
    "numba",
    "dask",
    "zarr",
    "pyarrow",
)


def _cell(value) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 3) + 0.0:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _markdown(rows: list[dict]) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row))
    cells = (names, *([_cell(row.get(name, "")) for name in names] for row in rows))
    head, *lines = (f"| {' | '.join(line)} |" for line in cells)
    return "\n".join([head, "|---" * len(names) + "|", *lines])


def _publish(name: str, texts: list[str], old: str = TABLE) -> None:
    """The captions between a suite's tables stay."""
    print(f"\n{name}", *texts, sep="\n\n", flush=True)
    page, new = PAGE.read_text(), iter(texts)
    block = re.search(rf"(?s)<!-- {name} -->\n(.*?)<!-- end -->", page)
    assert block and len(re.findall(old, block[1])) == len(texts), f"{PAGE} has no place for {name}"
    inner = re.sub(old, lambda _: next(new), block[1])
    PAGE.write_text(page[: block.start(1)] + inner + page[block.end(1) :])


def _machine() -> str:
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    return (
        f"{cpu[1] if cpu else platform.machine()}, {psutil.cpu_count()} virtual cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; "
        f"BLAS on {blas.get('architecture')} kernels.\n"
        f"Python {platform.python_version()}, "
        + ", ".join(f"{p} {version(p)}" for p in PACKAGES)
        + "."
    )


def main(names: list[str]) -> None:
    if unknown := set(names) - {*SUITES, *ONLY_BY_NAME}:
        known = ", ".join(SUITES + ONLY_BY_NAME)
        sys.exit(f"No suite is called {', '.join(unknown)}: choose from {known}.")
    for dtype in (np.float32, np.float64):  # compile now, so that no timed fit does
        KMedoids(10).fit(data.mixture(50_000).astype(dtype))
    _publish("machine", [_machine()], r"(?s).+(?=\n)")
    for name in names or SUITES:
        if name not in NEED_NO_DATA and not data.FOLDER.is_dir():
            print(f"Skipped {name}: set DKMED_DATA to the folder of data sets.")
            continue
        suite = import_module(f"benchmarks.{name}")
        with threadpool_limits(THREADS):
            found = suite.run()
        _publish(name, list(map(_markdown, found.tables)))
        print(f"\n{_markdown(found.targets)}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
