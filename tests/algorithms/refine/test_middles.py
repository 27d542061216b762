"""Clusters that are freed from their medoids, in many dimensions."""

import naive
import numpy as np
import pytest
from support.cases import fit_bits, stored
from support.inside import measured

from dkmed.algorithms.nearest import two_nearest
from dkmed.algorithms.refine.middles import free_centres
from dkmed.pipeline.stages import polish


def overlapping(n, groups):
    random = np.random.default_rng(0)
    means = random.normal(size=(groups, 16))
    return (means[random.integers(groups, size=n)] + random.normal(size=(n, 16))).astype("f4")


@pytest.mark.parametrize("name", ["euclidean", "cosine"])
def test_a_middle_is_the_weighted_mean_and_an_idle_centre_stays(name):
    metric, rows = measured(overlapping(200, 3).astype(float), name)
    w, labels = np.random.default_rng(1).random(200), np.arange(200, dtype=np.int32) % 3
    found = metric.middles(rows, w, labels, rows.take(slice(4)))
    means = [np.average(rows.values[j::3], 0, w[j::3]) for j in range(3)] + [rows.values[3]]
    lengths = np.linalg.norm(means, axis=1, keepdims=True) if name == "cosine" else 1
    np.testing.assert_allclose(found.values, np.array(means) / lengths)
    assert (found.positions < 0).all()


@pytest.mark.parametrize(("name", "moves"), [("euclidean", True), ("manhattan", False)])
def test_free_centres_cost_less_and_come_with_their_nearest_rows(name, moves):
    X = overlapping(2000, 8)
    metric, rows = measured(X, name)
    medoids = rows.take(slice(5))
    near = two_nearest(metric.between(rows, medoids))
    centres, nearer = free_centres(metric, rows, np.ones(2000), medoids, near)
    assert (centres is not medoids) == moves == (nearer.first.sum() < 0.9 * near.first.sum())
    expected = naive.costs(X, name, centres=centres.values).min(axis=1)
    np.testing.assert_allclose(nearer.first, expected, rtol=1e-5)


def test_a_large_fit_gains_from_them_and_keeps_its_bits(monkeypatch, tmp_path):
    X = overlapping(200_000, 60)
    found = fit_bits(X, n_clusters=30, n_jobs=1)
    path = stored(tmp_path / "rows.zarr", X, 7777)
    assert fit_bits(path, n_clusters=30, checkpoint=tmp_path / "work") == found
    monkeypatch.setattr(polish, "free_centres", lambda *given: given[-2:])
    assert found["cost"] < 0.998 * fit_bits(X, n_clusters=30)["cost"]
