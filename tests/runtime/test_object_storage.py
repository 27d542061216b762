"""Input, result and checkpoint on S3, served by moto on this machine."""

import json
import logging
import pickle
import signal
import traceback

import numpy as np
import pandas as pd
import pytest
import s3fs
from click.testing import CliRunner
from moto.server import ThreadedMotoServer
from support.cases import bits, blobs, fit_bits, stored
from support.processes import python
from support.spy import names, watching

import dkmed
from dkmed import KMedoids
from dkmed.cli import main
from dkmed.errors import ExistingPathError, StorageError
from dkmed.results.store.saving import drafting

SECRET = "dummy-secret-1234"
ROWS, WEIGHTS = blobs(400), np.linspace(0.1, 2, 400)
OPTIONS = {"n_clusters": 3, "block_size": 200}


@pytest.fixture(scope="module")
def access():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    access = {
        "key": "dummy",
        "secret": SECRET,
        "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "client_kwargs": {"region_name": "eu-west-1"},
        "config_kwargs": {"retries": {"total_max_attempts": 1}, "proxies": {}},
    }
    bucket = s3fs.S3FileSystem(**access)
    bucket.mkdir("bucket")
    stored("s3://bucket/rows.zarr", ROWS, 100, storage_options=access)
    with bucket.open("bucket/weights.npy", "wb") as file:
        np.save(file, WEIGHTS)
    yield access
    server.stop()


@pytest.mark.parametrize("where", ["threads", "cluster"])
def test_a_whole_job(where, access, cluster, capfd, caplog):
    caplog.set_level(logging.INFO)
    saved, out = f"s3://bucket/{where}/saved", f"s3://bucket/{where}/out.zarr"
    model = KMedoids(**OPTIONS, checkpoint=saved, storage_options=access, verbose=True)
    model.set_params(scheduler=cluster.client if where == "cluster" else None)
    model.fit("s3://bucket/rows.zarr", sample_weight="s3://bucket/weights.npy").save(out)
    loaded = dkmed.load(out, storage_options=access)
    assert bits(model) == bits(loaded) == fit_bits(ROWS, WEIGHTS, **OPTIONS)

    with watching() as seen:
        model.set_params(scheduler=None)
        model.fit("s3://bucket/rows.zarr", sample_weight="s3://bucket/weights.npy")
    assert names(seen) == ["Digest"]

    bucket = s3fs.S3FileSystem(**access, use_listings_cache=False)
    written = bucket.cat(bucket.find(f"bucket/{where}"))
    assert any(name.endswith("zarr.json") for name in written)
    shown = [*capfd.readouterr(), caplog.text, cluster.log.read_text(), repr(model), repr(loaded)]
    shown += [model._repr_html_(), repr(model.labels_), repr(dict(model.labels_.dask))]
    shown += [pickle.dumps(model), pickle.dumps(loaded), *written.values()]
    assert [text for text in map(str, shown) if SECRET in text] == []


def test_a_corrupt_chunk_is_named_without_the_secret(access, cluster):
    url = stored("s3://bucket/corrupt.zarr", ROWS, 100, storage_options=access)
    s3fs.S3FileSystem(**access).pipe("bucket/corrupt.zarr/c/2/0", b"garbage")
    saving = {"checkpoint": "s3://bucket/corrupt-saved", "storage_options": access}
    with pytest.raises(StorageError, match="chunk c/2/0") as caught:
        KMedoids(**OPTIONS, **saving, scheduler=cluster.client).fit(url)
    assert SECRET not in "".join(traceback.format_exception(caught.value)) + cluster.log.read_text()


def test_a_checkpoint_in_a_missing_bucket(access):
    with pytest.raises(StorageError, match="checkpoint s3://absent/saved"):
        KMedoids(2, checkpoint="s3://absent/saved", storage_options=access).fit(ROWS)


STOPPED = """
import os, signal, sys
from dkmed.cli import main
from dkmed.results.tables.folder import FolderSink
from dkmed.results.store.columns import LabelSink

FolderSink.write = LabelSink.write = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
main()
"""


def command(access, *more, k=3):
    return [
        "fit",
        "s3://bucket/rows.zarr",
        "-k",
        str(k),
        "--storage-options",
        json.dumps(access),
        *more,
    ]


@pytest.mark.parametrize(
    "output", [("--out", "s3://bucket/a.zarr"), ("--labels", "s3://bucket/b/")]
)
def test_a_stopped_run_is_taken_over_and_a_finished_one_never(output, access):
    def labels():
        if output[0] == "--out":
            return np.asarray(dkmed.load(output[1], storage_options=access).labels_)
        return pd.read_parquet(output[1], storage_options=access).cluster.to_numpy()

    bucket = s3fs.S3FileSystem(**access, use_listings_cache=False)
    assert python("-c", STOPPED, *command(access, *output, k=2)).wait() == -signal.SIGKILL
    assert bucket.find(output[1])
    with pytest.raises(ValueError, match=r"unfinished|not finished|Parquet"):
        labels()
    assert CliRunner().invoke(main, command(access, *output)).exit_code == 0
    s3fs.S3FileSystem.clear_instance_cache()
    np.testing.assert_array_equal(labels(), KMedoids(3).fit(ROWS).labels_)

    finished = bucket.cat(bucket.find("bucket"))
    again = CliRunner().invoke(main, command(access, *output, "--overwrite", k=2))
    assert (again.exit_code, "already exists" in again.stderr) == (2, True)
    assert bucket.cat(bucket.find("bucket")) == finished


def test_a_run_that_was_taken_over_leaves_its_successor_alone(access):
    url, model = "s3://bucket/contested.zarr", KMedoids(3, storage_options=access).fit(ROWS)
    with (
        pytest.raises(ExistingPathError, match="taken over"),
        drafting(url, len(ROWS), chunk_rows=400, storage_options=access) as slow,
    ):
        model.save(url)
        with pytest.raises(dkmed.errors.UserError):
            slow.sink.write(0, np.zeros(400, np.int32), np.zeros(400))
        slow.finish()
    assert bits(dkmed.load(url, storage_options=access)) == bits(model)


@pytest.mark.parametrize(
    "output",
    ["--labels x.csv", "--labels x.parquet", "--labels x.zarr", "--labels x/", "--out x.zarr"],
)
def test_an_output_in_a_missing_bucket_is_refused_before_the_fit(output, access):
    flag, name = output.split()
    with watching() as seen:
        ended = CliRunner().invoke(main, command(access, flag, f"s3://absent/{name}"))
    assert (bool(ended.exit_code), seen) == (True, [])
    assert f"s3://absent/{name.rstrip('/')}" in ended.stderr
