import pickle
import shutil
from collections import Counter

import anndata
import numpy as np
import pytest
import scipy.sparse
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from support.reading import rows_of
from zarr.storage import LocalStore, WrapperStore, ZipStore

from dkmed.errors import InputError, MissingPathError, StorageError
from dkmed.storage import retries

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X = np.random.default_rng(0).normal(size=(60, 4))


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(retries, "PAUSES", (0, 0, 0))


@pytest.mark.parametrize(
    ("layout", "chunk_rows"),
    [
        ({"chunks": (7, 4)}, 7),
        ({"chunks": (60, 1)}, 60),
        ({"chunks": (5, 2), "shards": (20, 4)}, 5),
        ({"chunks": (9, 3), "zarr_format": 2, "order": "F"}, 9),
    ],
)
def test_layouts(layout, chunk_rows, tmp_path, read):
    array = zarr.create_array(tmp_path / "x.zarr", data=X, **layout)
    for data in (array, tmp_path / "x.zarr", f"file://{tmp_path}/x.zarr", array.store):
        source = rows_of(data)
        assert (source.chunk_rows, source.in_memory) == (chunk_rows, False)
        assert len(pickle.dumps(source)) < 2000
        assert_array_equal(read(source), X)


class Watched(WrapperStore):
    """Counts the reads of each chunk, and fails the first few."""

    def __init__(self, store, failures=0):
        super().__init__(store)
        self.reads, self.failures = Counter(), failures

    async def get(self, key, prototype, byte_range=None):
        if key.startswith("c/"):
            self.reads[key] += 1
            if self.reads[key] <= self.failures:
                raise ConnectionResetError("try again")
        return await super().get(key, prototype, byte_range)


@pytest.mark.parametrize("chunks", [(1, 4), (250, 1), (600, 4)])
def test_ascending_reads_decode_each_chunk_once(chunks, tmp_path):
    data = np.tile(X, (10, 1))
    zarr.create_array(tmp_path, data=data, chunks=chunks)
    store = Watched(LocalStore(tmp_path, read_only=True))
    reader = rows_of(zarr.open_array(store, mode="r")).reader(0, 600)
    assert_array_equal(np.vstack([reader.read(i, i + 40) for i in range(0, 600, 40)]), data)
    assert set(store.reads.values()) == {1}
    assert_array_equal(reader.read(3, 9), data[3:9])


def test_transient_errors_are_retried(tmp_path):
    zarr.create_array(tmp_path, data=X, chunks=(60, 4))
    store = Watched(LocalStore(tmp_path, read_only=True), failures=2)
    assert_array_equal(rows_of(store).reader(0, 60).read(0, 60), X)


def test_a_corrupt_chunk_is_named(tmp_path):
    zarr.create_array(tmp_path, data=X, chunks=(10, 2))
    (tmp_path / "c/3/1").write_bytes(b"rubbish")
    with pytest.raises(StorageError, match=r"chunk c/3/1 \(rows 30 to 39\)"):
        rows_of(tmp_path).reader(0, 60).read(0, 60)


def test_a_store_that_is_gone_or_changed_is_never_read_as_zeros(tmp_path):
    path = tmp_path / "x.zarr"
    source = rows_of(zarr.create_array(path, data=X))
    shutil.rmtree(path)
    with pytest.raises(MissingPathError, match="worker cannot see"):
        source.reader(0, 1)
    with pytest.raises(MissingPathError, match="does not exist"):
        rows_of(path)
    assert not path.exists()
    zarr.create_array(path, data=X[:9])
    with pytest.raises(MissingPathError, match="worker cannot see"):
        source.reader(0, 1)


def test_groups_and_zips(tmp_path, read):
    group = zarr.open_group(tmp_path / "g.zarr", mode="w")
    group.create_array("a", data=X)
    group.create_array("flat", data=X[:, 0])
    assert_array_equal(read(rows_of(group)), X)
    group.create_array("deep/b", data=2 * X)
    contents = shutil.make_archive(tmp_path / "contents", "zip", tmp_path / "g.zarr")
    folder = shutil.make_archive(tmp_path / "folder", "zip", tmp_path, "g.zarr")
    for path in (f"{tmp_path}/g.zarr", contents, folder):
        with pytest.raises(InputError, match=r"a \(60, 4\), deep/b \(60, 4\) with .*`array`"):
            rows_of(path)
        assert_array_equal(read(rows_of(path, array="deep/b")), 2 * X)
        assert_array_equal(read(rows_of(f"{path}/deep/b")), 2 * X)
    with pytest.raises(InputError, match="no array 'c'"):
        rows_of(group, array="c")


def test_a_zip_that_is_being_written_survives(tmp_path, read):
    with ZipStore(tmp_path / "x.zip", mode="w") as store:
        assert_array_equal(read(rows_of(zarr.create_array(store, data=X))), X)
    assert_array_equal(read(rows_of(tmp_path / "x.zip")), X)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_only_what_xarray_wrote_is_unpacked(zarr_format, tmp_path, read):
    values = X.copy()
    values[3, 1] = np.nan
    packed = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 5.0, "_FillValue": -999}
    dataset = xr.Dataset(dict.fromkeys(("packed", "filled"), (("row", "column"), values)))
    encoding = {"packed": packed, "filled": {"_FillValue": -1.5}}
    dataset.to_zarr(tmp_path / "x", encoding=encoding, zarr_format=zarr_format)
    for name in dataset:
        expected = xr.open_zarr(tmp_path / "x")[name].to_numpy()
        assert_allclose(expected, values, atol=0.01)
        assert_array_equal(read(rows_of(tmp_path / "x" / name)), expected)

    plain = np.array([[0], [1], [2]])
    options = {"fill_value": 0, "attributes": {"scale_factor": 9}, "zarr_format": zarr_format}
    assert_array_equal(read(rows_of(zarr.create_array({}, data=plain, **options))), plain)


def test_anndata(tmp_path, read):
    dense = np.where(X > 0.5, X, 0)
    for number, matrix in enumerate((dense, scipy.sparse.csr_matrix(dense))):
        anndata.AnnData(matrix).write_zarr(tmp_path / str(number))
        assert_array_equal(read(rows_of(tmp_path / str(number))), dense)
    anndata.AnnData(scipy.sparse.csc_matrix(dense)).write_zarr(tmp_path / "csc")
    with pytest.raises(InputError, match="tocsr"):
        rows_of(tmp_path / "csc" / "X")
