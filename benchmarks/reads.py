"""What it costs to read the rows: from compressed Zarr, and from a distant server."""

import runpy
import tempfile
from pathlib import Path

import zarr

from benchmarks.measure import Findings, race
from benchmarks.scale import K, write_mixture
from dkmed import KMedoids

Server = runpy.run_path(str(Path(__file__).parents[1] / "tests/support/server.py"))["Server"]
ROWS, LATENCY = 2_000_000, 0.05
LIMITS = {"kept": None, "read three times": "1GB"}


def run() -> Findings:
    with tempfile.TemporaryDirectory() as folder, Server(folder) as near, Server(folder) as far:
        path = write_mixture(Path(folder, "rows.zarr"), ROWS)
        rows, far.latency, table = zarr.open_array(path)[:], LATENCY, []
        places = {
            "in memory, s": rows,
            "on disk, s": path,
            "over HTTP, s": f"{near.url}/rows.zarr",
            "50 ms away, s": f"{far.url}/rows.zarr",
        }
        for name, limit in LIMITS.items():
            model = KMedoids(K, memory_limit=limit)
            fits = [lambda _, x=x, m=model: m.fit(x).inertia_ for x in places.values()]
            found = race(*fits, rounds=3, seconds=15)
            assert len({cost for _, costs in found for cost in costs}) == 1
            table.append({"rows": name} | dict(zip(places, (t for t, _ in found), strict=True)))
    found = Findings([table])
    for row in table:
        _, memory, disk, http, slow = row.values()
        found.at_most(f"Compressed Zarr / in memory, {row['rows']}", disk / memory, 1.3, "×")
        found.at_most(f"50 ms of latency / none, {row['rows']}", slow / http, 1.25, "×")
    return found
