import dask
import pytest
from pipeline.processes import PATIENCE, DaskProcesses
from zarr.storage import LocalStore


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
    paths, get = [], LocalStore.get

    async def counted(self, key, *arguments, **options):
        if key.startswith("c/"):
            paths.append(self.root / key)
        return await get(self, key, *arguments, **options)

    monkeypatch.setattr(LocalStore, "get", counted)
    return paths
