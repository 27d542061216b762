"""Results on S3, served by moto on this machine."""

import socket
import traceback

import numpy as np
import pytest
import s3fs
from moto.server import ThreadedMotoServer

from dkmed.errors import ExistingPathError, InputError, MissingPathError, StorageError
from dkmed.results.store.saving import load_result, save_result
from dkmed.results.store.target import check_target

SECRET = "dummy-secret"


def options_for(port):
    return {
        "key": "dummy",
        "secret": SECRET,
        "endpoint_url": f"http://127.0.0.1:{port}",
        "client_kwargs": {"region_name": "eu-west-1"},
        "config_kwargs": {"retries": {"total_max_attempts": 1}, "proxies": {}},
    }


@pytest.fixture(scope="module")
def options():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = options_for(server.get_host_and_port()[1])
    s3fs.S3FileSystem(**options).mkdir("results")
    yield options
    server.stop()


@pytest.fixture
def bucket(options):
    return s3fs.S3FileSystem(**options, use_listings_cache=False)


def fill(sink):
    assert SECRET not in repr(sink)
    sink.write(0, np.zeros(500))
    sink.write(500, np.ones(500))


def test_the_life_of_a_result(options, bucket, make_result):
    url = "s3://results/life.zarr"
    with pytest.raises(MissingPathError):
        load_result(url, storage_options=options)
    check_target(url, overwrite=True, storage_options=options)
    assert not bucket.glob("results/life*")

    save_result(url, make_result(), fill, chunk_rows=500, storage_options=options)
    result, labels = load_result(url, storage_options=options)
    assert (result.cost, labels.sum().compute()) == (make_result().cost, 500)
    assert SECRET.encode() not in b"".join(bucket.cat(bucket.glob(f"{url}/**/zarr.json")).values())

    with pytest.raises(ExistingPathError, match="no rename"):
        check_target(url, overwrite=True, storage_options=options)
    bucket.rm(f"{url}/labels/c/0")
    with pytest.raises(InputError, match="labels/c/0 is missing"):
        labels.compute()


def test_a_result_is_unfinished_until_the_end_and_a_failure_removes_it(
    options, bucket, make_result
):
    url = "s3://results/failed.zarr"

    def fill_then_load(sink):
        fill(sink)
        load_result(url, storage_options=options)

    with pytest.raises(InputError, match="unfinished"):
        save_result(url, make_result(), fill_then_load, chunk_rows=500, storage_options=options)
    assert not bucket.find(url)


def test_a_missing_bucket_is_refused_early(options):
    with pytest.raises(StorageError, match="Cannot write s3://absent/r"):
        check_target("s3://absent/r", overwrite=False, storage_options=options)


def test_a_dead_server_is_not_taken_for_a_missing_result():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(StorageError, match="Cannot read s3://results/r"):
            load_result("s3://results/r", storage_options=options_for(closed.getsockname()[1]))


@pytest.mark.parametrize("protocol", ["memory", "unheard-of"])
def test_credentials_in_a_url_are_not_shown(protocol):
    url = f"{protocol}://me:{SECRET}@place/r.zarr?token={SECRET}"
    with pytest.raises(InputError, match=f"{protocol}://place/r.zarr") as caught:
        load_result(url)
    assert SECRET not in "".join(traceback.format_exception(caught.value))
