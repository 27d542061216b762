"""A result with sparse centres, written when the format was new. Never regenerate it."""

import shutil
from pathlib import Path

import zarr
from scipy.sparse import csr_array

import dkmed

ROWS = csr_array(
    ([1.0, 2, 3, 10, 11, 12], ([0, 1, 2, 3, 4, 5], [7, 7, 7, *[2**20 - 1] * 3])), (6, 2**20)
)


def test_it_opens_and_predicts(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format-2.zip"), tmp_path)
    model = dkmed.load(tmp_path)
    assert (model.medoid_indices_.tolist(), model.inertia_) == ([1, 4], 4)
    assert (model.cluster_centers_ != ROWS[[1, 4]]).nnz == 0
    assert model.labels_.compute().tolist() == [0, 0, 0, 1, 1, 1]
    assert model.transform(ROWS[[0, 5]]).tolist() == [[1, 12], [14, 1]]


def test_only_sparse_centres_need_it(tmp_path):
    for version, rows in ((1, ROWS[:, :9]), (2, ROWS)):
        dkmed.KMedoids(2).fit(rows).save(tmp_path / "m.zarr", overwrite=True)
        group = zarr.open_group(tmp_path / "m.zarr", mode="r")
        assert group.attrs["format_version"] == version
    assert group["centers"]["data"][:].tolist() == [2, 11]
