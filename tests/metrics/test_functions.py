"""What a user's own function is asked for."""

from collections import Counter

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import dkmed
from dkmed import KMedoids
from dkmed.metrics.known import Known

PLACES = np.random.default_rng(0).normal(size=(40_000, 6))


def uphill(rows, sites):
    """Not the same both ways."""
    rows, sites = (PLACES[np.ravel(side).astype(int)] for side in (rows, sites))
    return cdist(rows, sites) + np.maximum(sites[:, 0] - rows[:, :1], 0)


def batches_of(items, k, **options):
    batches = []
    metric = dkmed.pairwise(lambda a, b: batches.append((a, b)) or uphill(a, b))
    return KMedoids(k, metric=metric, **options).fit(items), batches


@pytest.mark.parametrize(
    ("n", "k", "options"),
    [
        (250, 5, {}),
        (250, 2, {"certify": True}),
        (700, 3, {"block_size": 200}),
        (90, 9, {"objective": "means"}),
    ],
)
def test_a_small_job_asks_for_no_pair_twice(n, k, options, monkeypatch):
    items = np.arange(n)[:, None]
    model, batches = batches_of(items, k, **options)
    asked = Counter((a, b) for rows, sites in batches for a in rows[:, 0] for b in sites[:, 0])
    assert set(asked.values()) == {1}
    monkeypatch.setattr(Known, "between", lambda _, rows, sites, ask: ask(rows, sites))
    forgetful, _ = batches_of(items, k, **options)
    assert forgetful.medoid_indices_.tolist() == model.medoid_indices_.tolist()
    assert forgetful.inertia_ == model.inertia_


def test_scaled_rows_do_not_get_the_distances_of_unscaled_ones(tmp_path):
    X, options = PLACES[:40] * [1, 10, 100, 1, 1, 1], {"n_clusters": 3, "standardize": True}
    model = KMedoids(**options, metric=dkmed.pairwise(cdist), checkpoint=tmp_path).fit(X)
    assert model.inertia_ == pytest.approx(KMedoids(**options).fit(X).inertia_)


@pytest.mark.parametrize(("n", "k", "most"), [(4000, 12, 85), (40_000, 10, 23)])
def test_a_larger_job_keeps_to_its_count_in_large_batches(n, k, most):
    items = np.arange(n)[:, None]
    model, batches = batches_of(items, k)
    sizes = np.array([len(rows) * len(sites) for rows, sites in batches])
    assert sizes.sum() < most * n * k
    assert np.average(sizes, weights=sizes) > 10_000
    costs = uphill(items, model.medoid_indices_)
    assert model.labels_.tolist() == costs.argmin(axis=1).tolist()
    assert model.inertia_ == pytest.approx(costs.min(axis=1).sum())
    assert model.inertia_ < 0.98 * batches_of(items, k, refine=False)[0].inertia_
