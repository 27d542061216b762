"""`certify` on smooth data: cells, fractions of medoids, and gliding."""

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog
from support.cases import bits
from support.inside import measured

from dkmed import KMedoids
from dkmed.algorithms.refine import cells, certifying, fractional
from dkmed.algorithms.refine.middles import glided
from dkmed.algorithms.refine.proof_effort import certify_effort
from dkmed.algorithms.refine.search import Search
from dkmed.algorithms.refine.smooth import Spread, tuned


def search_of(X, w, k, fixed=()):
    metric, rows = measured(X)
    start, effort = rows.take(slice(k)), certify_effort(len(X), k)
    search = Search(metric, rows, w, start, start, True, effort, np.array(fixed, int))
    search.improve(lambda _: None)
    return search


def relaxed_optimum(D, w, k):
    """Of the linear program, in which sites may be open in part."""
    n, eye, ones = len(D), sparse.eye(len(D)), np.ones((1, len(D)))
    served_if_open = sparse.hstack([sparse.eye(n * n), -sparse.kron(ones.T, eye)])
    whole = sparse.block_diag([sparse.kron(eye, ones), ones])
    costs = np.append(w[:, None] * D, np.zeros(n))
    return linprog(costs, served_if_open, np.zeros(n * n), whole, np.append(ones, k)).fun


def test_a_price_is_the_cost_at_which_the_fractions_add_up_to_one(monkeypatch):
    monkeypatch.setattr(fractional, "_STEPS", 1)
    monkeypatch.setattr(fractional, "_BLOCK_ROWS", 64)
    random = np.random.default_rng(0)
    X, w, limits = random.random((150, 2)), random.random(150), random.uniform(0.1, 0.6, 150)
    fractions, sites = random.dirichlet(np.full(50, 9)) * 12, np.arange(0, 150, 3)
    k = 12
    metric, rows = measured(X)
    moved, prices = fractional.balanced(
        metric, rows, w, limits, rows.take(sites), fractions, np.zeros(len(sites), bool), k
    )
    D = naive.costs(X)[:, sites]
    for i, costs in enumerate(D):
        enough = [cost for cost in costs if fractions[costs <= cost].sum() >= 1]
        assert prices[i] == pytest.approx(w[i] * min([*enough, limits[i]]), abs=1e-4)
    gains = -naive.earnings(D, w, prices)
    assert np.array_equal(moved > fractions, gains > fractions @ gains / k)


def test_a_row_that_lists_too_many_sites_pays_no_more_than_the_last(monkeypatch):
    X, w = np.random.default_rng(0).random((400, 2)), np.ones(400)
    metric, rows = measured(X)
    monkeypatch.setattr(fractional, "_STEPS", 1)
    _, prices = fractional.balanced(metric, rows, w, 9 * w, rows, w, w < 0, 1)
    np.testing.assert_allclose(prices, np.sort(naive.costs(X))[:, 159], atol=2e-4)


def test_fractions_come_near_the_best_bound_of_their_kind():
    X = np.random.default_rng(0).normal(size=(70, 3))
    w = np.random.default_rng(1).uniform(0.5, 2, 70)
    search = search_of(X, w, 4)
    bound = tuned(search, Spread.even(search), 4, lambda _: None)[0]
    assert 0.97 < bound / relaxed_optimum(naive.costs(X), w, 4) <= 1


@given(st.integers(0, 10**6), st.integers(2, 4), st.booleans())
def test_their_bound_never_passes_the_optimum(seed, k, fixes):
    random = np.random.default_rng(seed)
    X = random.integers(5, size=(12, 2)).astype(float)
    w = random.lognormal(0, 2, 12) * (np.arange(12) != 3)
    search = search_of(X, w, k, [0] * fixes)
    bound = tuned(search, Spread.even(search), 2, lambda _: None)[0]
    assert 0 <= bound <= naive.exact_optimum(naive.costs(X), w, k, [0] * fixes)


def test_cells_hold_the_weight_of_their_nearest_rows_and_only_in_few_dimensions(monkeypatch):
    monkeypatch.setattr(cells, "_LEAST_CELLS", 100)
    random = np.random.default_rng(0)
    X, w = random.random((2000, 2)), random.integers(3, size=2000).astype(float)
    search = search_of(X, w, 3)
    found, values = cells.cells_of(search), search.rows.values
    labels = naive.costs(values, centres=values[found.rows]).argmin(axis=1)
    assert 300 < len(found.rows) < 400 and np.array_equal(found.labels, labels)
    assert found.weights.tolist() == [
        search.weights[labels == c].sum() for c in range(len(found.rows))
    ]
    assert cells.cells_of(search_of(random.random((2000, 12)), w, 3)) is None


def test_gliding_evens_out_a_line_and_leaves_the_fixed():
    X = np.linspace(0, 1, 4001)[:, None]
    metric, rows = measured(X)
    start = rows.take(np.array([0, 10, 20, 30, 40]))
    centres = glided(metric, rows, np.ones(4001), start, np.arange(5) == 0)
    np.testing.assert_allclose(np.sort(centres.values[:, 0]), np.arange(5) / 4.5, atol=0.01)
    metric, rows = measured(X, "manhattan")
    assert glided(metric, rows, np.ones(4001), start, np.arange(5) == 0) is None


@pytest.mark.parametrize(
    ("options", "fixed"),
    [({}, []), ({"objective": "means"}, [5, 6]), ({"metric": "chebyshev"}, [])],
)
def test_certify_on_a_cloud(monkeypatch, options, fixed):
    monkeypatch.setattr(certifying, "_SMOOTH", 1e-4)
    monkeypatch.setattr(certifying, "_HANDICAP", np.inf)
    monkeypatch.setattr(certifying, "_TRIAL_ROUNDS", 1)
    glides = []
    monkeypatch.setattr(
        certifying, "glide", lambda s, real=certifying.glide: glides.append(real(s))
    )
    random = np.random.default_rng(0)
    X, w = random.normal(size=(20_000, 2)).astype(np.float32), random.integers(4, size=20_000)
    plain, model = (
        KMedoids(40, certify=certify, **options).fit(X, sample_weight=w, fixed=fixed)
        for certify in (False, True)
    )
    assert glides and set(fixed) <= set(model.medoid_indices_)
    least = 0.95 if "objective" in options else 0.975  # squares double a gap
    assert least * model.inertia_ < model.lower_bound_ < model.inertia_ <= plain.inertia_
    if not options:
        alone = KMedoids(40, certify=True, n_jobs=1).fit(X, sample_weight=w)
        assert bits(alone) == bits(model) and alone.lower_bound_ == model.lower_bound_
