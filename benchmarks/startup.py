"""How long the command takes to start, with and without compiled kernels."""

import os
import subprocess
import sys
import tempfile

import numpy as np

from benchmarks import data
from benchmarks.measure import Findings, race, timed


def run() -> Findings:
    found = Findings()
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/rows.npy", data.mixture(1000))
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}

        def command(*words):
            subprocess.run(
                [sys.executable, "-m", "dkmed", *words],
                env=environment,
                check=True,
                capture_output=True,
            )

        fit = (
            "fit",
            f"{folder}/rows.npy",
            "-k",
            "10",
            "--out",
            f"{folder}/out.zarr",
            "--overwrite",
        )
        cold, _ = timed(lambda: command(*fit))
        (usage, _), (warm, _) = race(lambda _: command("--help"), lambda _: command(*fit))
    found.at_most("`dkmed --help`", usage, 0.3, " s")
    found.at_most("`dkmed fit`, 1,000 rows, kernels cached", warm, 3, " s")
    found.at_most("The same with an empty cache, compiling", cold, 30, " s")
    return found
