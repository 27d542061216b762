"""A new metric is one class and one line of the table."""

import numpy as np
import pytest
from support.cases import fit_bits
from support.inside import plan_for
from support.spy import names, watching

import dkmed
from dkmed.metrics.table import METRICS
from dkmed.pipeline.fit import fit

ROWS = np.random.default_rng(0).random((26_000, 24)) < 0.2


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setitem(METRICS, "unshared", ("support.toy_metric.Unshared",))


@pytest.mark.parametrize(
    ("n_rows", "options"),
    [
        (26_000, {}),
        (300, {"merge": "full", "block_size": 40}),
        (300, {"algorithm": "guha"}),
        (300, {"candidates": range(0, 300, 7)}),
    ],
)
def test_ragged_points_give_what_their_dense_twin_gives(n_rows, options, tmp_path):
    def answer(metric, **more):
        return fit_bits(ROWS[:n_rows], n_clusters=4, metric=metric, **options, **more) | {
            "bound": 0
        }

    assert answer("unshared", checkpoint=tmp_path) == answer("manhattan")
    with watching() as seen:
        resumed = answer("unshared", checkpoint=tmp_path)
    assert names(seen) == ["Digest"]
    assert resumed == answer("manhattan")


def test_it_can_be_saved_and_swept_and_sent_to_a_cluster(tmp_path, cluster):
    rows = ROWS[:200]
    model = dkmed.KMedoids(3, metric="unshared", block_size=50, scheduler=cluster.client).fit(rows)
    model.save(tmp_path / "model.zarr")
    distances = (rows[:, None] != model.cluster_centers_).sum(axis=2)
    assert (dkmed.load(tmp_path / "model.zarr").transform(rows) == distances).all()
    swept = [dkmed.sweep(rows, [2, 5], metric=name).costs for name in ("unshared", "manhattan")]
    assert swept[0].tolist() == swept[1].tolist()


@pytest.mark.filterwarnings("ignore:the medoid in row")
def test_learning_changes_no_shared_metric():
    rows = np.array([[0, 1], [np.nan, 2], [5, 3], [6, 9]])
    plan = plan_for(rows, n_clusters=2, metric="gower")
    before = dict(vars(plan.dataset.metric))
    learnt = fit(plan)[0].runner.metric
    assert vars(plan.dataset.metric) == before
    assert (plan.dataset.metric.power, learnt.power) == (1, None)
