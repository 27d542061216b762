"""Every container of sparse rows gives the same fit, and none is made dense."""

import tracemalloc

import anndata
import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from support.cases import fit_bits
from support.inside import outline_of, plan_for

import dkmed
from dkmed import KMedoids
from dkmed.errors import InputError, StorageError

OPTIONS = {"n_clusters": 3, "metric": "cosine", "block_size": 64}


def documents(n_rows, width, entries):
    random = np.random.default_rng(0)
    columns = np.arange(entries) * (width // entries) + random.integers(3, size=(n_rows, entries))
    parts = random.random(columns.size, "f4") + 1, columns.ravel(), np.arange(n_rows + 1) * entries
    return sparse.csr_matrix(parts, (n_rows, width))


ROWS = documents(500, 100_001, 12)


def npz(path, rows, **options):
    sparse.save_npz(path := path / "rows.npz", rows, **options)
    return path


def written(path, method, **options):
    getattr(anndata.AnnData(ROWS), method)(path, **options)
    return path


CONTAINERS = {
    "npz": lambda path: npz(path, ROWS),
    "plain npz by URL": lambda path: npz(path, ROWS, compressed=False).as_uri(),
    "npz of columns": lambda path: npz(path, ROWS.tocsc()),
    "npz of cells": lambda path: npz(path, ROWS.tocoo()),
    "anndata": lambda path: anndata.AnnData(ROWS),
    "zarr": lambda path: written(path / "a.zarr", "write_zarr"),
    "h5ad": lambda path: written(path / "a.h5ad", "write_h5ad", compression="gzip"),
    "dask": lambda path: da.from_array(ROWS, (170, 60_000), asarray=False),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_containers(container, tmp_path):
    assert fit_bits(CONTAINERS[container](tmp_path), **OPTIONS) == fit_bits(ROWS, **OPTIONS)


def test_picked_columns_stay_sparse(tmp_path):
    columns = np.unique(ROWS.indices)[::-1][:20]
    picked = dkmed.read(npz(tmp_path, ROWS), columns=columns)
    assert plan_for(picked, **OPTIONS).dataset.metric.keeps_sparse
    assert fit_bits(picked, **OPTIONS) == fit_bits(ROWS[:, columns], **OPTIONS)


def test_a_file_is_streamed_where_its_entries_do_not_fit(tmp_path, monkeypatch):
    monkeypatch.setattr("dkmed.pipeline.describe.members._BYTES", 2**16)  # the report's sample
    rows = documents(40_000, 2**20, 100)
    path, options = npz(tmp_path, rows, compressed=False), {"n_clusters": 2, "refine": False}
    options |= {"block_size": 500, "n_jobs": 1}
    expected = KMedoids(**options).fit(rows).inertia_
    least = outline_of(path, **options)["least_memory_limit"]
    tracemalloc.start()
    try:
        assert KMedoids(**options, memory_limit=least).fit(path).inertia_ == expected
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 2
    finally:
        tracemalloc.stop()


def test_a_few_full_rows_count_towards_the_memory(tmp_path):
    rows = sparse.vstack([ROWS[:100], documents(2, ROWS.shape[1], 30_000), *[ROWS] * 8])
    planned = plan_for(npz(tmp_path, rows), **OPTIONS).dataset.rows
    assert planned.n_rows * planned.row_bytes >= rows.data.nbytes + rows.indices.nbytes


def test_files_that_are_no_sparse_matrix_are_refused(tmp_path):
    path = npz(tmp_path, ROWS)
    parts, content = dict(np.load(path)), path.read_bytes()
    path.write_bytes(content[: len(content) // 2])
    with pytest.raises(StorageError, match="not a whole sparse matrix"):
        KMedoids(2).fit(path)
    np.savez(path, **parts | {"indices": parts["indices"] + 100_000})
    with pytest.raises(StorageError, match="do not fit its shape"):
        KMedoids(2).fit(path)
    np.savez(path, **parts | {"data": parts["data"].astype(object)})
    with pytest.raises((InputError, StorageError), match="object"):
        KMedoids(2).fit(path)
