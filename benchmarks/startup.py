"""How long the command takes to start, with and without compiled kernels."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import data
from benchmarks.measure import Findings, race


def _command(words, cache, place):
    subprocess.run(
        [sys.executable, "-m", "dkmed", *words],
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache)},
        cwd=place,
        check=True,
        capture_output=True,
    )


def _measure(name, words, folder):
    ((cold, _),) = race(
        lambda turn: _command(words, folder / f"{name} {turn}", folder), rounds=2, seconds=60
    )
    ((warm, _),) = race(lambda _: _command(words, folder / f"{name} 0", folder))
    return {
        "command": name,
        "seconds": warm,
        "with an empty cache": cold,
    }


def run() -> Findings:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(rows := folder / "rows.npy", data.mixture(1000))
        table = [
            _measure("fit, 1,000 rows", ("fit", rows, "-k", "10"), folder),
            _measure("demo", ("demo",), folder),
        ]
        ((usage, _),) = race(lambda _: _command(["--help"], folder, folder))
    found = Findings([[*table, {"command": "--help", "seconds": usage}]])
    found.at_most("`dkmed --help`", usage, 0.3, " s")
    found.at_most("`dkmed fit`, 1,000 rows, kernels cached", table[0]["seconds"], 3, " s")
    return found
