"""Packed bits, sparse rows and ranked tables work wherever plain vectors do."""

import json
import pickle
import re
from typing import Any, NamedTuple

import naive
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import sparse
from support.cases import bits, fit_bits, stored
from support.processes import output_of

import dkmed
from dkmed import KMedoids
from dkmed.cli import main

N, K = 240, 3
_RANDOM = np.random.default_rng(0)
_CHANCES = (_RANDOM.random((K, 512)) < 0.06)[_RANDOM.integers(K, size=N)] * 0.7 + 0.015
FLAGS = _RANDOM.random((N, 512)) < _CHANCES
VALUES = FLAGS * _RANDOM.uniform(1, 2, FLAGS.shape)
WEIGHTS = _RANDOM.uniform(0, 2, N)


class Kind(NamedTuple):
    rows: Any
    options: dict
    costs: np.ndarray
    path: str


@pytest.fixture(scope="module", params=["bits", "sparse", "table"])
def kind(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "bits":
        rows, costs = np.packbits(FLAGS, axis=1), naive.costs(FLAGS, "jaccard")
        metric, params, path = "jaccard", {"packed": True}, stored(folder / "x.zarr", rows, 37)
    elif request.param == "sparse":
        rows, costs = sparse.csr_array(VALUES), naive.costs(VALUES, "cosine")
        rows.resize(N, 2**20)
        metric, params, path = "cosine", {}, str(folder / "x.npz")
        sparse.save_npz(path, rows)
    else:
        cells = np.column_stack([WEIGHTS, np.arange(N) % 4, np.arange(N) % 7])
        size = pd.Categorical.from_codes(np.arange(N) % 4, ["S", "M", "L", "XL"], ordered=True)
        rows = pd.DataFrame({"x": cells[:, 0], "size": size, "zone": cells[:, 2]})
        costs = naive.gower(*[cells[:, [0, 0, 1, 2]]] * 2, categorical=[3])
        metric, params = "gower", {"weights": {"x": 2}, "categorical": ["zone"]}
        rows.to_parquet(path := str(folder / "x.parquet"), row_group_size=37)
    return Kind(rows, {"metric": metric, "metric_params": params, "block_size": 50}, costs, path)


@pytest.mark.parametrize(
    "more", [{}, {"certify": True}, {"merge": "full"}, {"algorithm": "guha"}], ids=str
)
def test_weights_and_a_file(kind, more):
    options = {"n_clusters": K, **kind.options, **more}
    found = fit_bits(kind.path, WEIGHTS, **options, n_jobs=2)
    assert found == fit_bits(kind.rows, WEIGHTS, **options, n_jobs=1)
    assert found["cost"] == pytest.approx(naive.cost(kind.costs, WEIGHTS, found["medoids"]))
    assert not more.get("certify") or found["bound"] > 0.9 * found["cost"]


def test_candidates(kind):
    sites = range(0, N, 20)
    model = KMedoids(K, certify=True, **kind.options).fit(kind.path, candidates=sites)
    best = naive.optimum(kind.costs, np.ones(N), K, sites)
    assert model.lower_bound_ <= best == pytest.approx(model.inertia_)


def test_a_cluster(kind, cluster):
    options = {"n_clusters": K, **kind.options}
    expected = fit_bits(kind.rows, WEIGHTS, **options)
    for rows in (kind.rows, kind.path):
        assert fit_bits(rows, WEIGHTS, **options, scheduler=cluster.address) == expected


def test_a_checkpoint_is_used_again_but_not_for_other_rows(kind, tmp_path):
    def files():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.npz")}

    options = {"n_clusters": K, **kind.options}
    first, kept = fit_bits(kind.rows, **options, checkpoint=tmp_path), files()
    assert fit_bits(kind.rows, **options, checkpoint=tmp_path) == first
    assert files() == kept != {}
    others = getattr(kind.rows, "iloc", kind.rows)[np.arange(N)[::-1]]
    assert fit_bits(others, **options, checkpoint=tmp_path) == fit_bits(others, **options) != first


def test_a_sweep(kind):
    found = dkmed.sweep(kind.path, [2, K], **kind.options)
    assert found.costs[1] == pytest.approx(
        KMedoids(K, **kind.options).fit(kind.rows).inertia_, 0.02
    )


def test_saving_pickling_and_predicting(kind, tmp_path):
    model = KMedoids(K, **kind.options).fit(kind.rows)
    for _ in range(2):
        model.save(tmp_path / "model.zarr", overwrite=True)
    for twin in (dkmed.load(tmp_path / "model.zarr"), pickle.loads(pickle.dumps(model))):
        assert bits(twin) == bits(model)
        assert (twin.cluster_centers_ != model.cluster_centers_).sum() == 0
        np.testing.assert_array_equal(twin.predict(kind.path), model.labels_)
        expected = kind.costs[:, model.medoid_indices_]
        np.testing.assert_allclose(twin.transform(kind.rows), expected, atol=1e-7)


def test_the_commands(kind, tmp_path, monkeypatch):
    def run(*words):
        done = CliRunner().invoke(main, words, catch_exceptions=False)
        assert done.exit_code == 0, done.output

    monkeypatch.chdir(tmp_path)
    metric, params, _ = kind.options.values()
    flags = [f"--metric-param={name}={json.dumps(value)}" for name, value in params.items()]
    run("fit", kind.path, f"-k{K}", f"--metric={metric}", *flags, "--out=m.zarr", "--report=r.html")
    run("predict", "m.zarr", kind.path, "--out=labels.csv")
    model = KMedoids(K, metric=metric, metric_params=params).fit(kind.rows)
    assert pd.read_csv("labels.csv")["cluster"].tolist() == model.labels_.tolist()
    heading = {"jaccard": "bits set", "cosine": "the largest, by column", "gower": "zone"}[metric]
    assert heading in (tmp_path / "r.html").read_text("utf-8")


_DIGESTS = """
import hashlib, numpy as np, scipy.sparse
from support.inside import plan_for
from dkmed.metrics.space import matrix

random = np.random.default_rng(0)
values = random.normal(size=(60, 600)) * (random.random((60, 600)) < 0.06)
thin, digests = scipy.sparse.csr_array(values), []
for rows, name in ((values, "jaccard"), (thin, "cosine"), (thin, "manhattan")):
    dataset = plan_for(rows, metric=name).dataset
    points = dataset.metric.prepare(dataset.rows.reader(0, 60).read(0, 60), np.arange(60))
    digests.append(hashlib.sha256(matrix(dataset.metric.among(points))).hexdigest())
"""


def test_a_cpu_without_vector_extensions():
    exec(_DIGESTS, here := {})
    found = output_of("-c", _DIGESTS + "print(*digests)", env={"NUMBA_CPU_NAME": "generic"})
    assert found.split() == here["digests"]


def test_a_fit_on_vectors_imports_none_of_this():
    script = "import dkmed, sys; dkmed.KMedoids(1).fit([[0], [1]]); print(*sys.modules)"
    loaded = set(re.findall(r"dkmed\.metrics\.(\S+)", output_of("-c", script)))
    assert "dense.vectors" in loaded
    assert not loaded & {"bits.packed", "bits.counting", "sparse.overlap", "dense.gower"}
