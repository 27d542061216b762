"""Distances between rows that stay sparse."""

import math
import tracemalloc

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from support.cases import fit_bits
from support.inside import fitted, plan_for

from dkmed import KMedoids
from dkmed.errors import InputError
from dkmed.metrics.space import matrix

NAMES = ["euclidean", "manhattan", "cosine", "jaccard"]


def costs(rows, name, objective="median"):
    plan = plan_for(sparse.csr_array(rows), n_clusters=1, metric=name, objective=objective)
    source, metric, size = plan.dataset.rows, plan.dataset.metric, plan.dataset.n_rows
    assert metric.keeps_sparse
    return matrix(
        metric.among(metric.prepare(source.reader(0, size).read(0, size), np.arange(size)))
    )


def scattered(n_rows, width, density, seed=0):
    """No row is empty."""
    random = np.random.default_rng(seed)
    kept = random.random((n_rows, width)) < density
    kept[np.arange(n_rows), random.integers(width, size=n_rows)] = True
    return random.normal(size=kept.shape) * kept


def widened(rows, width):
    """Its last column stays the last."""
    rows = sparse.coo_array(rows)
    columns = rows.col.astype(np.int64) * (width - 1) // (rows.shape[1] - 1)
    return sparse.csr_array((rows.data, (rows.row, columns)), (rows.shape[0], width))


@given(
    st.sampled_from(NAMES),
    st.sampled_from(["median", "means"]),
    st.sampled_from([np.float32, np.float64]),
    st.sampled_from([1, 15, 17, 40]),
    st.sampled_from([1, 2, 3, 14, 15, 16, 300, 2000]),
    st.sampled_from([0, 0.1, 1]),
    st.integers(0, 99),
)
def test_distances_are_those_of_dense_rows(name, objective, dtype, n_rows, width, density, seed):
    rows = scattered(n_rows, width, density, seed).astype(dtype)
    if name != "cosine":
        rows[3::5] = 0
    found, expected = costs(rows, name, objective), naive.costs(rows, name, objective)
    rtol = 3e-7 if found.dtype == np.float32 else 1e-12
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=1e-14)
    np.testing.assert_array_equal(found, found.T)
    assert not found.diagonal().any()


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
@pytest.mark.parametrize("name", ["euclidean", "manhattan"])
def test_nearly_equal_rows_keep_their_digits(name, scale):
    rows = np.tile(scattered(1, 50, 0.5), (18, 1))
    rows += scattered(18, 50, 0.05, seed=1) * 10.0 ** -np.arange(18)[:, None]
    rows *= scale
    measure = math.dist if name == "euclidean" else lambda a, b: math.fsum(abs(a - b))
    expected = [[measure(a, b) for b in rows] for a in rows]
    np.testing.assert_allclose(costs(rows, name), expected, rtol=1e-11)


def test_a_small_angle_keeps_its_digits():
    assert costs([[3, 0, 0], [3, 0, 3e-9]], "cosine")[0, 1] == pytest.approx(5e-19, abs=1e-27)


@given(st.sampled_from(NAMES), st.booleans(), st.sampled_from([0, 1e6]), st.integers(0, 99))
def test_no_bound_passes_the_optimum(name, certify, offset, seed):
    rows = scattered(11, 6, 0.4, seed).astype(np.float32)
    rows[:, 0] += offset * (name != "cosine")
    done = fitted(sparse.csr_array(rows), n_clusters=2, metric=name, certify=certify)
    best = naive.optimum(naive.costs(rows, name), np.ones(11), 2)
    assert 0 <= done.bound <= best
    assert done.result.cost == pytest.approx(best, rel=0.2)


def test_the_way_that_cells_are_stored_changes_nothing():
    rows = sparse.coo_array(scattered(60, 30, 0.2))
    expected = fit_bits(rows.tocsr(), n_clusters=3, metric="jaccard")
    # Each cell in two halves, zeros that are stored, and all in no order.
    data = np.concatenate([rows.data / 2, rows.data / 2, np.zeros(60)])
    at = np.concatenate([rows.coords, rows.coords, [np.arange(60), np.zeros(60, int)]], axis=1)
    order = np.random.default_rng(0).permutation(len(data))
    untidy = sparse.coo_array((data[order], tuple(at[:, order])), rows.shape)
    for form in (untidy, rows.tocsc(), rows.tolil(), rows.todok(), sparse.csr_matrix(rows)):
        assert fit_bits(form, n_clusters=3, metric="jaccard") == expected
    assert untidy.nnz == len(data)


@pytest.mark.parametrize("name", NAMES)
def test_empty_columns_cost_no_memory_and_change_no_label(name):
    rows = scattered(300, 40, 0.2)
    narrow, wide = KMedoids(3, metric=name).fit(sparse.csr_array(rows)), widened(rows, 2**20)
    tracemalloc.start()
    try:
        model = KMedoids(3, metric=name, n_jobs=1).fit(wide)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 3 * 8 * 2**20  # three dense rows
    assert (model.labels_.tolist(), model.inertia_) == (narrow.labels_.tolist(), narrow.inertia_)
    assert (model.cluster_centers_ != wide[model.medoid_indices_]).nnz == 0
    assert model.predict(wide[:2].toarray()).tolist() == model.labels_[:2].tolist()


def test_centres_are_dense_up_to_the_limit_of_dense_rows():
    rows = scattered(5, 4, 0.5).astype(np.float32)
    model = KMedoids(2).fit(most := widened(rows, 100_000))
    expected = most[model.medoid_indices_].toarray()
    np.testing.assert_array_equal(model.cluster_centers_, expected, strict=True)
    assert sparse.issparse(KMedoids(2).fit(widened(rows, 100_001)).cluster_centers_)


@pytest.mark.parametrize("dtype", [np.float16, np.float64])
def test_models_predict_across_dense_and_sparse(dtype):
    dense = scattered(30, 8, 0.3).astype(dtype)
    thin = sparse.csr_array(dense.astype(np.float64))
    for old, new in ((dense, thin), (thin, dense)):
        model = KMedoids(3).fit(old)
        expected = naive.costs(dense, centres=dense[model.medoid_indices_])
        np.testing.assert_allclose(model.transform(new), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("jaccard", np.nan, "row 3, column 2 is NaN"),
        ("manhattan", -np.inf, "row 3, column 2 is -inf"),
        ("euclidean", 1e305, "row 3, column 2 is 1e\\+305: its costs overflow"),
        ("cosine", 0, "row 3 is all zeros"),
    ],
)
def test_a_bad_row_is_named(name, value, message):
    rows = np.eye(5)[[0, 1, 1, 2, 4]] * [1, 1, 0, 1, 1]
    rows[3, 2], rows[2] = value, name == "cosine"
    with pytest.raises(InputError, match=message):
        KMedoids(1, metric=name, block_size=2).fit(sparse.csr_array(rows))


def test_rows_with_gaps_can_be_omitted():
    rows = sparse.csr_array([[0, 0], [np.nan, 1], [0, 0], [0, 1], [5, np.inf], [0, 9]])
    model = KMedoids(2, nan_policy="omit").fit(rows)
    assert (model.labels_.tolist(), model.inertia_) == ([0, -1, 0, 0, -1, 1], 1)


@pytest.mark.parametrize("options", [{"metric": "chebyshev"}, {"standardize": True}])
def test_other_options_make_the_rows_dense_where_they_can(options):
    rows = scattered(20, 5, 0.3)
    assert fit_bits(sparse.csr_array(rows), **options) == fit_bits(rows, **options)
    with pytest.raises(InputError, match="limit is 100,000 where sparse rows are made dense"):
        KMedoids(**options).fit(widened(rows, 2**20))
