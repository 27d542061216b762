"""A result with a cap, opening costs and sizes, written when the format was new. Never redo it."""

import shutil
from pathlib import Path

import zarr

import dkmed

ROWS = [[0.0], [1], [2], [3], [10], [11], [500]]


def test_it_opens_and_predicts(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format-3.zip"), tmp_path)
    model = dkmed.load(tmp_path)
    assert (model.n_clusters, model.max_distance, model.size_max) == (None, 9, 3)
    assert (model.medoid_indices_.tolist(), model.inertia_) == ([1, 4], 2 + 8 + 2 * 10 + 9)
    assert model.labels_.compute().tolist() == [0, 0, 0, 1, 1, 1, -1]
    assert model.predict(ROWS).tolist() == [0, 0, 0, 0, 1, 1, -1] and model.score(ROWS) == -34
    assert model.summary()[["load", "displaced", "opening_cost"]].sum().tolist() == [6, 1, 20]
    model.report(tmp_path / "page.html")
    assert "serving 10 + opening 20 + left out 9" in (tmp_path / "page.html").read_text()


def test_only_the_new_options_need_it(tmp_path):
    for version, options in ((1, {}), (3, {"max_distance": 9}), (3, {"size_max": 7})):
        dkmed.KMedoids(2, **options).fit(ROWS).save(tmp_path / "m.zarr", overwrite=True)
        assert zarr.open_group(tmp_path / "m.zarr", mode="r").attrs["format_version"] == version
