"""Bounds and ratios, against optima found by brute force."""

import math

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.inside import fitted, measured

from dkmed import KMedoids
from dkmed.algorithms.paper.bound import Terms, removal_bound
from dkmed.algorithms.paper.mettu_plaxton import mettu_plaxton
from dkmed.algorithms.paper.tree import reverse_greedy

pytestmark = pytest.mark.filterwarnings("ignore:only .* medoids are distinct")
POWERS = [
    ("euclidean", "median"),
    ("euclidean", "means"),
    ("cosine", "median"),
    ("cosine", "means"),
]


def instances(count, n=14):
    """Rows, weights and k: spread out, clumped or on a grid; a fifth of the weights are zero."""
    for seed in range(count):
        random = np.random.default_rng(seed)
        X = [
            random.normal(size=(n, 2)),
            random.normal(size=(n, 2)) * 0.05 + random.normal(size=(4, 2))[np.arange(n) % 4],
            random.integers(1, 4, (n, 2)).astype(float),
        ][seed % 3]
        w = random.lognormal(size=n) * (np.arange(n) % 5 != 4) if seed % 2 else np.ones(n)
        yield X, w, 1 + seed % 4


def opened(X, name, objective):
    metric, points = measured(X, name, objective)
    return metric, metric.among(points)


@pytest.mark.parametrize(("name", "objective"), POWERS)
def test_one_greedy_step_costs_no_more_than_the_lemma_allows(name, objective):
    for X, w, k in instances(12):
        D, (metric, space) = naive.costs(X, name, objective), opened(X, name, objective)
        best, p, before = naive.optimum(D, w, k), metric.power, 0.0
        for size in range(len(X), k, -1):
            after = naive.cost(D, w, reverse_greedy(space, w, size - 1, Terms.of(metric, k))[0])
            room = (before ** (1 / p) + 2 * best ** (1 / p)) ** p - before
            assert after - before <= room / (size - k) + 1e-12
            before = after


@pytest.mark.parametrize(("name", "objective"), POWERS)
def test_the_removal_bound_is_its_formula_and_never_passes_the_optimum(name, objective):
    for X, w, k in instances(24):
        D, metric = naive.costs(X, name, objective), opened(X, name, objective)[0]
        for centres in (list(range(14)), list(range(0, 14, 2)), list(range(k + 1))):
            losses, cost, p = (
                naive.removal_costs(D, w, centres),
                naive.cost(D, w, centres),
                metric.power,
            )
            rise = (cost + np.sort(losses)[:-k].sum()) ** (1 / p) - cost ** (1 / p)
            bound = removal_bound(losses, cost, Terms.of(metric, k))
            assert bound == pytest.approx((rise / 2) ** p, rel=1e-5, abs=1e-8)
            assert bound <= naive.optimum(D, w, k) + 1e-15


@pytest.mark.parametrize(("name", "objective"), POWERS[:3])
def test_every_prefix_of_mettu_plaxton_is_within_its_ratio(name, objective):
    squared = (name, objective) != POWERS[0]
    for X, w, _ in instances(12):
        X = X + 1e3 * (np.arange(14) >= 12)[:, None]  # missing these rows breaks the ratio
        D = naive.costs(X, name, objective)
        order = mettu_plaxton(opened(X, name, objective)[1], w, 4, squared)
        for k in range(1, 5):
            allowed = naive.mettu_plaxton_ratio(squared) * naive.optimum(D, w, k)
            assert naive.cost(D, w, order[:k]) <= allowed + 1e-12


@pytest.mark.parametrize(("name", "objective"), POWERS)
@pytest.mark.parametrize(
    "options",
    [
        {"refine": False},
        {"refine": False, "block_size": 4},
        {"refine": False, "block_size": 4, "merge": "full"},
        {"algorithm": "guha"},
        {"certify": True},
        {"certify": True, "refine": False, "block_size": 5},
    ],
    ids=str,
)
def test_the_optimum_lies_between_the_bound_and_the_cost(name, objective, options):
    bounds = 0
    for X, w, k in instances(8):
        D = naive.costs(X, name, objective)
        fit = fitted(X, w, n_clusters=k, metric=name, objective=objective, n_jobs=1, **options)
        cost, medoids = fit.result.cost, fit.result.medoid_indices
        assert 0 <= fit.result.lower_bound == fit.bound <= naive.optimum(D, w, k) + 1e-15
        assert cost == pytest.approx(naive.cost(D, w, medoids), abs=1e-12)
        bounds += fit.bound > (0.9 * cost if "certify" in options else 0)
    assert bounds >= 4


@pytest.mark.parametrize("name", ["euclidean", "manhattan", "cosine"])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1, 3e3), (1e-25, 0), (1e25, 0)])
def test_float32_rounding_never_lifts_the_bound_past_the_optimum(name, scale, offset):
    for X, w, k in instances(6):
        X = (X * scale + offset).astype(np.float32)
        bound = fitted(X, w, n_clusters=k, metric=name, certify=True, n_jobs=1).bound
        if name == "cosine":  # 1 − cos loses angles as small as these
            unit = X / np.linalg.norm(X.astype(float), axis=1, keepdims=True)
            D = naive.costs(unit, objective="means") / 2
        else:
            D = naive.costs(X, name)
        assert bound <= naive.optimum(D, w, k)


@pytest.mark.parametrize("objective", ["median", "means"])
@pytest.mark.parametrize(
    ("name", "blanks"), [("euclidean", 0), ("manhattan", 0), ("gower", 0), ("gower", 1)]
)
def test_scaling_the_columns_never_lifts_the_bound_past_the_optimum(name, blanks, objective):
    """Tight groups far apart: rounding a scaled value is then no small part of a distance."""
    w = np.ones(12)
    for seed in range(12):
        random = np.random.default_rng(seed)
        X = random.normal(size=(3, 2))[np.arange(12) % 3] + 1e-8 * random.normal(size=(12, 2))
        scale = np.ptp(X, axis=0) if name == "gower" else X.std(axis=0)
        X = np.column_stack([X, np.where(np.arange(12) < blanks, np.nan, 1)])[:, : 2 + blanks]
        gaps = abs(X[:, None] - X) / np.append(scale, 1)[: 2 + blanks]  # taken first, so exact
        D = (
            np.nanmean(gaps, 2)
            if name == "gower"
            else np.linalg.norm(gaps, 1 + (name[0] == "e"), 2)
        )
        optimum = naive.optimum(D ** (2 if objective == "means" else 1), w, 3)
        options = {"metric": name, "objective": objective, "standardize": name != "gower"}
        assert 0.9 * optimum < fitted(X, n_clusters=3, certify=True, **options).bound <= optimum


@pytest.mark.parametrize("objective", ["median", "means"])
def test_an_asymmetric_matrix_has_only_the_duals_bound(objective):
    for seed, (_, w, k) in enumerate(instances(16)):
        random = np.random.default_rng(seed)
        M = random.integers(0, 9, (14, 14)) if seed % 3 else random.lognormal(0, 3, (14, 14))
        np.fill_diagonal(M, 0)
        D = M.astype(float) ** (2 if objective == "means" else 1)
        model = KMedoids(k, metric="precomputed", objective=objective, n_jobs=1)
        assert model.fit(M, sample_weight=w).lower_bound_ <= naive.optimum(D, w, k)
        assert model.set_params(refine=False).fit(M, sample_weight=w).lower_bound_ is None
        model.set_params(certify=True).fit(M, sample_weight=w)
        assert model.lower_bound_ <= naive.optimum(D, w, k)
        assert model.inertia_ == pytest.approx(naive.cost(D, w, model.medoid_indices_))


@pytest.mark.parametrize("certify", [False, True])
def test_the_bound_with_candidates_is_about_them_alone(certify):
    sites, above_the_free_optimum = [0, 1, 4, 5, 8, 9], 0
    for X, w, k in instances(12):
        D = naive.costs(X)
        model = KMedoids(k, certify=certify, n_jobs=1).fit(X, sample_weight=w, candidates=sites)
        assert set(model.medoid_indices_) <= set(sites)
        assert model.lower_bound_ <= naive.optimum(D, w, k, sites)
        above_the_free_optimum += model.lower_bound_ > naive.optimum(D, w, k)
    assert above_the_free_optimum or not certify


@given(
    st.lists(
        st.tuples(st.integers(-9, 9), st.integers(-9, 9), st.sampled_from([0, 1e-6, 1, 1, 3, 1e6])),
        min_size=1,
        max_size=12,
    ),
    st.integers(1, 12),
    st.sampled_from(["euclidean", "manhattan", "chebyshev", "hamming", "jaccard", "gower", "geo"]),
    st.sampled_from(["restricted", "guha"]),
    st.sampled_from([None, 1, 5]),
)
def test_any_small_input_gets_a_valid_answer(rows, k, name, algorithm, block_size):
    X, w, k = np.array(rows, float)[:, :2], np.array(rows, float)[:, 2], min(k, len(rows))
    w[-1] += 1
    D, last = naive.costs(X, name), math.inf
    for effort in ({"refine": False}, {}, {"certify": True}):
        model = KMedoids(k, metric=name, algorithm=algorithm, block_size=block_size, **effort)
        medoids = model.fit(X, sample_weight=w).medoid_indices_
        assert len(medoids) == k and (np.diff(medoids) > 0).all()
        assert model.inertia_ == pytest.approx(naive.cost(D, w, medoids), abs=1e-9)
        assert model.lower_bound_ <= naive.optimum(D, w, k)
        assert model.inertia_ <= last
        assert D[np.arange(len(X)), medoids[model.labels_]] == pytest.approx(D[:, medoids].min(1))
        assert model.cluster_weights_ == pytest.approx(np.bincount(model.labels_, w, k))
        last = model.inertia_


@pytest.mark.parametrize(
    ("n", "k", "block_size"), [(400, 1, None), (600, 25, 100), (40_000, 6, None)]
)
@pytest.mark.parametrize("objective", ["median", "means"])
def test_refinement_lowers_the_cost_which_is_over_all_rows(n, k, block_size, objective):
    random = np.random.default_rng(n)
    X, w = random.standard_t(3, (n, 3)), random.uniform(0, 2, n)
    model = KMedoids(k, objective=objective, block_size=block_size, n_jobs=1)
    rough = model.set_params(refine=False).fit(X, sample_weight=w).inertia_
    model.set_params(refine=True).fit(X, sample_weight=w)
    D = naive.costs(X, objective=objective, centres=X[model.medoid_indices_])
    assert model.inertia_ == pytest.approx(naive.cost(D, w, range(k)), rel=1e-12)
    assert (model.labels_ == D.argmin(axis=1)).all()
    assert model.inertia_ < rough if k > 1 else model.inertia_ <= rough


def test_past_its_limit_certify_says_so_and_gives_the_trees_bound():
    X = np.random.default_rng(0).normal(size=(2_000_001, 1))
    with pytest.warns(UserWarning, match="certify is limited to 100,000 rows, or 2,000,000 where"):
        model = KMedoids(2, certify=True, refine=False, n_jobs=1).fit(X)
    assert model.lower_bound_ == KMedoids(2, refine=False, n_jobs=1).fit(X).lower_bound_ > 0
