import pickle
import subprocess
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
import zarr
from numpy.testing import assert_array_equal
from support.reading import rows_of, weights_of

from dkmed.errors import InputError, MissingPathError, StorageError

X = np.random.default_rng(0).normal(size=(60, 4)).astype(np.float32)


class OnlyArray:
    def __array__(self, dtype=None, copy=None):
        return X


def npy(folder, array):
    np.save(folder / "x.npy", array)
    return folder / "x.npy"


def filtered(_):
    array = da.from_array(np.vstack([X[:9], np.full((12, 4), 99, np.float32), X[9:]]), (6, 3))
    return array[array[:, 0] < 99]


CONTAINERS = {
    "numpy": lambda _: X,
    "fortran": lambda _: np.asfortranarray(X),
    "only __array__": lambda _: OnlyArray(),
    "npy": lambda folder: npy(folder, X),
    "fortran npy": lambda folder: str(npy(folder, np.asfortranarray(X))),
    "csr": lambda _: scipy.sparse.csr_array(X),
    "coo": lambda _: scipy.sparse.coo_matrix(X),
    "dask": lambda _: da.from_array(X, chunks=((0, 20, 0, 40, 0), (1, 3))),
    "dask, unknown chunks": filtered,
    "dask, sparse chunks": lambda _: da.from_array(X, 7).map_blocks(scipy.sparse.csr_matrix),
    "xarray": lambda _: xr.DataArray(X),
    "lazy xarray": lambda _: xr.DataArray(X).chunk(11),
    "zarr in memory": lambda _: zarr.create_array({}, data=X, chunks=(7, 3)),
    "pandas": lambda _: pd.DataFrame(X),
}


@pytest.mark.parametrize("make", CONTAINERS.values(), ids=CONTAINERS)
def test_every_container_reads_alike(make, tmp_path, read):
    data = make(tmp_path)
    source = rows_of(data)
    assert source.schema is None
    assert_array_equal(read(source), X, strict=True)
    picked = rows_of(data, columns=("3", "0"), weights="1")
    assert_array_equal(read(picked), X[:, [3, 0]])
    assert_array_equal(read(weights_of(None, picked)), X[:, [1]])


def test_memory_is_not_copied_and_a_task_gets_only_its_rows():
    big = np.zeros((50_000, 4), ">i2")
    for data in (big, pd.DataFrame(big.astype(float))):
        source = rows_of(data)
        assert source.in_memory
        assert np.shares_memory(source.reader(0, 5).read(0, 5), np.asarray(data))
        assert len(pickle.dumps(source.graph("k", 100, 110))) < 1000
    assert rows_of(big).dtype == ">i2"


def test_masks_become_nan(read):
    masked = np.ma.masked_equal([[1, 2], [-9, 4], [5, 6]], -9)
    for data in (masked, da.from_array(masked, 1, asarray=False)):
        assert_array_equal(read(rows_of(data)), [[1, 2], [np.nan, 4], [5, 6]])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([1, 2, 3], "Reshape your data"),
        (pd.Series([1.0, 2.0]), "Reshape your data"),
        (np.zeros((2, 2, 2)), "3D array"),
        (None, "0D array"),
        (np.ones((2, 2), complex), "Complex data not supported"),
        (np.empty((12, 0)), r"0 feature\(s\) \(shape=\(12, 0\)\) while a minimum of 1 is required"),
        ([[1, 2], [3]], "differ in length"),
        ([["a", "b"]], "holds text"),
        (np.array([[1, "red"]], object), "red"),
        (scipy.sparse.csr_array((3, 10**8)), "100,000,000 columns and the limit is 16,777,216"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(InputError, match=message):
        rows_of(data)


def test_object_arrays(read):
    assert_array_equal(read(rows_of(X.astype(object))), X)
    with pytest.raises(TypeError, match=r"argument must be .* string.* number"):
        rows_of(np.array([[1, {}]], object))
    assert rows_of(np.empty((0, 3))).n_rows == 0


def test_damaged_npy_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = npy(tmp_path, X)
    sent = pickle.loads(pickle.dumps(rows_of("x.npy")))
    monkeypatch.chdir("/")
    assert_array_equal(sent.reader(3, 5).read(3, 5), X[3:5])
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(StorageError, match="too short"):
        rows_of(path)
    with pytest.raises(InputError, match="object values"):
        rows_of(npy(tmp_path, X.astype(object)))
    with pytest.raises(MissingPathError, match="worker cannot see"):
        sent.reader(0, 1)


def test_dask_graph_holds_only_the_chunks_needed():
    array = da.arange(10_000, chunks=10).reshape(-1, 1)
    source = rows_of(array)
    assert not source.in_memory
    assert len(source.graph("k", 15, 35)) < 10


def test_weights_in_every_form(tmp_path, saved, read):
    source, w = rows_of(X), np.arange(60.0)
    forms = [
        w.tolist(),
        pd.Series(w, dtype="Int64"),
        da.from_array(w, 7),
        zarr.create_array(tmp_path / "w.zarr", data=w, chunks=(7,)),
        tmp_path / "w.zarr",
        npy(tmp_path, w),
        saved("mass\n" + "\n".join(map(str, range(60)))),
        saved("\n".join(map(str, range(60))), "bare.txt"),
    ]
    for form in forms:
        assert_array_equal(read(weights_of(form, source)), w[:, None])
    assert_array_equal(read(weights_of(2, source)), np.full((60, 1), 2))
    assert weights_of(None, source) is None
    for bad, shape in ((w[:5], r"\(5,\)"), (X, r"\(60, 4\)")):
        with pytest.raises(InputError, match=f"{shape} but the data has 60 rows"):
            weights_of(bad, source)


def test_an_array_needs_no_other_library():
    code = (
        "import sys, dask.task_spec; before = set(sys.modules);"
        "from dkmed.sources.options import Request; from dkmed.sources import rows as r;"
        "r.read_rows(r.container_for([[1.0]], Request()), Request());"
        "assert not {'pandas', 'pyarrow', 'zarr', 'dask.array'} & (set(sys.modules) - before)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
