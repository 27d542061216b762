import gc
import json
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from support.reading import rows_of, weights_of

from dkmed import KMedoids
from dkmed.errors import InputError, MissingPathError, StorageError
from dkmed.sources.base import Schema
from dkmed.sources.rows.columns import coding

FRAME = pd.DataFrame(
    {
        "age": pd.array([20, None, 60, 30], "Int64"),
        "colour": ["red", "red", None, "blue"],
        "size": pd.Categorical(["S", "L", "S", "M"], ["S", "M", "L", "XL"]),
        "member": [True, False, True, True],
        "joined": pd.to_datetime(["1970-01-03", "1970-01-01", None, "1970-02-01"]),
        "mass": [1.5, 2.0, 0.0, 4.0],
    }
)
CODED = [[20, 1, 2, 1, 2], [np.nan, 1, 0, 0, 0], [60, np.nan, 2, 1, np.nan], [30, 0, 1, 1, 31]]
SCHEMA = Schema(tuple(FRAME)[:5], (None, ("blue", "red"), ("L", "M", "S"), None, None))


def written(method, name):
    def write(frame, folder):
        getattr(frame, method)(folder / name, index=False)
        return folder / name

    return write


def parquet_folder(frame, folder):
    for number, rows in ((2, frame[:1]), (10, frame[1:])):
        rows.to_parquet(folder / f"part.{number}.parquet", index=False, row_group_size=2)
    (folder / "_SUCCESS").touch()
    return folder


FILES = {
    "csv": written("to_csv", "t.csv"),
    "parquet": written("to_parquet", "t.parquet"),
    "parquet folder": parquet_folder,
}
CONTAINERS = {
    "pandas": lambda frame, _: frame.set_index(np.arange(len(frame))[::-1]),
    "arrow": lambda frame, _: pa.table(frame),
    "polars": lambda frame, _: pl.from_pandas(frame),
    "dask": lambda frame, _: dd.from_pandas(frame, npartitions=3),
    **FILES,
}


@pytest.mark.parametrize("make", CONTAINERS.values(), ids=CONTAINERS)
def test_mixed_tables_read_alike(make, tmp_path, read):
    source = rows_of(make(FRAME, tmp_path), mixed=True, weights="mass")
    assert source.schema == SCHEMA
    assert_array_equal(read(source), CODED)
    assert_array_equal(read(weights_of(None, source)), FRAME[["mass"]])
    records = json.loads(json.dumps(source.records([3, 1, 3]), allow_nan=False))
    assert records.pop("joined")[0].startswith("1970-02-01")
    assert records == {
        "age": [30, None, 30],
        "colour": ["blue", "red", "blue"],
        "size": ["M", "L", "M"],
        "member": [True, False, True],
        "mass": [4, 2, 4],
    }


@pytest.mark.parametrize("name", sorted({*CONTAINERS} - {"csv"}))
def test_float32_stays_float32(name, tmp_path, read):
    frame = pd.DataFrame(np.random.default_rng(0).random((9, 2), np.float32), columns=["a", "b"])
    source = rows_of(CONTAINERS[name](frame, tmp_path))
    assert source.in_memory == (name in ("pandas", "arrow", "polars"))
    assert_array_equal(read(source), frame.to_numpy(), strict=True)


@pytest.mark.parametrize("make", CONTAINERS.values(), ids=CONTAINERS)
def test_new_rows_follow_the_fitted_schema(make, tmp_path, read):
    new = FRAME[list(SCHEMA.names)].assign(colour=["red", "green", None, "red"])
    if make in FILES.values():
        new = new.iloc[:, ::-1].assign(extra="ignored")
    rows = read(rows_of(make(new, tmp_path), mixed=True, like=SCHEMA))
    assert_array_equal(rows[:, 1], [1, -1, np.nan, 1])
    assert_array_equal(np.delete(rows, 1, 1), np.delete(CODED, 1, 1))


def test_other_columns_than_at_fit_are_refused(saved, read):
    like, frame = Schema(("a", "b"), (None, None)), pd.DataFrame({"b": [1], "a": [2]})
    with pytest.raises(InputError, match="must be in the same order as they were in fit"):
        rows_of(frame, like=like)
    with pytest.raises(InputError, match=r"unseen at fit time:\n- c\n.*now missing:\n- a\n"):
        rows_of(frame.rename(columns={"a": "c"}), like=like)
    path = saved("c,b\n1,2\n")
    with pytest.raises(InputError, match="no column 'a'"):
        rows_of(path, like=like)
    stand_ins = rows_of(path, like=like, columns=("c", "b"))
    assert_array_equal(read(stand_ins), [[1, 2]])


def test_text_in_a_frame_is_never_dropped():
    for frame in (FRAME, dd.from_pandas(FRAME, npartitions=2), pl.from_pandas(FRAME)):
        with pytest.raises(InputError, match="'colour' holds text"):
            rows_of(frame)


def test_lists_and_arrays_as_tables(read):
    rows = [[20, "red"], [30, "red"], [60, "blue"]]
    for data in (rows, np.array(rows), np.array(rows, object)):
        source = rows_of(data, mixed=True)
        assert_array_equal(read(source), [[20, 1], [30, 1], [60, 0]])
        model = KMedoids(len(rows), metric="gower").fit(data)
        assert (len(read(source)), model.cluster_centers_.tolist()) == (len(rows), rows)
    new = rows_of([[25, "blue"]], mixed=True, like=source.schema)
    assert_array_equal(read(new), [[25, 0]])
    with pytest.raises(InputError, match="X has 1 features"):
        rows_of([[25]], mixed=True, like=source.schema)


def test_unusual_pandas_columns(read):
    frame = pd.DataFrame(
        {
            "sparse": pd.arrays.SparseArray([0.0, 2.0]),
            "half": np.array([1, 2], np.float16),
            "objects": pd.Series([1, 2.5], dtype=object),
            "bins": pd.cut([1, 9], [0, 5, 10]),
            "wait": pd.to_timedelta([12, 48], unit="h"),
            "zoned": pd.to_datetime(["1970-01-02 01:00+01:00"] * 2),
        }
    )
    expected = [[0, 1, 1, 0, 0.5, 1], [2, 2, 2.5, 1, 2, 1]]
    assert_array_equal(read(rows_of(frame, mixed=True)), expected)


def test_filtered_dask_frames_and_xarray_datasets(read):
    frame = pd.DataFrame({"x": [0, 1, -5, -6, 2, 10], "y": 1.5})
    lazy = dd.from_pandas(frame, npartitions=3)
    source = rows_of(lazy[lazy.x >= 0])
    assert_array_equal(read(source), frame[frame.x >= 0])
    assert_array_equal(read(weights_of(lazy.y[lazy.x >= 0], source)), [[1.5]] * 4)
    assert_array_equal(read(rows_of(xr.Dataset.from_dataframe(frame))), frame)


def test_parquet_partitions_and_index(tmp_path, read):
    frame = pd.DataFrame({"x": [1.0, 2.0, 3.0], "site": ["a", "a", "b"]}, index=[7, 9, 4])
    frame.to_parquet(tmp_path, partition_cols=["site"])
    source = rows_of(tmp_path, mixed=True)
    assert source.schema.names == ("x", "site")
    assert_array_equal(read(source), [[1, 0], [2, 0], [3, 1]])


def test_too_many_texts(monkeypatch):
    monkeypatch.setattr(coding, "MAX_TEXTS", 2)
    with pytest.raises(InputError, match="'size' has too many different texts"):
        rows_of(FRAME, mixed=True)


def test_the_scratch_copy_lives_as_long_as_its_users(saved, tmp_path):
    path, options = saved("x,w\n1,2\n3,4\n"), {"scratch": tmp_path, "weights": "w"}
    graph = rows_of(path, **options).graph("k", 0, 2)
    on_worker = pickle.loads(pickle.dumps(graph["k"]()))
    pickle.loads(pickle.dumps(on_worker))  # a copy that goes takes nothing with it
    gc.collect()
    assert on_worker.reader(0, 2).read(0, 2).tolist() == [[1], [3]]
    del graph
    gc.collect()
    with pytest.raises(MissingPathError, match=r"worker cannot see .*`scratch`"):
        on_worker.reader(0, 2)
    rows_of(path, **options)
    assert not list(tmp_path.glob("dkmed-*"))
    with pytest.raises(StorageError, match="`scratch`"):
        rows_of(path, scratch=str(tmp_path / "absent"))


def test_a_file_that_changes_is_noticed(saved):
    source = rows_of(saved("x\n1\n2\n"))
    saved("x\n5\n6\n7\n")
    with pytest.raises(InputError, match="changed while it was in use"):
        source.records([0])


def test_other_files_get_advice(saved, tmp_path):
    with pytest.raises(InputError, match=r"save it as \.xlsx or CSV"):
        rows_of(saved(b"PK\x03\x04", "book.ODS"))
    with pytest.raises(InputError, match="neither a Zarr store nor files"):
        rows_of(tmp_path)
    with pytest.raises(StorageError, match="check that it is whole"):
        rows_of(saved(b"PAR1\x15cut off", "cut.parquet"))
