"""What each release stored opens whole, predicts as it did, and can be fitted again."""

import json
import pickle
import tarfile
from pathlib import Path

import numpy as np
import pytest
from compatibility.stored import FIRST_KINDS, KINDS, ROWS, SECOND_KINDS
from sklearn.base import clone

import dkmed

# The pickles note the version of scikit-learn that wrote them.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
RELEASES = {"0.1.0": FIRST_KINDS, "0.2.0": SECOND_KINDS, "0.3.0": tuple(KINDS)}


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("releases")
    for release in RELEASES:
        with tarfile.open(Path(__file__).with_name(f"{release}.tar.gz")) as archive:
            archive.extractall(folder / release, filter="data")
    return folder


@pytest.fixture(params=RELEASES)
def folder(request, unpacked):
    return unpacked / request.param


@pytest.mark.parametrize("form", ["pickle", "zarr"])
@pytest.mark.parametrize(
    ("folder", "kind"),
    [(release, kind) for release, kinds in RELEASES.items() for kind in kinds],
    indirect=["folder"],
)
def test_a_stored_model(kind, form, folder, tmp_path):
    (options, data), path = KINDS[kind], folder / f"{kind}.{form}"
    function = options["metric"] if callable(options.get("metric")) else None
    model = (
        pickle.loads(path.read_bytes()) if form == "pickle" else dkmed.load(path, metric=function)
    )
    answer = json.loads((folder / "answers.json").read_text())[kind]
    assert (
        model.get_params() == clone(model).get_params() == dkmed.KMedoids(3, **options).get_params()
    )

    model.save(tmp_path / "again.zarr")
    for opened in (model, dkmed.load(tmp_path / "again.zarr", metric=function)):
        assert opened.medoid_indices_.tolist() == answer["medoids"]
        assert (opened.inertia_, opened.lower_bound_) == (answer["cost"], answer["bound"])
        assert np.asarray(opened.labels_).tolist() == answer["labels"]
        assert opened.predict(data).tolist() == answer.get("predicted", answer["labels"])
        assert opened.medoids().position.tolist() == answer["medoids"]
        assert "table" not in answer or opened.medoids().to_csv() == answer["table"]
        np.testing.assert_array_equal(opened.transform(data), answer["distances"])
    assert clone(model).fit(data).inertia_ <= answer["cost"] * (1 + 1e-12)


@pytest.mark.parametrize("form", ["pickle", "zarr"])
def test_a_stored_result_gives_a_summary_and_a_report(form, folder, tmp_path):
    is_first = folder.name == "0.1.0"
    for kind in RELEASES[folder.name]:
        path = folder / f"{kind}.{form}"
        model = pickle.loads(path.read_bytes()) if form == "pickle" else dkmed.load(path)
        summary = model.summary()
        assert summary.rows.tolist() == np.bincount(np.asarray(model.labels_) + 1)[1:].tolist()
        assert set(summary.figures_from) == {"medoid" if is_first else "all rows"}
        if kind == "gower":
            assert list(model.medoids())[4:] == ["a", "b", "kind"]
        if kind == "other columns":
            assert summary.kind_share.notna().all()
        if kind == "embeddings":
            assert len(model._result.profile.neighbours.texts) == 9
        if kind == "gower" and is_first:
            assert summary.kind_commonest.tolist() == model.cluster_centers_[:, 2].tolist()
            assert summary.a_median.notna().all() and summary.a_q1.isna().all()
        if kind in {"pickle": ("geo", "objects"), "zarr": ("gower", "precomputed")}[form]:
            model.report(tmp_path / "page.html", overwrite=True)
            page = (tmp_path / "page.html").read_text("utf-8")
            assert ("from medoids alone" in page) == (is_first and kind == "gower")


def test_an_unfitted_model_and_a_sweep(folder):
    model = pickle.loads((folder / "unfitted.pickle").read_bytes())
    assert repr(model) == "KMedoids(metric='manhattan', n_clusters=3)"
    assert len(model.fit(ROWS).medoid_indices_) == 3
    assert pickle.loads((folder / "sweep.pickle").read_bytes()).ks.tolist() == [2, 3]


@pytest.mark.parametrize("form", ["pickle", "zarr"])
def test_categories_that_a_model_took_as_unordered_stay_so(form, folder):
    path, table = folder / f"gower.{form}", KINDS["gower"][1]
    model = pickle.loads(path.read_bytes()) if form == "pickle" else dkmed.load(path)
    ordered = table.assign(kind=table.kind.astype("category").cat.as_ordered())
    answer = json.loads((folder / "answers.json").read_text())["gower"]
    np.testing.assert_array_equal(model.transform(ordered), answer["distances"])
