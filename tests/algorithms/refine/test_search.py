"""How good a default fit is: against every swap, and against exact optima."""

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

import dkmed
from dkmed import KMedoids
from dkmed.algorithms.refine.effort import Effort

pytestmark = pytest.mark.filterwarnings("ignore:only .* medoids are distinct")


def with_outliers(seed, n, width, count):
    X = np.random.default_rng(seed).normal(size=(n, width))
    X[:count] *= 1e5
    return X


def best_swap_saves(model, D, w=None, sites=slice(None)):
    w = np.ones(len(D)) if w is None else w
    now = naive.cost(D, w, model.medoid_indices_)
    return (now - naive.swap_costs(D, w, model.medoid_indices_)[:, sites].min()) / (now or 1)


@pytest.mark.parametrize("seed", range(8))
def test_no_swap_improves_a_fit_with_many_far_outliers(seed):
    X = with_outliers(seed, 300, 5, 37)
    assert best_swap_saves(KMedoids(40).fit(X), naive.costs(X)) < 1e-9


@pytest.mark.parametrize(
    ("k", "width", "options"),
    [
        (1, 3, {}),
        (2, 8, {"metric": "manhattan"}),
        (7, 2, {"objective": "means"}),
        (9, 6, {"metric": "cosine", "block_size": 300}),
        (5, 200, {"algorithm": "guha"}),
        (30, 4, {"metric": "precomputed"}),
    ],
    ids=str,
)
def test_no_swap_improves_a_fit_of_2000_rows(k, width, options):
    random = np.random.default_rng(k)
    X, w = random.standard_t(1.5, (2000, width)), random.lognormal(size=2000)
    is_matrix = options.get("metric") == "precomputed"
    name = "euclidean" if is_matrix else options.get("metric", "euclidean")
    D = naive.costs(X, name, options.get("objective"))
    model = KMedoids(k, **options).fit(D if is_matrix else X, sample_weight=w)
    assert best_swap_saves(model, D, w) < 1e-9


def test_no_swap_is_missed_where_the_pairs_come_in_lots(monkeypatch):
    monkeypatch.setattr(Effort, "most_pairs", 5000)
    X, sites = with_outliers(0, 400, 3, 15), np.arange(0, 400, 2)
    D = naive.costs(X)
    assert best_swap_saves(KMedoids(20).fit(X), D) < 1e-9
    assert best_swap_saves(KMedoids(12).fit(X, candidates=sites), D, sites=sites) < 1e-9


@given(
    st.lists(
        st.tuples(st.integers(0, 9), st.sampled_from([0, 1, 5, 1e4]), st.integers(0, 3)),
        min_size=2,
        max_size=60,
    ),
    st.integers(1, 12),
)
def test_no_swap_improves_any_small_fit(rows, k):
    X, w = np.array(rows)[:, :2], np.array(rows)[:, 2] + np.eye(len(rows))[0]
    model = KMedoids(min(k, len(X)), metric="manhattan", n_jobs=1).fit(X, sample_weight=w)
    assert best_swap_saves(model, naive.costs(X, "manhattan"), w) <= 0


def road_network(seed, n=100):
    """Like OR-Library's cases, on which swaps alone seldom reach the optimum."""
    random = np.random.default_rng(seed)
    graph = random.integers(1, 100, (n, n)) * (random.random((n, n)) < 0.01)
    graph[np.arange(n), np.arange(n) - 1] = random.integers(1, 100, n)
    return shortest_path(graph, directed=False)


def test_the_gap_to_exact_optima():
    gaps, proven = [], []
    for seed in range(12):
        D = (
            road_network(seed)
            if seed % 2
            else naive.costs(np.random.default_rng(seed).random((100, 2)))
        )
        k = (10, 16, 25)[seed % 3]
        optimum, model = naive.exact_optimum(D, np.ones(100), k), KMedoids(k, metric="precomputed")
        gaps.append(model.fit(D).inertia_ / optimum - 1)
        proven.append(model.set_params(certify=True).fit(D).lower_bound_ / optimum)
    assert np.count_nonzero(np.array(gaps) > 1e-9) <= 2 and max(gaps) < 5e-3
    assert 0.99 < min(proven) <= max(proven) <= 1


@pytest.mark.parametrize("kind", ["even", "tails", "outliers"])
def test_a_fit_too_large_to_try_every_swap_is_near_its_proven_bound(kind):
    X = with_outliers(1, 4000, 2, 25 * (kind == "outliers"))
    if kind == "tails":
        X = np.random.default_rng(1).standard_t(1.5, X.shape)
    proven = KMedoids(30, certify=True).fit(X)
    assert proven.inertia_ < 1.01 * proven.lower_bound_
    assert KMedoids(30).fit(X).inertia_ < 1.005 * proven.inertia_


def test_effort_scales_the_work_and_buys_a_lower_cost():
    X, found = np.random.default_rng(0).normal(size=(3000, 6)), []
    for effort in (0.25, 1, 4):
        asked = []
        metric = dkmed.pairwise(
            lambda a, b, asked=asked: asked.append(len(a) * len(b)) or cdist(a, b)
        )
        cost = KMedoids(5, metric=metric, effort=effort, n_jobs=1).fit(X).inertia_
        found.append((sum(asked), cost))
    (least, quick), (usual, _), (most, thorough) = found
    assert least < usual < most
    assert thorough < quick
