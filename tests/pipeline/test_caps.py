"""`max_distance`, with the usual objectives and under coverage."""

import pickle

import naive
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support.cases import blobs, fit_bits, stored
from support.inside import fitted, measured, streaming
from support.metrics import KINDS

import dkmed
from dkmed import KMedoids
from dkmed.algorithms import skipping
from dkmed.algorithms.nearest import two_nearest
from dkmed.metrics.dense import screen
from dkmed.metrics.space import matrix

RANDOM = np.random.default_rng(0)
LINE = np.array([[0.0], [1], [2], [10], [11], [12], [500]])
ROWS = blobs(400, 3)


def test_an_outlier_no_longer_takes_a_cluster():
    assert 6 in KMedoids(2).fit(LINE).medoid_indices_
    model = KMedoids(2, max_distance=5).fit(LINE)
    assert model.medoid_indices_.tolist() == [1, 4] and model.inertia_ == 4 + 5
    assert model.labels_.tolist() == [0, 0, 0, 1, 1, 1, -1]
    assert model.cluster_weights_.tolist() == [3, 3] and model.score(LINE) == -9
    assert model.predict([[6], [16], [16.01]]).tolist() == [0, 1, -1]
    assert model.transform([[100]]).tolist() == [[99, 89]]
    assert KMedoids(2, max_distance=5, objective="means").fit(LINE).inertia_ == 4 + 25


def test_of_equal_covers_the_nearer_wins():
    rows = np.array([[0.0], [1], [2], [3], [4], [50], [90]])
    model = KMedoids(1, objective="coverage", max_distance=10).fit(rows)
    assert (model.medoid_indices_.tolist(), model.inertia_, model.score(rows)) == ([2], 2, -2)
    assert 1.999 < model.lower_bound_ <= 2


@pytest.mark.parametrize("objective", ["median", "means", "coverage"])
@pytest.mark.parametrize("metric", KINDS, ids=lambda metric: str(metric)[:8])
def test_every_metric(metric, objective):
    data, plain = KINDS[metric], KMedoids(5, metric=metric)
    before = plain.fit_transform(data).min(axis=1)
    cap = float(np.quantile(before, 0.6, method="nearest"))  # some row lies just on it
    model = KMedoids(5, metric=metric, objective=objective, max_distance=cap).fit(data)
    distances = model.transform(data)

    def cost(least):
        power = 2 if objective == "means" else 1
        paid = least > cap if objective == "coverage" else np.minimum(least, cap) ** power
        return paid.sum(dtype=float)

    labels = np.where(distances.min(axis=1) <= cap, distances.argmin(axis=1), -1)
    assert model.labels_.tolist() == model.predict(data).tolist() == labels.tolist()
    assert model.inertia_ == pytest.approx(cost(distances.min(axis=1)), rel=1e-6)
    assert model.inertia_ == pytest.approx(-model.score(data))
    assert (model.lower_bound_ or 0) <= model.inertia_ <= cost(before) * 1.005


@pytest.mark.parametrize("objective", ["median", "means", "coverage"])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_distance_that_rounds_to_the_cap_is_within_it(dtype, objective):
    for cap in (0.1, 0.3, 0.35, 0.7, 3**0.5):
        costs = np.array([[cap], [cap * 1.0001]], dtype)
        model = KMedoids(1, metric="costs", objective=objective, max_distance=cap).fit(costs)
        assert model.labels_.tolist() == [0, -1]
    corners = np.array([[0, 0, 0], [1, 1, 1], [1, 1, 1.001]], dtype)
    model = KMedoids(1, objective=objective, max_distance=3**0.5).fit(corners, fixed=[0])
    assert model.labels_.tolist() == [0, 0, -1]


def test_a_capped_space_charges_and_still_ranks_by_distance():
    metric, points = measured(rows := ROWS.astype(float))
    space, D = (
        metric.within(2.0, False).between(points, points.take(slice(9))),
        cdist(rows, rows[:9]),
    )
    np.testing.assert_allclose(matrix(space), np.minimum(D, 2))
    near = two_nearest(space)
    assert (near.label == D.argmin(axis=1)).all() and 0.2 < (near.first == 2).mean() < 0.9
    np.testing.assert_allclose(near.second, np.minimum(np.sort(D)[:, 1], 2))


@pytest.mark.parametrize("seed", range(4))
def test_the_tree_is_the_papers_on_the_capped_metric(seed):
    rows = np.random.default_rng(seed).standard_t(2, (90, 2))
    options = {"merge": "full", "refine": False, "block_size": 30}
    ours = KMedoids(2, max_distance=3.0, **options).fit(rows)
    theirs = KMedoids(2, metric="precomputed", **options).fit(np.minimum(cdist(rows, rows), 3))
    assert ours.candidate_indices_.tolist() == theirs.candidate_indices_.tolist()
    assert fitted(rows, n_clusters=2, max_distance=3.0, **options).bound <= min(
        naive.cost(np.minimum(cdist(rows, rows), 3), np.ones(90), [a, b])
        for a in range(90)
        for b in range(a)
    )


@pytest.mark.parametrize("objective", ["median", "coverage"])
def test_skipping_and_the_screen_change_no_bit(objective, monkeypatch):
    cases = [(blobs(9000, 2), 300, 0.25), (blobs(3000, 96), 60, 13.0)]

    def bits():
        return [fit_bits(x, n_clusters=k, objective=objective, max_distance=d) for x, k, d in cases]

    usual = bits()
    monkeypatch.setattr(skipping, "may_skip", lambda *_: False)
    monkeypatch.setattr(screen, "own_way", lambda: None)
    assert bits() == usual


@pytest.mark.parametrize(
    "options",
    [
        {"n_clusters": 6, "max_distance": 3},
        {"n_clusters": 6, "max_distance": 3, "objective": "coverage"},
        {"n_clusters": None, "max_distance": 3, "opening_cost": 300 + np.arange(70_001) % 900},
    ],
    ids=["cap", "coverage", "opening"],
)
def test_streamed_on_a_cluster_and_resumed(options, cluster, tmp_path):
    rows, weights = blobs(70_001), RANDOM.uniform(0, 2, 70_001)
    wanted, path = fit_bits(rows, weights, **options, n_jobs=1), stored(tmp_path / "x", rows, 9000)
    saved = {"checkpoint": tmp_path / "saved"}
    fit_bits(path, weights, **options | {"max_distance": 2}, **saved)  # other work, in that folder
    with streaming():
        assert fit_bits(path, weights, **options, **saved, scheduler=cluster.client) == wanted
    assert fit_bits(path, weights, **options, **saved) == wanted


def test_large_data_is_served_about_as_well_as_with_all_rows_searched():
    rows = np.concatenate([blobs(60_000, 2), RANDOM.uniform(-900, 900, (3000, 2)).astype("f4")])
    for objective in ("median", "coverage"):
        model = KMedoids(12, objective=objective, max_distance=1.5)
        cost = model.fit(rows).inertia_
        assert (model.labels_[60_000:] == -1).mean() > 0.99
        best = model.set_params(certify=True, effort=0.1).fit(rows).inertia_
        assert cost <= best + 0.01 * (len(rows) if objective == "coverage" else best)
        assert model.inertia_ <= (1.4 if objective == "coverage" else 1.02) * model.lower_bound_


def test_it_is_kept_by_a_store_and_a_pickle(tmp_path):
    model = KMedoids(2, objective="coverage", max_distance=5).fit(LINE)
    model.save(tmp_path / "m.zarr")
    for other in (dkmed.load(tmp_path / "m.zarr"), pickle.loads(pickle.dumps(model))):
        assert other.get_params() == model.get_params()
        assert other.set_params(max_distance=999).predict(LINE).tolist() == model.labels_.tolist()
    assert KMedoids(2).fit(LINE).set_params(max_distance=0.1).predict(LINE).min() == 0


def test_a_sweep_gives_the_share_covered():
    weights = [1, 1, 1, 2, 2, 2, 1]
    found = dkmed.sweep(
        LINE, range(1, 5), sample_weight=weights, objective="coverage", max_distance=1
    )
    assert found.costs.tolist() == [4, 1, 0, 0] and found.suggested_k == 3
    assert found.covered.tolist() == pytest.approx([0.6, 0.9, 1, 1])
    assert dkmed.sweep(LINE, [1, 2], objective="coverage", max_distance=1).suggested_k is None
    capped = dkmed.sweep(LINE, [1, 2, 3], max_distance=5)
    assert capped.costs.tolist() == [22, 9, 4] and capped.covered[1] == pytest.approx(6 / 7)
    assert dkmed.sweep(LINE, [2]).covered is None


@pytest.mark.parametrize("cap", [-1, 0, np.nan, np.inf, "5", True, [1]])
def test_a_bad_cap_is_refused(cap):
    with pytest.raises(ValueError, match="max_distance must be a number above 0"):
        KMedoids(2, max_distance=cap).fit(LINE)


def test_coverage_needs_a_distance_which_may_be_zero():
    with pytest.raises(ValueError, match="max_distance"):
        KMedoids(2, objective="coverage").fit(LINE)
    model = KMedoids(2, metric="levenshtein", objective="coverage", max_distance=0)
    assert {*model.fit([*"abbcccd"]).cluster_centers_} == {"b", "c"} and model.inertia_ == 2


@pytest.mark.parametrize("objective", ["median", "coverage"])
def test_a_tiny_cap_is_named(objective, tmp_path):
    model = KMedoids(3, objective=objective, max_distance=1e-4)
    with pytest.warns(UserWarning, match=r"each medoid serves only itself: raise it.* usual row"):
        model.fit(ROWS)
    with pytest.warns(UserWarning, match="no medoid serves a row"):
        model.fit(ROWS, sites=ROWS[:9] + 1)
    model.report(tmp_path / "page.html")
    assert model.summary().rows.sum() == 0 and (model.labels_ == -1).all()
