import copy
import doctest
import inspect
import pickle
import warnings

import dask.array as da
import naive
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import dkmed
from dkmed import KMedoids, estimator
from dkmed.errors import ExistingPathError, InputError

X = np.random.default_rng(0).normal(size=(90, 2)) * [1, 30] + [5, 0]
W = np.random.default_rng(1).uniform(0, 2, 90)
FRAME = pd.DataFrame(X, columns=["a", "b"])

_SHUFFLED = "it shuffles the rows, whose order numbers the labels, and drops those of weight 0"
EXPECTED_FAILURES = {
    "check_sample_weight_equivalence_on_dense_data": _SHUFFLED,
    "check_sample_weight_equivalence_on_sparse_data": _SHUFFLED,
}


@parametrize_with_checks([KMedoids(n_jobs=1)], expected_failed_checks=lambda _: EXPECTED_FAILURES)
@pytest.mark.filterwarnings("ignore:only .* medoids are distinct")
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_a_weight_counts_as_that_many_copies():
    counts = np.arange(90) % 4
    weighted = KMedoids(3, certify=True).fit(
        X, sample_weight=counts, candidates=counts.nonzero()[0]
    )
    copied = KMedoids(3, certify=True).fit(np.repeat(X, counts, axis=0))
    assert (weighted.cluster_centers_ == copied.cluster_centers_).all()
    assert weighted.inertia_ == pytest.approx(copied.inertia_)


def test_the_docstring_has_a_true_example_and_every_option():
    assert doctest.testmod(estimator) == (0, 3)
    for name in inspect.signature(KMedoids).parameters:
        assert f"{name} : " in KMedoids.__doc__


def test_in_a_pipeline_and_a_grid_search():
    pipeline = make_pipeline(StandardScaler(), KMedoids(3)).set_output(transform="pandas")
    labels = pipeline.fit_predict(FRAME, kmedoids__sample_weight=W)
    assert (labels == KMedoids(3, standardize=True).fit_predict(X, sample_weight=W)).all()
    assert list(pipeline.transform(FRAME)) == ["kmedoids0", "kmedoids1", "kmedoids2"]
    search = GridSearchCV(pipeline, {"kmedoids__n_clusters": [1, 6, 2]}, cv=2, error_score="raise")
    assert search.fit(FRAME).best_params_ == {"kmedoids__n_clusters": 6}


def test_a_grid_search_cuts_a_precomputed_matrix_both_ways():
    scores = [
        GridSearchCV(KMedoids(metric=metric), {"n_clusters": [2]}, cv=2).fit(data).best_score_
        for metric, data in (("precomputed", naive.costs(X)), ("euclidean", X))
    ]
    assert scores[0] == pytest.approx(scores[1])


@pytest.mark.parametrize("lost", [{"storage_options": {"anon": True}}, {"checkpoint": "s3://b/c"}])
def test_pickling_an_unfitted_model_warns_of_what_it_drops(lost, recwarn):
    model = KMedoids(2, **lost)
    for same in (copy.copy(model), copy.deepcopy(model), clone(model)):
        assert same.get_params() == model.get_params()
    pickle.dumps(KMedoids(2, checkpoint="folder"))
    assert not recwarn
    with pytest.warns(UserWarning, match=f"loses its {next(iter(lost))}: give credentials"):
        pickle.dumps(model)


def test_a_clone_is_unfitted_and_a_pickle_is_fitted():
    model = KMedoids(3, metric="manhattan", storage_options={"secret": "hunter2"}).fit(X)
    twin = clone(model)
    assert twin.get_params() == model.get_params()
    with pytest.raises(NotFittedError):
        twin.predict(X)
    pickled = pickle.dumps(model)
    assert (pickle.loads(pickled).labels_ == model.labels_).all()
    assert b"hunter2" not in pickled
    assert "hunter2" not in repr(model) + model._repr_html_()


def test_predict_keeps_to_the_options_of_the_fit():
    model = KMedoids(3, standardize=True).fit(X)
    expected = model.transform(X)
    model.set_params(n_clusters=5, metric="cosine", standardize=False, objective="means")
    assert (model.transform(X) == expected).all()


KINDS = {
    "euclidean": ({}, X),
    "float32 means": ({"objective": "means"}, X.astype(np.float32)),
    "long double": ({}, X.astype(np.longdouble)),
    "standardized": ({"standardize": True}, FRAME),
    "cosine": ({"metric": "cosine", "certify": True}, X),
    "geo": ({"metric": "geo"}, X),
    "jaccard": ({"metric": "jaccard"}, X.mean(axis=0) < X),
    "gower": ({"metric": "gower"}, FRAME.assign(c=list("xyz") * 30)),
    "scipy": ({"metric": "canberra"}, X),
    "precomputed": ({"metric": "precomputed"}, naive.costs(X)),
    "function": ({"metric": lambda a, b: abs(a - b).max()}, X[:20]),
    "pairwise": ({"metric": dkmed.pairwise(cdist)}, X),
    "strings": ({"metric": naive.edit_distance}, ["a", "ab", "xyz", "xyzz", "qqqqqq"]),
    "omitted": ({"nan_policy": "omit", "algorithm": "guha"}, np.where(X > 40, np.nan, X)),
}


@pytest.mark.parametrize(("options", "data"), KINDS.values(), ids=KINDS)
def test_a_loaded_model_is_the_saved_one(options, data, tmp_path):
    model = KMedoids(3, **options).fit(data)
    model.save(tmp_path / "first.zarr")
    function = model.metric if callable(model.metric) else None
    dkmed.load(tmp_path / "first.zarr").save(tmp_path / "second.zarr")
    loaded = dkmed.load(tmp_path / "second.zarr", metric=function)
    assert loaded.get_params() == model.get_params()
    for name in [name for name in vars(model) if name.endswith("_")] + ["labels_"]:
        np.testing.assert_array_equal(getattr(loaded, name), getattr(model, name), name)
    np.testing.assert_array_equal(loaded.transform(data), model.transform(data))
    np.testing.assert_array_equal(loaded.predict(data), model.labels_)
    if function:
        with pytest.raises(InputError, match=r"load\(path, metric=f\)"):
            dkmed.load(tmp_path / "first.zarr").predict(data)
    else:
        with pytest.raises(InputError, match="leave metric out"):
            dkmed.load(tmp_path / "first.zarr", metric=naive.edit_distance)


def test_save_replaces_only_when_asked_and_never_the_input(tmp_path):
    zarr.create_array(tmp_path / "x.zarr", data=X)
    model = KMedoids(2).fit(tmp_path / "x.zarr")
    KMedoids(3).fit(X).save(tmp_path / "out.zarr")
    with pytest.raises(ExistingPathError):
        model.save(tmp_path / "out.zarr")
    with pytest.raises(InputError):
        model.save(tmp_path / "x.zarr", overwrite=True)
    model.save(tmp_path / "out.zarr", overwrite=True)
    loaded = dkmed.load(tmp_path / "out.zarr")
    loaded.save(tmp_path / "out.zarr", overwrite=True)
    assert (dkmed.load(tmp_path / "out.zarr").labels_.compute() == model.predict(X)).all()


@pytest.mark.parametrize("objective", ["median", "means"])
@pytest.mark.parametrize("container", ["numpy", "dask", "zarr"])
def test_predict_transform_and_score(container, objective):
    new = X[::-1] + 1
    data = {"numpy": new, "dask": da.from_array(new, (7, 1)), "zarr": zarr.array(new)}[container]
    model = KMedoids(4, objective=objective).fit(X)
    D = naive.costs(new, centres=model.cluster_centers_)
    labels, distances = model.predict(data), model.transform(data)
    lazy = da.Array if container != "numpy" else np.ndarray
    assert type(labels) is type(distances) is type(clone(model).fit(data).labels_) is lazy
    assert np.asarray(labels).tolist() == D.argmin(axis=1).tolist()
    np.testing.assert_allclose(np.asarray(distances), D)
    costs = D.min(axis=1) ** (2 if objective == "means" else 1)
    assert model.score(data, sample_weight=W) == pytest.approx(-W @ costs)
    assert model.score(X) == -model.inertia_


@pytest.mark.parametrize("dtype", [np.float32, np.uint16])
def test_narrow_rows_do_not_round_the_medoids(dtype):
    model = KMedoids(2).fit([[60_000 - 2e-4], [60_000 + 1e-4]])
    assert model.predict(np.array([[60_000]], dtype)).tolist() == [1]


def test_fit_transform_passes_weights_and_candidates_on():
    model = KMedoids(2)
    distances = model.fit_transform(X, sample_weight=W, candidates=range(3, 5))
    np.testing.assert_allclose(distances, naive.costs(X, centres=X[3:5]))


@pytest.mark.parametrize("block_size", [None, 16])
def test_standardize_is_scaling_by_the_fitted_columns(block_size):
    data = np.column_stack([X, np.full(90, 0.1)])
    scaler = StandardScaler().fit(data)
    model = KMedoids(4, standardize=True, block_size=block_size).fit(data)
    assert (model.cluster_centers_ == data[model.medoid_indices_]).all()
    new, centres = data[:5] * 3, scaler.transform(model.cluster_centers_)
    expected = naive.costs(scaler.transform(new), centres=centres)
    np.testing.assert_allclose(model.transform(new), expected)


@pytest.mark.parametrize(
    "options",
    [{}, {"merge": "full"}, {"algorithm": "guha"}, {"standardize": True}, {"certify": True}],
    ids=str,
)
def test_omitted_rows_count_in_positions_and_nowhere_else(options):
    data = X.copy()
    data[:30, 0] = data[50::7, 1] = np.nan  # whole blocks, and single rows
    whole = ~np.isnan(data).any(axis=1)
    model = KMedoids(3, nan_policy="omit", block_size=12, **options).fit(data, sample_weight=W)
    scale = X[whole].std(axis=0) if "standardize" in options else 1
    D = naive.costs(X[whole] / scale, centres=data[model.medoid_indices_] / scale)
    assert model.inertia_ == pytest.approx(W[whole] @ D.min(axis=1))
    assert model.cluster_weights_.sum() == pytest.approx(W[whole].sum())
    assert ((model.labels_ == -1) == ~whole).all()
    assert (model.predict(data) == model.labels_).all()
    assert np.isnan(model.transform(data[:1])).all()
    assert model.score(data, sample_weight=W) == -model.inertia_
    for rows, complete in ((data[:32], 2), (data[:30], 0)):
        with pytest.raises(InputError, match=f"k=3 medoids from {complete} complete rows"):
            model.fit(rows)


def test_a_frame_gives_names_to_features_and_errors():
    model = KMedoids(2).fit(FRAME)
    assert model.feature_names_in_.tolist() == ["a", "b"]
    with pytest.raises(InputError, match="row 3, column 'b'"):
        model.predict(FRAME.assign(b=FRAME.b.mask(FRAME.index == 3)))
    assert not hasattr(model.fit(X), "feature_names_in_")


def test_gowers_centres_are_the_users_own_cells():
    frame = pd.DataFrame({"age": [20, 30, 60], "colour": ["red", "red", "blue"]})
    model = KMedoids(1, metric="gower").fit(frame)
    assert model.cluster_centers_.tolist() == [[30, "red"]]
    unseen = pd.DataFrame({"age": [40], "colour": ["green"]})
    assert model.transform(unseen).tolist() == [[pytest.approx(1.25 / 2)]]


@pytest.mark.parametrize(
    "option",
    [
        {"n_clusters": 2.5}, {"n_clusters": True}, {"metric": "euclidian"}, {"metric": None},
        {"objective": "mean"}, {"algorithm": "pam"}, {"delta": 1}, {"delta": np.nan},
        {"merge": None}, {"refine": "no"}, {"certify": 1}, {"standardize": None},
        {"nan_policy": "propagate"}, {"block_size": 0}, {"n_jobs": 0}, {"memory_limit": "lots"},
        {"checkpoint": True}, {"checkpoint": ""}, {"storage_options": "anon"}, {"verbose": "no"},
        {"scheduler": 8786}, {"effort": 0}, {"effort": np.inf}, {"effort": "high"},
    ],
    ids=str,
)  # fmt: skip
def test_a_bad_option_is_refused_by_name(option):
    with pytest.raises(dkmed.errors.UserError, match=next(iter(option))):
        KMedoids(**option).fit(X)


@pytest.mark.parametrize(
    ("candidates", "message"),
    [
        ([0, 90], "candidate 90 is not a row"),
        ([-1, 3], "candidate -1 is not a row"),
        ([4, 4], "k=2 medoids from 1 candidates"),
        ([], "k=2 medoids from 0 candidates"),
        ((W > 1)[1:], "mask of 89 values"),
        ([0.5, 1], "whole row positions"),
        ([[0], [1, 2]], "flat list"),
    ],
)
def test_bad_candidates(candidates, message):
    with pytest.raises(InputError, match=message):
        KMedoids(2).fit(X, candidates=candidates)


def test_a_score_that_overflows_is_refused():
    with pytest.raises(InputError, match="overflows"):
        KMedoids(2).fit(X).score(X, sample_weight=np.full(90, 1e308))


def test_a_mostly_blank_gower_medoid_is_pointed_out():
    frame = pd.DataFrame({"kind": ["a"] * 5, "x": [0, 1, None, 3, 4], "y": [4, 0, None, 1, 9]})
    with pytest.warns(UserWarning, match="row 2 has only 1 of 3 values"):
        assert KMedoids(1, metric="gower").fit(frame).medoid_indices_.tolist() == [2]
    with warnings.catch_warnings(action="error"):
        KMedoids(1, metric="gower").fit(frame, candidates=[0, 1, 3, 4])


def test_a_frame_of_one_text_column_is_not_taken_for_its_texts():
    frame = pd.DataFrame({"name": ["a", "bb", "cccc"]})
    model = KMedoids(1, metric=lambda a, b: abs(len(a) - len(b))).fit(frame["name"])
    assert model.medoid_indices_.tolist() == [1]
    for method in (model.predict, model.fit):
        with pytest.raises(ValueError, match=r"pass the column itself, X\['name'\]"):
            method(frame)


def test_dates_and_their_texts_do_not_stand_in_for_each_other():
    texts = pd.DataFrame({"day": ["2020-01-01", "2020-01-02", "2020-03-01"]})
    dates = texts.apply(pd.to_datetime)
    with pytest.raises(ValueError, match="it was text in the fit"):
        KMedoids(1, metric="gower").fit(texts).predict(dates)
    with pytest.raises(ValueError, match="to_datetime"):
        KMedoids(1, metric="gower").fit(dates).predict(texts)


@pytest.mark.parametrize("half", [np.tril, np.triu])
@pytest.mark.parametrize("n", [2, 3, 5])
def test_fit_transform_mirrors_one_triangle(n, half):
    D = abs(np.arange(n)[:, None] - np.arange(n)).astype(float)
    model = KMedoids(1, metric="precomputed")
    with pytest.warns(UserWarning, match="mirrored"):
        assert (model.fit_transform(half(D)) == D[:, model.medoid_indices_]).all()
