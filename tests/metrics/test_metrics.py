import naive
import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from support.inside import measured

import dkmed
from dkmed import KMedoids
from dkmed.errors import InputError
from dkmed.metrics.space import matrix
from dkmed.metrics.table import METRICS

OTHER_INPUTS = ("precomputed", "costs", "dtw", "msm", "levenshtein")
KINDS = [name for name in METRICS if name not in OTHER_INPUTS]
A = np.array([[0.0], [1], [2], [10], [11], [12]])
WORDS = ["cat", "cart", "card", "", "house", "mouse", "moose", "car"]


def rows_for(name, n, width, dtype=np.float64):
    random = np.random.default_rng(width)
    if name in ("geo", "haversine"):
        X = random.uniform(-1, 1, (n, 2)) * [90, 180]
        X[:6] = [[90, 0], [-90, 0], [0, 180], [0, -180], [0, 0], [1e-4, 0]]
        return (X if name == "geo" else np.radians(X)).astype(dtype)
    if name in ("hamming", "jaccard"):
        return random.integers(0, 3, (n, width)).astype(dtype)
    return random.normal(size=(n, width)).astype(dtype)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("objective", ["median", "means"])
@pytest.mark.parametrize("name", KINDS)
def test_each_compiled_metric_matches_its_reference(name, objective, dtype):
    for n, width, k in [(7, 1, 1), (33, 5, 9), (70, 67, 17)]:
        X = rows_for(name, n, width, dtype)
        metric, points = measured(X, name, objective)
        found = matrix(metric.between(points, points.take(slice(k))))
        tolerance = 1e-7 if name in ("geo", "haversine") else 1e-13
        tolerance = 2e-6 if metric.dtype == np.float32 else tolerance
        expected = naive.costs(X, name, objective, X[:k])
        np.testing.assert_allclose(found, expected, tolerance, max(metric.point_error * 4, 1e-14))
        assert not found.diagonal().any()


@pytest.mark.parametrize("name", [*KINDS, "cityblock", "sqeuclidean", "canberra", "correlation"])
def test_each_metric_gives_its_own_distances_labels_and_cost(name):
    X = rows_for(name, 60, 7)
    model = KMedoids(4, metric=name, block_size=25).fit(X)
    D = naive.costs(X, name, centres=model.cluster_centers_)
    np.testing.assert_allclose(model.transform(X), D, atol=1e-9)
    assert D[np.arange(60), model.labels_] == pytest.approx(D.min(axis=1))
    assert model.inertia_ == pytest.approx(D.min(axis=1).sum())
    assert 0.9 * model.inertia_ < model.lower_bound_
    unrefined = model.set_params(refine=False).fit(X)
    assert (unrefined.lower_bound_ is None) == (name not in [*KINDS, "cityblock"])


@pytest.mark.parametrize("name", ["Euclidean", "L2", "euclid", "MANHATTAN", "Geo", "cos"])
def test_any_spelling_of_a_compiled_metric_keeps_its_bound(name):
    assert KMedoids(2, metric=name).fit(rows_for("geo", 30, 2)[5:]).lower_bound_ > 0


@pytest.mark.parametrize("name", ["seuclidean", "mahalanobis", "Mahal"])
def test_metrics_that_scale_by_the_batch_are_refused(name):
    with pytest.raises(InputError, match="scale from each batch"):
        KMedoids(2, metric=name).fit(A)


@pytest.mark.parametrize(
    ("dtype", "scale"),
    [(np.float32, 2.0**power) for power in (-140, -100, -70, 70, 120)]
    + [(np.float64, 2.0**power) for power in (-1060, -600, 600, 985)],
)
@pytest.mark.parametrize("options", [{}, {"certify": True}, {"block_size": 2}], ids=str)
@pytest.mark.filterwarnings("error")
def test_values_whose_squares_overflow_or_vanish(dtype, scale, options):
    X = (A * [3, 4] * scale).astype(dtype)
    model = KMedoids(2, **options).fit(X)
    assert model.medoid_indices_.tolist() == [1, 4]
    assert model.inertia_ / scale == pytest.approx(20)
    assert 0 <= model.lower_bound_ / scale <= 20
    assert KMedoids(2, standardize=True).fit(X).medoid_indices_.tolist() == [1, 4]
    turned = KMedoids(1, metric="cosine").fit((np.array([[4, 3], [3, 4]]) * scale).astype(dtype))
    assert turned.inertia_ == pytest.approx(1 / 25, rel=1e-5)


def test_tiny_gaps_beside_huge_values():
    X = np.vstack([A * 1e-200, [1e200]])
    model = KMedoids(3).fit(X)
    assert model.medoid_indices_.tolist() == [1, 4, 6]
    assert model.inertia_ / 1e-200 == pytest.approx(4)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_squared_costs_of_float32_have_the_range_of_float64(scale):
    model = KMedoids(2, objective="means").fit((A * scale).astype(np.float32))
    assert model.inertia_ / scale**2 == pytest.approx(4, rel=1e-5)


@pytest.mark.parametrize(("scale", "fault"), [(1e200, "overflow"), (1e-200, "vanish")])
@pytest.mark.parametrize("metric", ["euclidean", "precomputed", lambda a, b: abs(a - b).sum()])
@pytest.mark.filterwarnings("error")
def test_squared_costs_that_have_no_float_are_refused(metric, scale, fault):
    X = abs(A - A.T) if metric == "precomputed" else A
    with pytest.raises(InputError, match=f"{fault}.*scale"):
        KMedoids(2, metric=metric, objective="means").fit(X * scale)


@pytest.mark.parametrize("metric", ["euclidean", "gower", "precomputed", "minkowski"])
def test_costs_near_the_largest_float_are_refused(metric):
    X = abs(A - A.T) if metric == "precomputed" else A - 6
    with pytest.raises(InputError, match=r"overflow|finite"):
        KMedoids(2, metric=metric).fit(X * 1e307)
    with pytest.raises(InputError, match="overflows"):
        KMedoids(2, metric=metric).fit(X, sample_weight=np.full(6, 1e307))


def test_a_tiny_row_among_ordinary_ones_is_harmless_in_any_block():
    X = np.vstack([[1e-200], A[1:]])
    model = KMedoids(2, objective="means", block_size=1).fit(X)
    assert (model.medoid_indices_.tolist(), model.inertia_) == ([1, 4], 4)
    assert model.predict(X[:1]).tolist() == [0]


def test_integers_that_float64_would_confuse_are_refused():
    with pytest.raises(InputError, match=r"row 1, column 0 .*exactly"):
        KMedoids(2, metric="hamming").fit(np.array([[2**53], [2**53 + 1], [5]]))


@pytest.mark.filterwarnings("ignore:the medoid in row")
def test_gower_with_categories_and_missing_values():
    random = np.random.default_rng(0)
    X = np.column_stack([random.normal(size=(40, 2)), random.integers(0, 4, 40)])
    X[::5, 0] = X[::7, 2] = np.nan
    frame = pd.DataFrame(X, columns=["a", "b", "kind"])
    frame["kind"] = frame["kind"].map(dict(enumerate("wxyz")))
    model = KMedoids(3, metric="gower", block_size=16).fit(frame)
    expected = naive.gower(X, X[model.medoid_indices_], categorical=[2])
    np.testing.assert_allclose(model.transform(frame), expected, atol=1e-14)
    assert model.set_params(refine=False).fit(frame).lower_bound_ is None
    assert model.fit(frame.dropna()).lower_bound_ > 0


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.uint8])
def test_a_precomputed_entry_is_the_cost_of_serving_its_row_from_its_column(dtype):
    M = np.array([[0, 1, 9], [9, 0, 9], [1, 2, 0]], dtype)
    model = KMedoids(1, metric="precomputed").fit(np.asfortranarray(M))
    assert (model.medoid_indices_.tolist(), model.inertia_) == ([1], 3)
    assert model.transform(M).tolist() == [[1], [0], [2]]


@pytest.mark.parametrize("value", [-1, np.nan, -np.inf])
def test_a_bad_precomputed_entry_is_named(value):
    M = abs(A - A.T)
    M[4, 2] = value
    with pytest.raises(InputError, match="row 4, column 2"):
        KMedoids(2, metric="precomputed").fit(M)


@pytest.mark.parametrize("objective", ["median", "means"])
def test_every_way_to_give_one_distance_has_one_answer(objective):
    X = np.random.default_rng(0).integers(0, 99, (50, 2))
    ways = [
        ("manhattan", X),
        ("precomputed", cdist(X, X, "cityblock")),
        (lambda a, b: abs(a - b).sum(), X),
        (dkmed.pairwise(lambda a, b: cdist(a, b, "cityblock")), X),
        (
            lambda a, b: abs(a["x"] - b["x"]) + abs(a["y"] - b["y"]),
            [{"x": x, "y": y} for x, y in X],
        ),
    ]
    options = {"objective": objective, "refine": False, "block_size": 20, "merge": "full"}
    fits = [KMedoids(3, metric=metric, **options).fit(data) for metric, data in ways]
    assert len({(*fit.medoid_indices_, *fit.labels_, fit.inertia_) for fit in fits}) == 1


@pytest.mark.parametrize("container", [list, tuple, np.array, pd.Series])
def test_strings_by_edit_distance(container):
    model = KMedoids(2, metric=naive.edit_distance).fit(container(WORDS))
    D = np.array([[naive.edit_distance(a, b) for b in WORDS] for a in WORDS])
    assert model.inertia_ == naive.optimum(D, np.ones(8), 2)
    assert model.cluster_centers_.tolist() == ["mouse", "car"]
    assert model.predict(container(["louse", "bar"])).tolist() == [0, 1]
    assert model.lower_bound_ == pytest.approx(8) and not hasattr(model, "n_features_in_")


def test_items_stay_items_even_where_a_batch_looks_like_a_matrix():
    model = KMedoids(2, metric=naive.edit_distance).fit([[1], [1, 2], [7, 8, 9, 9], [7, 8, 9]])
    assert model.predict([[7, 8, 9], [1, 2, 2]]).tolist() == [1, 0]


@pytest.mark.parametrize("data", ["house", 7, None])
def test_a_lone_item_is_not_a_batch(data):
    model = KMedoids(2, metric=naive.edit_distance).fit(WORDS)
    with pytest.raises(InputError, match="list of items"):
        model.predict(data)


def test_any_sequence_holds_items_and_any_numeric_frame_holds_rows():
    model = KMedoids(1, metric=lambda a, b: np.sum(abs(a - b)))
    assert model.fit(range(9)).cluster_centers_.tolist() == [4]
    frame = pd.DataFrame({"a": pd.array([1, 2, 3], "Int64"), "b": [True, True, False]})
    assert model.fit(frame).feature_names_in_.tolist() == ["a", "b"]


def test_a_sparse_matrix_of_distances_is_refused():
    with pytest.raises(InputError, match="dense"):
        KMedoids(2, metric="precomputed").fit(csr_array(abs(A - A.T)))


def test_pairwise_gets_lists_of_items():
    def distances(rows, centres):
        assert type(rows) is type(centres) is list
        return [[naive.edit_distance(a, b) for b in centres] for a in rows]

    model = KMedoids(2, metric=dkmed.pairwise(distances)).fit(WORDS)
    assert sorted(model.cluster_centers_) == ["car", "mouse"]


def test_a_function_that_writes_to_its_arguments_spoils_nothing():
    def distance(a, b):
        a -= b
        return abs(a).sum()

    X = A.copy()
    assert KMedoids(2, metric=distance).fit(X).inertia_ == 4
    assert (X == A).all()


@pytest.mark.parametrize(("value", "shown"), [(np.nan, "NaN"), (-2, "-2"), (np.inf, "inf")])
def test_a_bad_distance_is_reported_with_its_two_rows(value, shown):
    def distance(a, b):
        return value if (a[0], b[0]) == (11, 2) else abs(a[0] - b[0])

    with pytest.raises(InputError, match=f"row 4 and row 2 is {shown}"):
        KMedoids(2, metric=distance, block_size=3).fit(A)


@pytest.mark.parametrize(
    "metric",
    [lambda a, b: "far", lambda a, b: None, lambda a, b: [1, 2], dkmed.pairwise(lambda a, b: 1.0)],
)
def test_a_function_that_returns_no_distance_is_refused(metric):
    with pytest.raises(InputError, match="distance"):
        KMedoids(2, metric=metric).fit(A)


@pytest.mark.parametrize(
    "error",
    [
        KeyError("mine"),
        ValueError("mine"),
        OverflowError("mine"),
        KeyboardInterrupt(),
    ],
    ids=repr,
)
def test_a_functions_exception_comes_through_unchanged_from_any_phase(error):
    def distance(a, b):
        calls.append(None)
        if len(calls) == fatal:
            raise error
        return abs(a - b)

    model, items = KMedoids(2, metric=distance, n_jobs=1), [i * i for i in range(20)]
    calls, fatal = [], 0
    model.fit(items)
    for fatal in np.linspace(1, len(calls), 12).astype(int):  # noqa: B007
        calls.clear()
        with pytest.raises(type(error)) as caught:
            model.fit(items)
        assert caught.value is error


def test_a_default_fit_asks_for_far_fewer_distances_than_all_pairs():
    n, asked = 10_000, []

    def distances(rows, centres):
        asked.append(len(rows) * len(centres))
        return cdist(rows, centres)

    X = np.random.default_rng(0).normal(size=(n, 2))
    KMedoids(10, metric=dkmed.pairwise(distances), n_jobs=1).fit(X)
    assert sum(asked) < n * n / 2 / 3
