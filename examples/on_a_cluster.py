"""Submit a fit to a Dask cluster, and see that threads give the same answer.

This starts two worker processes on this machine. For a real cluster, give `Client` its scheduler's
address, and use paths or URLs that every worker can reach.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import zarr
from distributed import Client, LocalCluster

from dkmed import KMedoids


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1_000_000, help="how many rows")
    rows = np.random.default_rng(0).standard_normal((parser.parse_args().size, 8), np.float32)

    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        data, result = Path(folder, "rows.zarr"), Path(folder, "result.zarr")
        zarr.create_array(data, data=rows, chunks=(50_000, 8))

        # With a lasting checkpoint folder, running again would resume an interrupted fit.
        model = KMedoids(5, scheduler=client, checkpoint=Path(folder, "checkpoint")).fit(data)
        model.save(result)  # the workers write the labels
        labels = zarr.open_group(result, mode="r")["labels"][:]
        print(f"On {len(client.nthreads())} workers:", *model.medoid_indices_, model.inertia_)

    local = KMedoids(5).fit(rows)
    print("On threads:", *local.medoid_indices_, local.inertia_)
    print(f"Labels that agree: {(labels == local.labels_).sum():,} of {len(rows):,}")


if __name__ == "__main__":  # each worker process imports this file
    main()
