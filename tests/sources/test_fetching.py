"""What a remote input costs, counted at the server, and what a failing server leads to."""

import gc
import itertools
import pickle
import shutil
import zipfile

import anndata
import dask
import h5py
import numpy as np
import pandas as pd
import pytest
import s3fs
import scipy.sparse
import zarr
from moto.server import ThreadedMotoServer
from numpy.testing import assert_array_equal
from support.inside import streaming
from support.reading import rows_of
from support.server import Server

from dkmed import KMedoids
from dkmed.errors import InputError, MissingPathError, StorageError
from dkmed.results.tables.labels import write_table
from dkmed.sources.arrays import chunked, flat
from dkmed.sources.tables import parquet
from dkmed.sources.view import dense
from dkmed.storage import LocalCopy, retries
from dkmed.storage import web as web_ranges

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X = np.random.default_rng(0).normal(size=(24_000, 8))
N = len(X)
ZARRS = ["v3.zarr", "v2.zarr", "shards.zarr", "group.zarr/deep/x"]
ZIPS = ["stored.zip", "deflated.zip", "shards.zip", "deflated-shards.zip"]
HDF5S = ["plain.h5", "gzip.h5/x", "sparse.h5ad"]
ARRAYS = ["c.npy", "f.npy", "npys", "npys/*.npy", *ZARRS, *ZIPS, *HDF5S]
TABLES = ["x.csv", "x.csv.gz", "x.parquet", "parquets"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    np.save(folder / "c.npy", X)
    np.save(folder / "f.npy", np.asfortranarray(X))
    zarr.create_array(folder / "v3.zarr", data=X, chunks=(1700, 8))
    zarr.create_array(folder / "v2.zarr", data=X, chunks=(3500, 4), zarr_format=2)
    zarr.create_array(folder / "shards.zarr", data=X, chunks=(500, 4), shards=(9000, 8))
    zarr.open_group(folder / "group.zarr").create_array("deep/x", data=X, chunks=(5000, 8))
    for name in ZIPS:
        store = folder / ("shards.zarr" if "shards" in name else "v3.zarr")
        method = zipfile.ZIP_DEFLATED if "deflated" in name else zipfile.ZIP_STORED
        with zipfile.ZipFile(folder / name, "w", method) as archive:
            for file in sorted(store.rglob("*")):
                archive.write(file, file.relative_to(store))
    with h5py.File(folder / "plain.h5", "w") as plain, h5py.File(folder / "gzip.h5", "w") as packed:
        plain["x"] = X
        packed.create_dataset("x", data=X, chunks=(900, 4), compression="gzip", shuffle=True)
    anndata.AnnData(scipy.sparse.csr_matrix(X)).write_h5ad(folder / "sparse.h5ad")
    frame = pd.DataFrame(X, columns=list("abcdefgh"))
    frame.to_csv(folder / "x.csv", index=False)
    frame.to_csv(
        folder / "x.csv.gz", index=False, compression={"method": "gzip", "compresslevel": 1}
    )
    frame.to_parquet(folder / "x.parquet", row_group_size=5000)
    for name in ("npys", "parquets"):
        (folder / name).mkdir()
    for i, lo in enumerate(range(0, N, 2000)):
        np.save(folder / f"npys/{i}.npy", X[lo : lo + 2000])
        frame[lo : lo + 2000].to_parquet(folder / f"parquets/{i}.parquet", index=False)
    return folder


@pytest.fixture(scope="module")
def servers(folder):
    moto = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    port = moto.get_host_and_port()[1]
    options = {
        "key": "dummy",
        "secret": "dummy-secret",
        "client_kwargs": {"region_name": "eu-west-1"},
    }
    bucket = s3fs.S3FileSystem(**options, endpoint_url=f"http://127.0.0.1:{port}")
    bucket.mkdir("counted")
    bucket.put(f"{folder}/", "counted", recursive=True)
    with Server(folder) as http, Server(before=port) as s3:
        http.root, http.options = http.url, None
        s3.root, s3.options = "s3://counted", {**options, "endpoint_url": s3.url}
        yield {"http": http, "s3": s3}
    moto.stop()


@pytest.fixture(params=["http", "s3"])
def server(request, servers, monkeypatch):
    # As small beside these files as the real ones are beside large files.
    monkeypatch.setattr(retries, "PAUSES", (0, 0, 0))
    monkeypatch.setattr(LocalCopy, "page_bytes", 1 << 15)
    servers[request.param].reset()
    return servers[request.param]


@pytest.fixture
def http(servers, monkeypatch):
    monkeypatch.setattr(retries, "PAUSES", (0, 0, 0))
    servers["http"].reset()
    return servers["http"]


def opened(server, name, **options):
    return dense(rows_of(f"{server.root}/{name}", storage_options=server.options, **options))


def size_of(folder, name):
    path = folder / name.split("/")[0]
    return sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file())


def read_as_tasks(source, server, n_tasks=4, step=700):
    cuts = [source.chunk_around(N * i // n_tasks)[0] for i in range(n_tasks)]
    blocks = []
    for lo, hi in itertools.pairwise([*cuts, N]):
        sent, before = (
            pickle.dumps(dask.get(source.graph("k", lo, hi), "k")),
            server.requests.total(),
        )
        reader = pickle.loads(sent).reader(lo, hi)
        assert server.requests.total() == before
        blocks += [reader.read(at, min(at + step, hi)) for at in range(lo, hi, step)]
    return np.concatenate(blocks)


@pytest.mark.parametrize("name", ARRAYS)
def test_an_array_is_fetched_once(name, server, folder):
    source = opened(server, name)
    opening = server.requests.total()
    assert_array_equal(read_as_tasks(source, server), X)
    assert server.sent.total() <= 1.1 * size_of(folder, name)
    assert server.requests.total() - opening <= 36  # for 37 reads


@pytest.mark.parametrize("name", [*ARRAYS, *TABLES])
def test_a_fit_fetches_its_input_once_for_each_read(name, http, folder):
    with streaming():
        KMedoids(2, block_size=1100, refine=False).fit(f"{http.root}/{name}")
    reads = 1 if name in TABLES else 3  # a small table is kept as it arrives
    assert http.sent.total() <= 1.1 * reads * size_of(folder, name)


@pytest.mark.parametrize("name", [name for name in ARRAYS if "*" not in name])
def test_small_windows_and_skipped_rows(name, http, folder, monkeypatch):
    for module, constant in (
        (flat, "AHEAD_BYTES"),
        (flat, "_BY_COLUMN_BYTES"),
        (chunked, "AHEAD_BYTES"),
    ):
        monkeypatch.setattr(module, constant, 300_000)
    monkeypatch.setattr(flat, "_BAND_BYTES", 70_000)
    reader = opened(http, name).reader(0, N)
    with_gaps = [(lo, lo + 100) for lo in range(2500, 16_000, 2100)]
    for lo, hi in [(0, 10), (10, 10), (10, 2500), *with_gaps, (23_000, N)]:
        assert_array_equal(reader.read(lo, hi), X[lo:hi])
    assert http.sent.total() <= 1.05 * size_of(folder, name)
    assert_array_equal(reader.read(5, 9), X[5:9])


@pytest.mark.parametrize(
    "name", ["c.npy", "f.npy", "v3.zarr", "shards.zarr", "stored.zip", "gzip.h5"]
)
def test_a_reader_fetches_only_the_chunks_that_it_touches(name, http):
    source = opened(http, name)
    http.clear_counts()
    lo, hi = source.chunk_around(10_000)[0], source.chunk_around(11_000)[1]
    assert_array_equal(source.reader(lo, hi).read(lo, hi), X[lo:hi])
    assert http.sent.total() <= 1.02 * X[lo:hi].nbytes


@pytest.mark.parametrize(("name", "least"), [("v3.zarr", 10), ("f.npy", 6), ("npys", 10)])
def test_requests_run_side_by_side(name, least, http):
    source = opened(http, name)
    http.reset()
    http.latency = 0.2
    source.reader(1, N).read(1, 2)
    assert http.most_at_once >= least


@pytest.mark.parametrize(("name", "requests"), [("c.npy", 1), ("v3.zarr", 5), ("stored.zip", 4)])
def test_opening_asks_little(name, requests, http):
    opened(http, name)
    assert http.requests.total() <= requests


@pytest.mark.parametrize("name", TABLES)
def test_a_table_is_fetched_once_for_a_whole_job(name, server, folder, tmp_path):
    source = opened(server, name, scratch=str(tmp_path))
    assert_array_equal(source.take(), X)
    assert source.records([N - 1, 0])["a"] == [X[-1, 0], X[0, 0]]
    write_table(tmp_path / "out.parquet", source, [(np.zeros(N), np.ones(N))], overwrite=False)
    assert server.sent.total() <= 1.1 * size_of(folder, name)
    del source
    gc.collect()
    assert [path.name for path in tmp_path.iterdir()] == ["out.parquet"]


@pytest.mark.parametrize("name", [*ARRAYS, "x.csv.gz", "x.parquet", "parquets"])
def test_a_busy_server(name, http, folder):
    def fail_next_requests():
        for path in [folder / name.split("/")[0], *(folder / name.split("/")[0]).rglob("*")]:
            http.fail(f"^{path.relative_to(folder).as_posix()}$", 503, times=3)

    fail_next_requests()
    source = opened(http, name)
    http.reset()
    fail_next_requests()
    assert_array_equal(source.reader(0, N).read(0, N), X)


@pytest.mark.parametrize("name", ["c.npy", "npys", "v3.zarr", "stored.zip", "gzip.h5/x", *TABLES])
@pytest.mark.parametrize(("status", "words"), [(503, "503"), (403, "denied")])
def test_a_refusal_is_not_called_a_missing_file(name, status, words, http):
    http.fail("", status)
    with pytest.raises(StorageError, match=words):
        opened(http, name)


@pytest.mark.parametrize("name", ["c.npy", *ZARRS, "stored.zip", "shards.zip", *HDF5S])
@pytest.mark.parametrize(("status", "error"), [(404, MissingPathError), (403, StorageError)])
def test_a_worker_without_the_input_reads_no_zeros(name, status, error, http):
    source = opened(http, name)
    http.fail("", status)
    reader = source.reader(0, N)
    with pytest.raises(error, match=name.split("/")[0]):
        reader.read(0, N)
    http.reset()
    assert_array_equal(reader.read(0, N), X)


@pytest.mark.parametrize("name", ["c.npy", *ZARRS, "stored.zip", "gzip.h5/x", "x.parquet"])
def test_a_server_that_hides_what_is_absent(name, server):
    server.absent, server.listings = 403, False
    assert_array_equal(opened(server, name).reader(0, N).read(0, N), X)
    with pytest.raises(StorageError, match=r"denied: check .* the path"):
        opened(server, f"absent-{name}")


@pytest.mark.parametrize("layout", [{}, {"shards": (20, 2)}, {"zarr_format": 2}])
def test_an_absent_chunk_is_the_fill_value_unless_it_may_be_a_denied_one(layout, web, tmp_path):
    values = X[:60, :2].copy()
    values[20:50] = 7
    zarr.create_array(tmp_path / "x", data=values, chunks=(10, 2), fill_value=7, **layout)
    source = rows_of(f"{web.url}/x")
    assert_array_equal(source.reader(0, 60).read(0, 60), values)
    web.absent = 403
    with pytest.raises(StorageError, match=r"rows 20 to 29.*write_empty_chunks"):
        source.reader(0, 60).read(0, 60)


def test_denied_attributes_are_not_taken_for_none_in_silence(http):
    http.fail("zattrs", 403)
    with pytest.raises(StorageError, match="denied"):
        opened(http, "v2.zarr")
    http.absent, said = 403, []
    opened(http, "v2.zarr", notify=said.append)
    assert ["no attributes" in line for line in said] == [True]


def test_a_sparse_reader_fetches_only_its_values(http):
    source = opened(http, "sparse.h5ad")
    http.clear_counts()
    assert_array_equal(source.reader(10_000, 11_000).read(10_000, 11_000), X[10_000:11_000])
    assert http.sent.total() < X.nbytes / 4


def test_a_server_without_ranges(http, monkeypatch):
    http.ranges = False
    for name in ("c.npy", "shards.zarr", "stored.zip"):
        assert_array_equal(opened(http, name).reader(9000, 9100).read(9000, 9100), X[9000:9100])
    monkeypatch.setattr(web_ranges, "_MOST_UNRANGED_BYTES", 1000)
    for name in ("v3.zarr", "x.csv.gz", "x.parquet"):
        assert_array_equal(opened(http, name).reader(0, N).read(0, N), X)
    with pytest.raises(InputError, match="honours Range"):
        opened(http, "c.npy").reader(5, 9).read(5, 9)


def test_a_remote_file_that_changes(web, folder, tmp_path, monkeypatch):
    path = shutil.copy(folder / "c.npy", tmp_path)
    source = rows_of(f"{web.url}/c.npy")
    np.save(path, X[:100])
    with pytest.raises(StorageError, match="ends early"):
        source.reader(0, N).read(0, N)

    monkeypatch.setattr(parquet, "_SMALL_BYTES", 0)
    path = shutil.copy(folder / "x.parquet", tmp_path)
    source = rows_of(f"{web.url}/x.parquet", columns=("a",))
    shutil.copy(folder / "parquets/0.parquet", path)
    with pytest.raises((InputError, StorageError), match=r"changed while|ends early"):
        source.records([0])
