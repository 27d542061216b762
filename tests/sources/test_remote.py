import functools
import http.server
import shutil
import threading
import traceback
import urllib.request

import dask.array as da
import dask.dataframe as dd
import fsspec
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from distributed import Client, LocalCluster
from moto.server import ThreadedMotoServer
from numpy.testing import assert_array_equal
from support.reading import rows_of

from dkmed.errors import MissingPathError, UserError
from dkmed.results.tables.labels import write_table
from dkmed.storage import retries

X = np.random.default_rng(0).normal(size=(40, 2))
FRAME = pd.DataFrame(X, columns=["a", "b"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    np.save(folder / "x.npy", X)
    zarr.create_array(folder / "x.zarr", data=X, chunks=(15, 2))
    shutil.make_archive(folder / "x", "zip", folder / "x.zarr")
    with h5py.File(folder / "x.h5", "w") as file:
        file.create_dataset("x", data=X, chunks=(15, 2), compression="lzf")
    FRAME.to_csv(folder / "x.csv.gz", index=False)
    FRAME.to_parquet(folder / "x.parquet")
    dd.from_pandas(FRAME, npartitions=2).to_parquet(folder / "parts")
    return folder


@pytest.fixture(scope="module")
def s3(folder):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    options = {"key": "dummy-key", "secret": "dummy-secret", "endpoint_url": endpoint}
    options["client_kwargs"] = {"region_name": "eu-west-1"}
    filesystem = fsspec.filesystem("s3", **options)
    filesystem.mkdir("inputs")
    filesystem.put(f"{folder}/", "inputs", recursive=True)
    yield options
    urllib.request.urlopen(f"{endpoint}/moto-api/reset", b"").close()
    server.stop()


@pytest.mark.parametrize("name", ["x.npy", "x.zarr", "x.zip", "x.csv.gz", "x.parquet", "parts"])
def test_object_storage(name, s3, read):
    source = rows_of(f"s3://inputs/{name}", storage_options=s3)
    assert_array_equal(read(source), X)
    assert "dummy" not in repr(vars(source))


def test_labels_in_object_storage(s3):
    pieces = [(np.arange(40), np.ones(40))]
    url = "s3://inputs/labels.csv"
    write_table(url, rows_of(X), pieces, overwrite=False, storage_options=s3)
    assert pd.read_csv(url, storage_options=s3).cluster.tolist() == list(range(40))
    for name in ("absent.zarr", "absent.csv"):
        with pytest.raises(MissingPathError, match=name):
            rows_of(f"s3://inputs/{name}", storage_options=s3)


def test_web_server_and_secrets_in_urls(folder, read, monkeypatch):
    monkeypatch.setattr(retries, "PAUSES", (0,))

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            return self.send_error(403) if "denied" in self.path else super().do_GET()

        def log_message(self, *args):
            pass

    handler = functools.partial(Handler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        host, secret = f"127.0.0.1:{server.server_port}", "hunter2"
        try:
            for name in (f"x.csv.gz?token={secret}", "x.zarr"):
                assert_array_equal(read(rows_of(f"http://{host}/{name}")), X)
            for name in ("denied.csv", "denied.zarr", "absent.csv"):
                with pytest.raises(UserError, match=name) as caught:
                    rows_of(f"http://me:{secret}@{host}/{name}?token={secret}")
                assert secret not in "".join(traceback.format_exception(caught.value))
        finally:
            server.shutdown()


def test_graphs_run_on_a_cluster(folder):
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1}
    with LocalCluster(threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        for data in (
            folder / "x.csv.gz",
            folder / "x.h5",
            folder / "x.zip",
            zarr.create_array({}, data=X),
            (da.from_array(X, (7, 1)) + 0).persist(),
            dd.from_pandas(FRAME, npartitions=3).persist(),
        ):
            source = rows_of(data)
            key = ("rows", type(data).__name__, id(source))
            part = client.get(source.graph(key, 5, 30), key)
            assert_array_equal(part.reader(5, 30).read(5, 30), X[5:30])
