"""`metric_params` reach the metric, and stay with the result."""

from functools import partial

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.distance import cdist, minkowski

import dkmed
from dkmed import KMedoids
from dkmed.cli import main

X = np.random.default_rng(0).normal(size=(30, 2))


@pytest.mark.parametrize(
    ("name", "params"),
    [("minkowski", {"p": 3, "w": np.array([1, 5])}), ("mahalanobis", {"VI": np.diag([1.0, 9])})],
)
def test_scipys_are_stored(name, params, tmp_path):
    model = KMedoids(3, metric=name, metric_params=params).fit(X)
    model.set_params(metric_params=None).save(tmp_path / "model.zarr")
    expected = cdist(X, model.cluster_centers_, name, **params)
    for opened in (model, dkmed.load(tmp_path / "model.zarr")):
        np.testing.assert_array_equal(opened.transform(X), expected)


@pytest.mark.parametrize(
    "function", [minkowski, dkmed.pairwise(partial(cdist, metric="minkowski"))]
)
def test_a_functions_are_not(function, tmp_path):
    model = KMedoids(3, metric=function, metric_params={"p": 3}).fit(X)
    model.set_params(metric_params=None).save(tmp_path / "model.zarr")
    np.testing.assert_allclose(
        model.transform(X), cdist(X, model.cluster_centers_, "minkowski", p=3)
    )
    assert dkmed.load(tmp_path / "model.zarr").metric_params is None


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("euclidean", {"p": 3}, "no parameter 'p': it takes none"),
        ("minkowski", {"q": 3}, "SciPy refuses"),
        ("minkowski", {"w": [1, 2, 3]}, "on 2 columns"),
        ("minkowski", {"p": len}, "stored with the result"),
        ("minkowski", "p=3", "must be a dict"),
    ],
)
def test_mistakes(name, params, message):
    with pytest.raises(ValueError, match=message):
        KMedoids(2, metric=name, metric_params=params).fit(X)


def test_the_flag_and_a_checkpoint_that_tells_parameters_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)
    for p in (1, 4):
        line = f"fit x.npy -k 2 --metric minkowski --metric-param p={p} --metric-param w=[1,2]"
        done = CliRunner().invoke(main, f"{line} --checkpoint saved --out {p}.zarr".split())
        assert done.exit_code == 0, done.output
        model = dkmed.load(f"{p}.zarr")
        assert model.metric_params == {"p": p, "w": [1, 2]}
        assert model.inertia_ == -model.score(X)
