"""Every container against every kind of row, through `fit` and `predict`.

Each pair gives the answer of the plain form in memory, or the error that `REFUSED` names.
"""

import re
import shutil
import warnings
from typing import Any, NamedTuple

import anndata
import dask
import dask.array as da
import dask.dataframe as dd
import duckdb
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
import zarr
from scipy import sparse

import dkmed
from dkmed import KMedoids
from dkmed.errors import InputError

rng = np.random.default_rng(0)
N = 14
ROWS = rng.integers(1, 400, (N, 3)) / 8  # exact in text too
BITS = np.column_stack([np.ones(N, int), rng.integers(0, 2, (N, 8))])
SERIES = [rng.integers(0, 40, 3 + i % 4) / 4 for i in range(N)]
PADDED = np.array([np.append(steps, [np.nan] * (6 - len(steps))) for steps in SERIES])
WORDS = ["".join(rng.choice(list("abcdé"), 3 + i % 5)) for i in range(N)]
COLOURS = rng.choice(["red", "green", "blue"], N).tolist()
DISTANCES = abs(ROWS[:, None] - ROWS).sum(axis=2)
WEIGHTS = rng.integers(1, 50, N) / 2


def columns(values, names=None):
    return pd.DataFrame(values, columns=names or [f"c{j}" for j in range(values.shape[1])])


def objects(items):
    return np.fromiter(items, object, len(items))


def gaps(a, b):
    return abs(a - b).sum()


def unshared(a, b):
    return len(set(a) ^ set(b))


class Kind(NamedTuple):
    options: dict
    plain: Any
    array: Any = None
    frame: Any = None


KINDS = {
    "numbers": Kind({}, ROWS, ROWS, columns(ROWS)),
    "places": Kind(
        {"metric": "geo"}, ROWS[:, :2], ROWS[:, :2], columns(ROWS[:, :2], ["lat", "lon"])
    ),
    "bits": Kind({"metric": "tanimoto"}, BITS, BITS, columns(BITS)),
    "mixed": Kind(
        {"metric": "gower"},
        columns(ROWS).assign(colour=COLOURS),
        np.column_stack([ROWS.astype(str), COLOURS]),
        columns(ROWS).assign(colour=COLOURS),
    ),
    "padded series": Kind({"metric": "dtw"}, SERIES, PADDED, columns(PADDED)),
    "listed series": Kind(
        {"metric": "msm"}, SERIES, frame=pd.DataFrame({"steps": objects(SERIES)})
    ),
    "channels": Kind(
        {"metric": "dtw", "metric_params": {"channel_axis": 2}},
        list(np.dstack([PADDED, 2 * PADDED])),
        np.dstack([PADDED, 2 * PADDED]),
    ),
    "texts": Kind({"metric": "levenshtein"}, WORDS, np.array(WORDS), pd.DataFrame({"word": WORDS})),
    "a function of numbers": Kind({"metric": gaps}, ROWS, ROWS, columns(ROWS)),
    "a function of texts": Kind({"metric": unshared}, WORDS, np.array(WORDS)),
    "distances": Kind({"metric": "precomputed"}, DISTANCES, DISTANCES, columns(DISTANCES)),
    "costs": Kind(
        {"metric": "costs"},
        ROWS,
        ROWS,
        columns(ROWS).assign(client=range(7, 7 + N))[["client", "c0", "c1", "c2"]],
    ),
}


def file(name, write):
    def make(data, folder):
        write(data, folder / name)
        return folder / name

    return make


def in_two_files(suffix, write):
    def make(data, folder):
        write(data[:5], folder / f"part-9{suffix}")
        write(data[5:], folder / f"part-10{suffix}")
        return folder

    return make


def chunks_of(array):
    return (5, *(2 for _ in array.shape[1:]))


def to_npy(array, path):
    np.save(path, array)


def to_zarr(array, path, **layout):
    zarr.create_array(path, data=array, chunks=chunks_of(array), **layout)


def to_zip(array, path):
    to_zarr(array, path.with_suffix(""))
    shutil.make_archive(path.with_suffix(""), "zip", path.with_suffix(""))


def to_hdf5(array, path, **layout):
    texts = {"dtype": h5py.string_dtype()} if array.dtype.kind == "U" else {}
    with h5py.File(path, "w", libver="latest") as opened:
        opened.create_dataset("x", data=array.astype(object) if texts else array, **layout, **texts)


def to_chunked_hdf5(array, path):
    unlimited_last = (*array.shape[:-1], None)
    to_hdf5(array, path, chunks=chunks_of(array), compression="gzip", maxshape=unlimited_last)


def cells(array):
    return anndata.AnnData(np.zeros((N, 1)), obsm={"wanted": array})


def in_anndata(name, write):
    def make(array, folder):
        write(cells(array), folder / name)
        return dkmed.read(folder / name, array="obsm/wanted")

    return make


def to_csv(frame, path, **how):
    frame.to_csv(path, index=False, **how)


def to_parquet(frame, path):
    frame.to_parquet(path, index=False, row_group_size=4)


def lazy_frame(frame, _):
    with dask.config.set({"dataframe.convert-string": False}):  # which would spoil lists
        return dd.from_pandas(frame, npartitions=3)


ARRAYS = {
    "numpy": lambda array, _: array,
    "lists": lambda array, _: array.tolist(),
    "dask array": lambda array, _: da.from_array(array, chunks_of(array)),
    "xarray": lambda array, _: xr.DataArray(array),
    "anndata": lambda array, _: dkmed.read(cells(array), array="obsm/wanted"),
    "h5ad": in_anndata("x.h5ad", anndata.AnnData.write_h5ad),
    "anndata in zarr": in_anndata("x.zarr", anndata.AnnData.write_zarr),
    "npy": file("x.npy", to_npy),
    "fortran npy": file("x.npy", lambda array, path: np.save(path, np.asfortranarray(array))),
    "many npy": in_two_files(".npy", to_npy),
    "npz": file("x.npz", lambda array, path: np.savez_compressed(path, x=array)),
    "zarr": file("x.zarr", to_zarr),
    "zarr 2": file("x.zarr", lambda array, path: to_zarr(array, path, zarr_format=2)),
    "zarr object": lambda array, _: zarr.create_array({}, data=array, chunks=chunks_of(array)),
    "zipped zarr": file("x.zip", to_zip),
    "hdf5": file("x.h5", to_hdf5),
    "chunked hdf5": file("x.h5", to_chunked_hdf5),
    "h5py object": lambda array, folder: h5py.File(file("x.h5", to_hdf5)(array, folder))["x"],
}
SPARSE = {
    "scipy": lambda array, _: sparse.coo_array(array),
    "sparse npz": file("x.npz", lambda array, path: sparse.save_npz(path, sparse.csr_array(array))),
    "sparse dask": lambda array, _: da.from_array(array, 5).map_blocks(sparse.csr_array),
    "sparse h5ad": lambda array, folder: ARRAYS["h5ad"](sparse.csr_matrix(array), folder),
}
TEXT_TABLES = {
    "csv": file("x.csv", to_csv),
    "packed tsv": file("x.tsv.gz", lambda frame, path: to_csv(frame, path, sep="\t")),
    "many csv": in_two_files(".csv", to_csv),
    "excel": file("x.xlsx", lambda frame, path: frame.to_excel(path, index=False)),
}
TABLES = TEXT_TABLES | {
    "pandas": lambda frame, _: frame,
    "polars": lambda frame, _: pl.from_pandas(frame),
    "lazy polars": lambda frame, _: pl.from_pandas(frame).lazy(),
    "arrow": lambda frame, _: pa.table(frame),
    "arrow stream": lambda frame, _: pa.table(frame).to_reader(4),
    "duckdb": lambda frame, _: duckdb.from_arrow(pa.table(frame)),
    "dask frame": lazy_frame,
    "parquet": file("x.parquet", to_parquet),
    "many parquet": in_two_files(".parquet", to_parquet),
    "feather": file("x.feather", pd.DataFrame.to_feather),
    "json lines": file("x.jsonl", lambda f, path: f.to_json(path, orient="records", lines=True)),
}
CONTAINERS = ARRAYS | SPARSE | TABLES
STORED_ARRAYS = [name for name in ARRAYS if name not in ("numpy", "lists", "xarray", "anndata")]

REFUSED = {
    **{(name, "distances"): "would give distance 0" for name in SPARSE},
    **{(name, "costs"): "would give the cost 0" for name in SPARSE},
    **{(name, "mixed"): "holds texts, not numbers" for name in STORED_ARRAYS},
}


def can_hold(container, kind):
    array, frame = KINDS[kind].array, KINDS[kind].frame
    if container in SPARSE:
        return array is not None and array.ndim == 2 and array.dtype.kind != "U"
    if re.search("anndata|h5ad", container) and kind == "a function of texts":
        return False  # it makes a flat array a column, whose rows are arrays
    if container in TEXT_TABLES and kind == "listed series":
        return False
    return (array if container in ARRAYS else frame) is not None


PAIRS = [
    (container, kind) for container in CONTAINERS for kind in KINDS if can_hold(container, kind)
]


@pytest.fixture
def held(tmp_path_factory):
    """A new copy each time, since a stream can be read only once."""

    def hold(container, kind):
        data = kind.frame if container in TABLES else kind.array
        with warnings.catch_warnings(action="ignore"):  # of the libraries that write it
            return CONTAINERS[container](data, tmp_path_factory.mktemp("held"))

    return hold


def answer(model):
    return model.medoid_indices_.tolist(), np.asarray(model.labels_).tolist(), model.inertia_


def close_to(expected, container):
    medoids, labels, cost = expected  # sparse rows may round otherwise
    return medoids, labels, pytest.approx(cost, rel=1e-12) if container in SPARSE else cost


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("container", "name"), PAIRS)
def test_rows(container, name, held):
    kind = KINDS[name]
    model = KMedoids(2, **kind.options)
    if refusal := REFUSED.get((container, name)):
        with pytest.raises(InputError, match=re.escape(refusal)):
            model.fit(held(container, kind))
        return
    expected = answer(KMedoids(2, **kind.options).fit(kind.plain))
    assert answer(model.fit(held(container, kind))) == close_to(expected, container)
    assert np.asarray(model.predict(held(container, kind))).tolist() == expected[1]


@pytest.mark.parametrize(
    ("container", "name"),
    [pair for pair in PAIRS if pair not in REFUSED and pair[1] not in ("distances", "costs")],
)
def test_sites(container, name, held):
    kind = KINDS[name]
    rows = (kind.frame if container in TABLES else kind.array)[3:]
    expected = answer(KMedoids(2, **kind.options).fit(kind.plain[3:], sites=kind.plain))
    assert answer(KMedoids(2, **kind.options).fit(rows, sites=held(container, kind))) == expected


@pytest.mark.parametrize("container", ARRAYS | TABLES)
def test_weights(container, held):
    weights = held(container, Kind({}, WEIGHTS, WEIGHTS, pd.DataFrame({"w": WEIGHTS})))
    expected = answer(KMedoids(2).fit(ROWS, sample_weight=WEIGHTS))
    assert expected != answer(KMedoids(2).fit(ROWS))
    assert answer(KMedoids(2).fit(ROWS, sample_weight=weights)) == expected
