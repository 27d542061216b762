"""Every Zarr layout decodes as Zarr itself would, within the memory that the source declares."""

import json
import pickle
import shutil
import tracemalloc

import dask.array as da
import h5py
import numcodecs
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal
from support.reading import rows_of
from zarr import codecs
from zarr.storage import ZipStore

from dkmed.errors import InputError, MissingPathError, StorageError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X = np.random.default_rng(0).normal(size=(60, 6))
NESTED = codecs.ShardingCodec(
    chunk_shape=(10, 2), codecs=[codecs.ShardingCodec(chunk_shape=(5, 1))]
)
LAYOUTS = {
    "raw": {"compressors": None},
    "big-endian": {"serializer": codecs.BytesCodec(endian="big")},
    "blosc": {"compressors": codecs.BloscCodec(shuffle="bitshuffle")},
    "chain": {"compressors": [codecs.GzipCodec(), codecs.ZstdCodec(), codecs.Crc32cCodec()]},
    "transposed": {"filters": [codecs.TransposeCodec(order=(1, 0))]},
    "dotted keys": {"chunk_key_encoding": {"name": "v2", "separator": "."}},
    "shards": {"chunks": (5, 2), "shards": (20, 4)},
    "index first": {"chunks": (5, 2), "shards": {"shape": (20, 4), "index_location": "start"}},
    "transposed in shards": {"shards": (40, 4), "filters": [codecs.TransposeCodec(order=(1, 0))]},
    "compressed shards": {"serializer": codecs.ShardingCodec(chunk_shape=(5, 2))},
    "nested shards": {"serializer": NESTED, "compressors": None},
    "v2": {"zarr_format": 2, "compressors": numcodecs.LZ4(), "order": "F"},
    "v2 raw": {"zarr_format": 2, "compressors": None, "dtype": ">f8"},
    "v2 filters": {"zarr_format": 2, "filters": [numcodecs.AsType("f4", "f8")], "order": "F"},
    "v2 folders": {"zarr_format": 2, "chunk_key_encoding": {"name": "v2", "separator": "/"}},
    "no fill": {"zarr_format": 2, "fill_value": None},
    "bool": {"dtype": bool, "fill_value": True},
    "half": {"dtype": "f2", "fill_value": np.nan},
    "one chunk": {"chunks": (100, 10)},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout(layout, tmp_path, read):
    options = {"chunks": (20, 4), "dtype": "f8", "fill_value": 3, **LAYOUTS[layout]}
    array = zarr.create_array(tmp_path / "x", shape=X.shape, **options)
    array[:15], array[45:] = X[:15], X[45:]  # the chunks between are never written
    with ZipStore(tmp_path / "x.zip", mode="w") as store:
        zarr.create_array(store, shape=X.shape, **options)[:] = array[:]
    in_memory = zarr.create_array({}, shape=X.shape, **options)
    in_memory[:] = array[:]
    for data in (tmp_path / "x", tmp_path / "x.zip", in_memory):
        rows = read(rows_of(data))
        assert_array_equal(rows, array[:])
        assert rows.flags.writeable and rows.flags.c_contiguous


@pytest.mark.parametrize("layout", ["raw", "chain", "transposed", "shards", "v2"])
def test_a_chunk_that_is_cut_short_is_named(layout, tmp_path):
    array = zarr.create_array(tmp_path, data=X, **{"chunks": (20, 4), **LAYOUTS[layout]})
    key = array.metadata.encode_chunk_key((1, 0))
    (tmp_path / key).write_bytes((tmp_path / key).read_bytes()[:-16])
    with pytest.raises(StorageError, match=f"chunk {key} .rows 20 to"):
        rows_of(tmp_path).reader(0, 60).read(0, 60)


def test_a_chain_of_protocols(tmp_path, read):
    with ZipStore(tmp_path / "x.zip", mode="w") as store:
        zarr.create_array(store, data=X, chunks=(20, 6))
    assert_array_equal(read(rows_of(f"zip://::file://{tmp_path}/x.zip")), X)


def test_a_damaged_zip(tmp_path):
    with ZipStore(tmp_path / "x.zip", mode="w") as store:
        zarr.create_array(store, data=X, chunks=(20, 6), compressors=None)
    source, content = rows_of(tmp_path / "x.zip"), (tmp_path / "x.zip").read_bytes()
    (tmp_path / "x.zip").write_bytes(content.replace(X[30].tobytes(), X[31].tobytes()))
    with pytest.raises(StorageError, match=r"chunk c/1/0 .*CRC"):
        source.reader(0, 60).read(0, 60)
    (tmp_path / "x.zip").write_bytes(content[:-1])
    with pytest.raises(MissingPathError, match="worker cannot see"):
        source.reader(0, 60)


def test_a_store_that_goes_or_is_rechunked_while_in_use(tmp_path):
    source = rows_of(zarr.create_array(tmp_path / "x", data=X, chunks=(20, 6)))
    reader = source.reader(0, 60)
    reader.read(0, 20)
    shutil.rmtree(tmp_path / "x")
    with pytest.raises(MissingPathError, match="worker cannot see"):
        reader.read(20, 40)
    zarr.create_array(tmp_path / "x", data=X, chunks=(60, 2))
    with pytest.raises(MissingPathError, match="worker cannot see"):
        source.reader(0, 60)


def test_a_task_gets_only_its_share_of_a_directory(tmp_path):
    tall = np.tile(X, (10, 1))
    with ZipStore(tmp_path / "x.zip", mode="w") as store:
        zarr.create_array(store, data=tall, chunks=(2, 6))
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("x", data=tall, chunks=(2, 6))
    for name in ("x.zip", "x.h5"):
        source = rows_of(tmp_path / name)
        part = source.graph("k", 101, 111)["k"]()
        assert len(pickle.dumps(part)) < len(pickle.dumps(source)) / 3
        assert_array_equal(part.reader(101, 111).read(101, 111), tall[101:111])
        with pytest.raises(IndexError):
            part.reader(0, 2).read(0, 2)


def test_rectilinear_chunks_are_named(tmp_path):
    zarr.open_group(tmp_path).create_array("x", data=X)
    document = json.loads((tmp_path / "x/zarr.json").read_text())
    shapes = {"kind": "inline", "chunk_shapes": [[10, 50], [6]]}
    document["chunk_grid"] = {"name": "rectilinear", "configuration": shapes}
    (tmp_path / "x/zarr.json").write_text(json.dumps(document))
    for path in (tmp_path / "x", tmp_path):
        with pytest.raises(InputError, match="has rectilinear or other irregular chunks"):
            rows_of(path)


def test_the_rows_that_come_together(tmp_path):
    stored = zarr.create_array(tmp_path, data=X, chunks=(25, 2), shards=(50, 6))
    uneven = da.from_array(X, chunks=((10, 0, 45, 5), 6))
    for data, expected in (
        (X, [(0, 1), (10, 11), (59, 60)]),
        (stored, [(0, 25), (0, 25), (50, 60)]),
        (uneven, [(0, 10), (10, 55), (55, 60)]),
    ):
        view = rows_of(data, weights="1")
        for source in (rows_of(data), view, view.weights):
            assert [source.chunk_around(row) for row in (0, 10, 59)] == expected
    table = rows_of(uneven.rechunk(((10, 45, 5), 6)).to_dask_dataframe())
    assert table.chunk_around(30) == (10, 55)


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"compressors": None},
        {"chunks": (16_384, 16), "zarr_format": 2},
        {"shards": (32_768, 64)},
        {"filters": [codecs.TransposeCodec(order=(1, 0))]},
        {"hdf5": {"compression": "gzip", "compression_opts": 1, "shuffle": True}},
    ],
)
def test_declared_memory_is_true_and_tight(layout, tmp_path):
    values = np.random.default_rng(0).standard_normal((50_000, 64), dtype=np.float32)
    if "hdf5" in layout:
        with h5py.File(tmp_path / "x", "w") as file:
            file.create_dataset("x", data=values, chunks=(8192, 64), **layout["hdf5"])
    else:
        zarr.create_array(tmp_path / "x", data=values, **{"chunks": (8192, 64), **layout})
    source = rows_of(tmp_path / "x")

    def peak():
        tracemalloc.start()
        try:
            reader = source.reader(0, 50_000)
            for lo in range(0, 50_000, 10_000):
                reader.read(lo, lo + 10_000)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # Twice, since one of the interpreter's own tables may grow meanwhile.
    held = min(peak(), peak()) - values[:10_000].nbytes
    assert held - 100_000 <= source.chunk_bytes <= 1.2 * held  # Python's own objects aside
