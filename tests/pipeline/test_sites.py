"""Sites that are not rows, fixed and starting medoids, and pairs with no route."""

import pickle
import warnings
from itertools import combinations

import naive
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from support.cases import bits, blobs, fit_bits, stored
from support.inside import fitted, streaming
from support.spy import names, watching

import dkmed
from dkmed import KMedoids
from dkmed.cli import main
from dkmed.errors import InputError

pytestmark = [
    pytest.mark.filterwarnings(f"ignore:.*{text}")
    for text in ("medoids are distinct", "serve no row", "cannot be served")
]
LINE = np.array([[0.0], [1], [2], [10], [11], [12]])
D6 = cdist(LINE, LINE)


def outcome(D, w, medoids):
    """The weight that is not served, and the cost of the rest."""
    least = D[:, list(medoids)].min(axis=1)
    return w[least == np.inf].sum(), w[least < np.inf] @ least[least < np.inf]


def brute_force(D, w, k, fixed=()):
    free = sorted(set(range(D.shape[1])) - set(fixed))
    return min(outcome(D, w, [*fixed, *more]) for more in combinations(free, k - len(fixed)))


def plane(seed, n, m, reach=np.inf):
    random = np.random.default_rng(seed)
    D = cdist(random.random((n, 2)), random.random((m, 2))) * random.uniform(1, 1.3, (n, m))
    return np.where(reach < D, np.inf, D), random.lognormal(size=n)


@st.composite
def problems(draw):
    m = draw(st.integers(1, 7))
    line = st.lists(st.sampled_from([0, 1, 2, 5, 9, np.inf]), min_size=m, max_size=m)
    D = np.array(draw(st.lists(line, min_size=1, max_size=9)), float)
    w = np.array(draw(st.lists(st.integers(0, 3), min_size=len(D), max_size=len(D))), float)
    k = draw(st.integers(1, m))
    return D, w + np.eye(len(D))[0], k, sorted(draw(st.sets(st.integers(0, m - 1), max_size=k)))


@given(problems(), st.sampled_from([{}, {"certify": True}, {"merge": "full", "block_size": 3}]))
def test_tiny_cost_matrices_against_brute_force(problem, options):
    D, w, k, fixed = problem
    model = KMedoids(k, metric="costs", n_jobs=1, **options).fit(D, sample_weight=w, fixed=fixed)
    medoids, (lost, cost) = model.medoid_indices_, brute_force(D, w, k, fixed)
    assert len(set(medoids)) == k and set(fixed) <= set(medoids)
    assert outcome(D, w, medoids) == (lost, cost)
    assert model.inertia_ == -model.score(D, sample_weight=w) == (np.inf if lost else cost)
    served = D[:, medoids].min(axis=1) < np.inf
    labels = np.where(served, D[:, medoids].argmin(axis=1), -1).tolist()
    assert model.labels_.tolist() == model.predict(D).tolist() == labels


@pytest.mark.parametrize("seed", range(9))
def test_costs_against_an_integer_program(seed):
    D, w = plane(seed, 90, 30, (np.inf, 0.45, 0.36)[seed % 3])
    D, k, fixed = D.round(1) if seed > 5 else D, 7 + seed % 2, [3, 17][: seed // 3]
    optimum = naive.exact_optimum(D, w, k, fixed)
    done = fitted(D, w, fixed=fixed, n_clusters=k, metric="costs", certify=True)
    assert done.result.cost == pytest.approx(optimum, rel=1e-9)
    assert 0.96 * optimum < done.bound <= optimum


@pytest.mark.parametrize("huge", [np.inf, 1e9, 1e18, 1e308])
@pytest.mark.parametrize("metric", ["precomputed", "costs"])
def test_a_huge_number_is_as_good_as_infinity(metric, huge):
    X = np.random.default_rng(1).random((60, 2)) * 100
    D = np.where(cdist(X, X) > 45, huge, cdist(X, X))
    model = KMedoids(3, metric=metric, certify=True).fit(D)
    assert model.inertia_ == pytest.approx(1272.66, abs=0.005)
    assert model.lower_bound_ > 0.9 * model.inertia_
    assert KMedoids(3, metric=metric).fit(D).inertia_ == model.inertia_
    assert KMedoids(2, metric=metric).fit(np.where(D6 > 5, huge, D6)).inertia_ == 4


def test_huge_numbers_that_differ():
    D, w = plane(1, 80, 25, 0.45)
    noisy = np.where(np.inf > D, D, 1e15 * np.random.default_rng(0).integers(1, 4, D.shape))
    model = KMedoids(6, metric="costs").fit(noisy, sample_weight=w)
    assert model.inertia_ == pytest.approx(naive.exact_optimum(D, w, 6))


@pytest.mark.parametrize("metric", ["precomputed", "costs"])
def test_rows_that_cannot_be_served(metric, tmp_path):
    D, w = np.where(D6 > 5, np.inf, D6), [1, 1, 1, 1, 1, 2]
    with pytest.warns(UserWarning, match="3 of the 6 rows cannot be served"):
        model = KMedoids(1, metric=metric).fit(D, sample_weight=w)
    model.save(tmp_path / "out.zarr")
    for found in (model, dkmed.load(tmp_path / "out.zarr"), pickle.loads(pickle.dumps(model))):
        assert np.asarray(found.labels_).tolist() == [-1, -1, -1, 0, 0, 0]
        assert (found.inertia_, found.lower_bound_) == (np.inf, None)
        assert found.transform(D)[0, 0] == np.inf
    with pytest.warns(UserWarning, match="3 of the 4 rows cannot be served"):
        model.predict(D[:4])
    np.save(tmp_path / "new.npy", D[:4])
    warnings.simplefilter("always")  # this file ignores that warning
    for out in ("labels.csv", "labels.zarr"):
        paths = [str(tmp_path / name) for name in ("out.zarr", "new.npy", out)]
        done = CliRunner().invoke(main, ["predict", *paths[:2], "--out", paths[2]])
        assert "3 of the 4 rows cannot be served" in done.stderr


@pytest.mark.parametrize("huge", [99_999, np.finfo(float).max])
def test_a_stand_in_that_is_paid_gets_a_warning(huge):
    with pytest.warns(UserWarning, match="stand-in for no route"), np.errstate(over="ignore"):
        assert KMedoids(1, metric="costs").fit(np.where(D6 > 5, huge, D6)).inertia_ >= huge


def test_a_rare_row_that_the_coreset_misses_is_served(tmp_path):
    D = plane(0, 90_000, 12)[0].astype("f4")
    D[:, 11] = np.where(D[:, 11] < 0.5, 5, np.inf)
    D[12_345, :11], D[12_345, 11], D[777] = np.inf, 1, np.inf
    w = np.where(np.arange(len(D)) == 12_345, 0.01, 1)
    with watching() as seen:
        model = KMedoids(4, metric="costs").fit(D, sample_weight=w)
    assert "Unserved" in names(seen)
    assert np.flatnonzero(model.labels_ < 0).tolist() == [777]
    assert outcome(D, w, model.medoid_indices_)[1] < 1.003 * brute_force(D, w, 4, [11])[1]


def test_a_sweep_serves_the_rare_rows_that_its_coreset_misses(tmp_path):
    random = np.random.default_rng(0)
    D = cdist(random.random((52_000, 2)), random.random((10, 2)))
    D[7], D[8] = np.where(np.arange(10) == [[3], [5]], 0.5, np.inf)
    w = np.where(np.isinf(D).any(axis=1), 0.01, 1)
    D[D[:, 0] > 0.8, 0] = np.inf
    found = dkmed.sweep(D, [1, 2, 3], metric="costs", sample_weight=w, checkpoint=tmp_path)
    best = [np.inf, *(brute_force(D, w, k, [3, 5])[1] for k in (2, 3))]
    assert found.costs == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("huge", [np.inf, 1e18])
def test_a_row_is_served_though_the_coreset_has_no_pair_without_a_route(huge, tmp_path):
    random = np.random.default_rng(0)
    D = cdist(random.random((52_000, 2)), random.random((10, 2)))
    D[7], D[8] = np.where(np.arange(10) == [[3], [5]], 0.5, huge)
    w = np.where(D.max(axis=1) == huge, 0.01, 1)
    for _ in range(2):
        model = KMedoids(2, metric="costs", checkpoint=tmp_path).fit(D, sample_weight=w)
        assert model.medoid_indices_.tolist() == [3, 5]


def texts(seed, n):
    random = np.random.default_rng(seed)
    return ["".join(random.choice(list("abc"), random.integers(1, 9))) for _ in range(n)]


def numbers(seed, n, width=3):
    return np.random.default_rng(seed).random((n, width))


def table(seed, n, kinds):
    return pd.DataFrame({"x": numbers(seed, n)[:, 0], "kind": np.resize(list(kinds), n)})


def each_pair(function):
    return lambda X, S: np.array([[function(a, b) for b in S] for a in X], float)


def mixed(X, S):
    gaps = np.minimum(abs(X.x.to_numpy()[:, None] - S.x.to_numpy()) / np.ptp(X.x), 1)
    return (gaps + (X.kind.to_numpy()[:, None] != S.kind.to_numpy())) / 2


X30, S9 = numbers(0, 30), numbers(1, 9)
KINDS = {
    "euclidean": ({}, X30, S9, cdist),
    "narrow rows": ({}, X30.astype("f4"), S9 + 1e-9, cdist),
    "more sites than rows": ({}, X30[:2], S9, cdist),
    "means": ({"objective": "means"}, X30, S9, lambda X, S: cdist(X, S) ** 2),
    "standardize": (
        {"standardize": True},
        X30,
        S9 * 2,
        lambda X, S: cdist(X / X.std(0), S / X.std(0)),
    ),
    "geo": (
        {"metric": "geo"},
        X30[:, :2] * 80,
        S9[:, :2] * 80,
        lambda X, S: 6371.0088 * naive.arcs(np.radians(X), np.radians(S)),
    ),
    "jaccard": (
        {"metric": "jaccard"},
        numbers(0, 30, 40) < 0.4,
        numbers(1, 9, 40) < 0.4,
        lambda X, S: cdist(X, S, "jaccard"),
    ),
    "sparse rows": (
        {"metric": "cosine"},
        csr_array(X30),
        S9,
        lambda X, S: cdist(X.toarray(), S, "cosine"),
    ),
    "sparse sites": ({}, X30, csr_array(S9), lambda X, S: cdist(X, S.toarray())),
    "scipy": ({"metric": "canberra"}, X30, S9, lambda X, S: cdist(X, S, "canberra")),
    "function": ({"metric": dkmed.pairwise(cdist)}, X30, S9, cdist),
    "objects": (
        {"metric": naive.edit_distance},
        texts(0, 30),
        texts(1, 9),
        each_pair(naive.edit_distance),
    ),
    "texts": ({"metric": "levenshtein"}, texts(0, 30), texts(1, 9), each_pair(naive.edit_distance)),
    "series": ({"metric": "msm"}, X30, numbers(1, 9, 5), each_pair(naive.msm)),
    "gower": ({"metric": "gower"}, table(0, 30, "bd"), table(1, 9, "abc"), mixed),
}


@pytest.mark.parametrize("kind", KINDS)
def test_sites_under_each_kind_of_metric(kind, tmp_path):
    options, X, S, measure = KINDS[kind]
    D = measure(X, S)
    w = np.arange(len(D)) % 3 + 1.0
    model = KMedoids(3, **options).fit(X, sample_weight=w, sites=S, fixed=[2], init=[0])
    optimum = brute_force(D, w, 3, [2])[1]
    assert 2 in model.medoid_indices_ and (model.lower_bound_ or 0) <= optimum
    assert model.inertia_ == pytest.approx(optimum, rel=1e-6)
    model.save(tmp_path / "out.zarr")
    loaded = dkmed.load(tmp_path / "out.zarr", metric=options.get("metric"))
    costs = loaded.transform(X) ** (2 if kind == "means" else 1)
    np.testing.assert_allclose(costs, D[:, model.medoid_indices_], 1e-6, 1e-12)
    if isinstance(S, np.ndarray | list | pd.DataFrame):
        wanted = np.array(S, object)[model.medoid_indices_]
        assert np.array(model.cluster_centers_, object).tolist() == wanted.tolist()


def test_unrefined_sites_are_the_papers_restricted_greedy():
    D, w = cdist(X30, numbers(2, 25)), np.random.default_rng(0).uniform(0.5, 2, 30)
    for options in ({}, {"merge": "full", "block_size": 7}):
        for data, more in ((X30, {"sites": numbers(2, 25)}), (D, {"metric": "costs"})):
            found = fit_bits(data, w, n_clusters=3, refine=False, **options, **more)
            assert found["candidates"] == naive.reverse_greedy(D, w, range(25), 6)


WAYS = [
    {}, {"refine": False}, {"certify": True}, {"merge": "full", "block_size": 9},
    {"algorithm": "guha"}, {"candidates": range(0, 30, 2)}, {"metric": "precomputed"},
]  # fmt: skip


@pytest.mark.parametrize("options", WAYS, ids=str)
@pytest.mark.parametrize("fixed", [[7], [7, 20], [1, 2, 3, 7]])
def test_fixed_rows(options, fixed):
    options, D, w = dict(options), cdist(X30, X30), np.ones(30)
    candidates = options.pop("candidates", None)
    data = D if "metric" in options else X30
    done = fitted(data, None, candidates, fixed=fixed, n_clusters=4, **options)
    if candidates:
        D[:, np.setdiff1d(range(30), [*candidates, *fixed])] = np.inf
    optimum = brute_force(D, w, 4, fixed)[1]
    assert set(fixed) <= set(done.result.medoid_indices)
    assert done.result.cost <= optimum * (1 + 1e-9 if options.get("refine", True) else 1.3)
    assert 0.97 * optimum * ("certify" in options) <= (done.bound or 0) <= optimum


@pytest.mark.parametrize("options", [{"refine": False}, {"effort": 0.01}])
@pytest.mark.parametrize("n_rows", [3000, 70_000])
def test_a_start_is_never_made_worse(n_rows, options):
    X = blobs(n_rows)
    good = KMedoids(30, effort=2).fit(X)
    assert KMedoids(30, **options).fit(X).inertia_ > good.inertia_
    assert KMedoids(30, **options).fit(X, init=good.medoid_indices_).inertia_ <= good.inertia_


def large(kind):
    X = blobs(70_000)
    if kind == "rows":
        return X, {"fixed": [5, 69_000], "init": [17]}
    if kind == "sites":
        return X, {"sites": X[::50] + 0.1, "fixed": [3]}
    D = cdist(X, X[:40]).astype("f4")
    return np.where(D > 9, np.inf, D), {"metric": "costs", "fixed": [3], "candidates": range(2, 40)}


@pytest.mark.parametrize("kind", ["rows", "sites", "costs"])
def test_large_data_gives_the_same_bits_streamed_on_a_cluster_and_resumed(kind, cluster, tmp_path):
    X, more = large(kind)
    wanted = fit_bits(X, n_clusters=6, n_jobs=1, **more)
    assert set(more["fixed"]) <= set(wanted["medoids"])
    if kind != "costs":
        assert wanted["cost"] < 0.99 * fit_bits(X, n_clusters=6, refine=False, **more)["cost"]
    path, more["checkpoint"] = stored(tmp_path / "x.zarr", X, 9000), tmp_path / "saved"
    with streaming():
        assert fit_bits(path, n_clusters=6, scheduler=cluster.client, **more) == wanted
    with watching() as seen:
        assert fit_bits(path, n_clusters=6, **more) == wanted
    assert set(names(seen)) == {"Digest", "Labels"}


@pytest.mark.parametrize("metric", ["euclidean", "costs"])
def test_many_sites(metric):
    X, S = numbers(0, 1500, 2), numbers(1, 6000, 2)
    data, more = (X, {"sites": S}) if metric == "euclidean" else (cdist(X, S), {})
    bound = KMedoids(20, metric=metric, certify=True).fit(data, **more, fixed=[0]).lower_bound_
    assert KMedoids(20, metric=metric).fit(data, **more, fixed=[0]).inertia_ < 1.01 * bound


@pytest.mark.parametrize("kind", ["costs", "sites", "rows"])
def test_a_sweep_keeps_to_the_sites(kind):
    X, S, ks = X30[:14], X30[:14] if kind == "rows" else S9, [2, 3, 4, 5]
    D, w = cdist(X, S), np.arange(14) + 1.0
    if kind == "costs":
        D[D > 0.6] = np.inf
    data, more = (D, {"metric": "costs"}) if kind == "costs" else (X, {"sites": S})
    more = {} if kind == "rows" else more
    found = dkmed.sweep(data, ks, sample_weight=w, fixed=[1], candidates=range(8), **more)
    best = [brute_force(D[:, :8], w, k, [1]) for k in ks]
    assert [outcome(D, w, medoids) for medoids in found.medoid_indices] == best
    assert found.costs == pytest.approx([np.inf if lost else cost for lost, cost in best])
    for options in ({}, {"refine": False}):
        assert all(13 in m for m in dkmed.sweep(X, ks, fixed=[13], **options).medoid_indices)


@pytest.mark.parametrize("metric", ["costs", "precomputed"])
def test_a_row_that_only_one_medoid_can_serve_is_well_apart(metric):
    D = np.where(D6 > 5, np.inf, D6)
    found = dkmed.sweep(D, range(1, 5), metric=metric)
    assert found.silhouettes[:2].tolist() == [0, 1] and found.suggested_k == 2
    assert KMedoids(2, metric=metric).fit(D)._result.profile.silhouettes.tolist() == [1, 1]


def test_the_spread_of_each_sites_costs():
    D, w = plane(0, 200, 10)
    model = KMedoids(3, metric="costs").fit(D, sample_weight=(10 * w).round() + 1)
    for label, site in enumerate(model.medoid_indices_):
        own = model.labels_ == label
        each = np.sort(np.repeat(D[own, site], (10 * w).round()[own].astype(int) + 1))
        assert model._result.profile.cost_quantiles[label, 2] == each[(len(each) - 1) // 2]


GAP = np.where(np.arange(6)[:, None] == 1, np.nan, LINE)
MISTAKES = {
    "k=7 medoids from 6 sites": ({"n_clusters": 7}, X30[:, :1], {"sites": LINE}),
    "the sites have 1 columns and the rows 3": ({}, X30, {"sites": LINE}),
    "in the sites: row 1, column 0 is NaN": ({}, LINE, {"sites": GAP}),
    "in the sites: these series have 3 channel": (
        {"metric": "dtw", "metric_params": {"channel_axis": 2}},
        np.ones((3, 4, 2)),
        {"sites": np.ones((3, 4, 3))},
    ),
    "100,001 sites are past the limit": ({}, LINE, {"sites": np.zeros((100_001, 1))}),
    "takes its sites from the matrix": ({"metric": "costs"}, D6, {"sites": D6}),
    "fixed has 3 positions, but k is 2": ({}, LINE, {"fixed": [0, 1, 2]}),
    "init has 3 positions, but k is 2": ({}, LINE, {"init": [0, 1, 2]}),
    "init has 5, which is not a candidate": ({}, LINE, {"init": [5], "candidates": [0, 2, 3]}),
    "from 0 to 5": ({"metric": "costs"}, np.ones((9, 6)), {"fixed": [6]}),
    "position 1 has a missing value": ({"nan_policy": "omit"}, GAP, {"fixed": [1]}),
    "row 0, column 1 is -1": ({"metric": "costs"}, -D6, {}),
    "row 1, column 0 is NaN .* write inf": ({"metric": "costs"}, D6 + GAP * 0, {}),
    "all weights are zero": ({"metric": "costs"}, D6, {"sample_weight": np.zeros(6)}),
    "cannot keep to sites": ({"algorithm": "guha"}, LINE, {"sites": LINE}),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes(message):
    options, X, more = MISTAKES[message]
    with pytest.raises(InputError, match=message):
        KMedoids(**{"n_clusters": 2} | options).fit(X, **more)


def test_incomplete_sites_and_clients_can_be_left_out():
    model = KMedoids(2, nan_policy="omit").fit(LINE, sites=GAP)
    assert (bits(model)["medoids"][1], model.inertia_) == (4, 5)
    model = KMedoids(2, metric="costs", nan_policy="omit")
    assert model.fit_predict(D6 + GAP * 0, fixed=[0]).tolist() == [0, -1, 0, 1, 1, 1]
