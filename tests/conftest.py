import os
import re
from pathlib import Path

import dask
import pytest
from hypothesis import HealthCheck, settings
from support.processes import PATIENCE, DaskProcesses

from dkmed.storage import ranges

settings.register_profile(
    "dkmed",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("dkmed")

# Dask's watch on itself takes a sixth of a core for each idle cluster, and no test looks at it.
os.environ |= {
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "2s",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}
dask.config.refresh()


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data sets, which is not part of the project."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("DKMED_DATA", beside))
    if not folder.is_dir():
        pytest.skip("needs the real data sets: set DKMED_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def two_workers(tmp_path_factory):
    with DaskProcesses(tmp_path_factory.mktemp("cluster")) as processes:
        processes.add_worker("--nworkers", 2, "--memory-limit", "2GiB")
        yield processes


@pytest.fixture
def cluster(two_workers):
    two_workers.wait_for_workers(2)
    with dask.config.set({"dkmed.wait": PATIENCE}):
        yield two_workers
    for pattern in ("slow*", "kill*"):
        for order in two_workers.folder.glob(pattern):
            order.unlink()


@pytest.fixture
def fetched(monkeypatch):
    """The paths of the Zarr chunks that this process reads, once for each read."""
    paths, read = [], ranges.read_local

    def counted(path, start, end):
        if re.search(r"/c(/\d+)+$", Path(path).as_posix()):
            paths.append(Path(path))
        return read(path, start, end)

    monkeypatch.setattr(ranges, "read_local", counted)
    return paths
