"""The dual's bound: in a default fit of small data, and with `certify` on large data."""

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from support.cases import bits
from support.inside import fitted, measured, plan_for

from dkmed import KMedoids
from dkmed.algorithms.refine import proof_effort
from dkmed.algorithms.refine.pricing import all_earnings
from dkmed.pipeline.stages import extraction

pytestmark = pytest.mark.filterwarnings("ignore:only .* medoids are distinct")


def inputs(kind, n):
    random = np.random.default_rng(0)
    points = random.standard_t(2, (n, 3))
    return {
        "vectors": (points, {}),
        "squares": (random.random((n, 2)), {"objective": "means"}),
        "repeats": (np.round(points), {"metric": "manhattan"}),
        "wide": (random.random((n, 150), np.float32), {"metric": "cosine"}),
        "series": (random.normal(size=(n, 12)).cumsum(axis=1), {"metric": "dtw"}),
        "costs": (cdist(points, points[::5] + 0.1), {"metric": "costs"}),
    }[kind]


@pytest.mark.parametrize("k", [2, 30])
@pytest.mark.parametrize("kind", ["vectors", "squares", "repeats", "wide", "series", "costs"])
def test_a_default_fit_of_thousands_of_rows_proves_its_cost(kind, k):
    rows, options = inputs(kind, 3000)
    model = KMedoids(k, **options).fit(rows)
    assert 0.97 * model.inertia_ <= model.lower_bound_ <= model.inertia_


@given(st.integers(0, 10**6), st.integers(1, 4), st.booleans(), st.booleans())
def test_the_default_bound_never_passes_the_optimum(seed, k, is_matrix, fixes):
    random = np.random.default_rng(seed)
    X = random.integers(4, size=(11, 2)).astype(float)  # many repeats and ties
    w = random.lognormal(0, 3, 11) * (np.arange(11) != 3)
    D = random.random((11, 8)) if is_matrix else naive.costs(X)
    fixed = [int(random.integers(8))] * fixes
    metric = "costs" if is_matrix else "euclidean"
    done = fitted(D if is_matrix else X, w, fixed=fixed, n_clusters=k, metric=metric)
    assert done.bound <= naive.exact_optimum(D, w, k, fixed)


def test_more_rows_are_priced_where_that_adds_little():
    random = np.random.default_rng(0)
    for width, metric, is_priced in [(2, "euclidean", 1), (40, "cosine", 1), (400, "manhattan", 0)]:
        model = KMedoids(10, metric=metric).fit(random.random((12_000, width), np.float32))
        assert (model.lower_bound_ > 0.9 * model.inertia_) == is_priced


@pytest.mark.parametrize("paying", [0.03, 1])
@pytest.mark.parametrize("width", [12, 800])
@pytest.mark.parametrize("n", [1, 17, 128, 129, 600])
def test_pairs_that_are_measured_once_earn_the_same_bits(n, width, paying):
    random = np.random.default_rng(n)
    X = random.normal(size=(n, 6)) @ random.normal(size=(6, width))
    w, D = random.integers(3, size=n) * random.random(n), naive.costs(X)
    prices = w * random.uniform(0, 0.5 * D.mean(), n) * (random.random(n) < paying)
    metric, points = measured(X)
    space = metric.measure(points, points)
    once = all_earnings(space, space, w, prices, mirrored=True)
    np.testing.assert_allclose(once, naive.earnings(D, w, prices), atol=1e-9 * prices.sum())
    assert np.array_equal(once, all_earnings(space, space, w, prices))


def test_an_extraction_that_is_proven_to_lose_is_not_made(monkeypatch):
    X = np.random.default_rng(0).random((3000, 2))
    rough = KMedoids(60, refine=False).fit(X)
    monkeypatch.setattr(extraction, "mettu_plaxton", None)
    done = fitted(X, n_clusters=60)
    assert done.result.cost < done.root.least_cost < rough.inertia_
    D = naive.costs(X, centres=X[rough.candidate_indices_])
    assert done.root.least_cost <= naive.cost(
        D, np.ones(3000), naive.reverse_greedy(D, np.ones(3000), range(120), 60)
    )


def test_certify_takes_more_than_100_000_rows_where_few_pairs_matter():
    X = np.round(np.random.default_rng(0).normal(size=(100_001, 2)), 2).astype(np.float32)
    model = KMedoids(200, certify=True, effort=0.1).fit(X)
    assert 0.9 * model.inertia_ <= model.lower_bound_ <= model.inertia_


def test_its_limit_follows_from_the_shape_and_then_from_the_rows(monkeypatch):
    def allowed(n_rows, width, k):
        rows = np.broadcast_to(np.float32(0), (n_rows, width))
        return plan_for(rows, n_clusters=k, certify=True).certify

    assert allowed(100_000, 2000, 2) and allowed(2_000_000, 2, 100)
    assert not (allowed(2_000_001, 2, 100) or allowed(10**6, 2, 2) or allowed(10**6, 100, 1000))
    monkeypatch.setattr(proof_effort, "ALWAYS_CERTIFIED", 1000)
    monkeypatch.setattr(proof_effort, "_MOST_PRICING", 2**28)
    X = np.random.default_rng(0).random((6000, 30))
    assert plan_for(X, n_clusters=50, certify=True).certify
    with pytest.warns(UserWarning, match="certify is limited to"):
        model = KMedoids(50, certify=True).fit(X)
    assert bits(model) == bits(KMedoids(50).fit(X))
    assert not model._result.profile.origin.can_certify


def test_repeated_rows_do_not_loosen_the_bound():
    X = np.round(np.random.default_rng(0).standard_t(3, (5000, 2)) * 2)
    X[:1500] = X[0]
    model = KMedoids(40).fit(X)
    assert model.lower_bound_ > 0.98 * model.inertia_


def test_certify_finds_the_one_plan_that_serves_every_row():
    lines = [
        "..58.1",
        "1.4.7.",
        ".4...6",
        ".1..8.",
        ".37.6.",
        "7..7.5",
        ".43.8.",
        "4.3268",
        ".516.8",
    ]
    C = np.array([[np.inf if cell == "." else int(cell) for cell in line] for line in lines])
    w = np.array([10, 1, 1e4, 1e3, 1, 10, 1, 1e3, 1])
    model = KMedoids(2, metric="costs", certify=True).fit(C, sample_weight=w)
    assert model.inertia_ == naive.exact_optimum(C, w, 2) == pytest.approx(model.lower_bound_)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "w", [[1e-160, 1e160, 1e160], [1e-310, 1e-310, 0], [3e-321, 1e-320, 7e-321]]
)
def test_extreme_weights(w):
    X = np.array([[0], [1.1], [3.3]])
    assert fitted(X, np.array(w), n_clusters=1).bound <= naive.optimum(
        naive.costs(X), np.array(w), 1
    )


def test_the_work_of_many_rows_does_not_overflow():
    metric, rows = measured(np.random.default_rng(0).random((600, 30)))
    with np.errstate(all="raise"):
        assert not proof_effort.can_certify(
            metric, 2_000_000, 2_000_000, rows, rows.take(slice(99))
        )
