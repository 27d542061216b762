"""Cluster a Zarr array that is larger than the memory limit, and store a label for every row.

By default this writes 1.3 GB to a temporary folder. Set TMPDIR if yours is held in memory.
"""

import argparse
import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
import zarr

import dkmed

GROUPS, COLUMNS, CHUNK_ROWS = 10, 16, 100_000
MEMORY_LIMIT = "1GB"


def write_rows(path, count):
    """A chunk at a time. Row i belongs to group i % GROUPS."""
    random = np.random.default_rng(0)
    means = random.uniform(-10, 10, (GROUPS, COLUMNS))
    array = zarr.create_array(
        path, shape=(count, COLUMNS), chunks=(CHUNK_ROWS, COLUMNS), dtype="float32"
    )
    for start in range(0, count, CHUNK_ROWS):
        groups = np.arange(start, min(start + CHUNK_ROWS, count)) % GROUPS
        array[start : start + len(groups)] = random.normal(means[groups])
    return array


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=20_000_000, help="how many rows")
    size = parser.parse_args().size

    with tempfile.TemporaryDirectory() as folder:
        rows, result = write_rows(Path(folder, "rows.zarr"), size), Path(folder, "result.zarr")
        print(f"{rows.nbytes / 1e6:,.0f} MB of rows, and a limit of {MEMORY_LIMIT}")

        model = dkmed.KMedoids(GROUPS, memory_limit=MEMORY_LIMIT, verbose=True).fit(rows)
        model.save(result)

        labels = dkmed.load(result).labels_  # a Dask array over the stored labels
        print("Groups with a medoid:", *np.sort(model.medoid_indices_ % GROUPS))
        print("Rows in each cluster:", *da.bincount(labels, minlength=GROUPS).compute())


if __name__ == "__main__":
    main()
