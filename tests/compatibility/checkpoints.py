"""Writes the archive of the current format. Run: python tests/compatibility/checkpoints.py

Once a format is released its archive is never made again: raise the format instead.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from dkmed import KMedoids
from dkmed.runtime.checkpoint import FORMAT


def archive(number):
    return Path(__file__).with_name(f"checkpoint-{number}.zip")


def fits(checkpoint):
    """Between them they store every kind of pass that a fit has."""
    i = np.arange(31_000)  # no random numbers, whose streams NumPy may change
    rows = np.stack([i * i % 101, i * 7 % 53], axis=1).astype(np.float32)
    small = {"n_clusters": 2, "block_size": 50, "checkpoint": checkpoint}
    models = [
        KMedoids(2, checkpoint=checkpoint).fit(rows),
        KMedoids(**small, merge="full", standardize=True).fit(rows[:100]),
        KMedoids(**small, algorithm="guha").fit(rows[:100]),
        KMedoids(**small).fit(rows[:100], candidates=range(9)),
    ]
    return [(m.medoid_indices_.tolist(), m.inertia_, m.lower_bound_) for m in models]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        fits(folder)
        shutil.make_archive(str(archive(FORMAT).with_suffix("")), "zip", folder)
