"""Rows that cannot change the best answer, and a change of unit, change neither cost nor work."""

import itertools
import json
from fractions import Fraction

import naive
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from support.inside import fitted
from support.ragged import all_costs, opened

import dkmed
from dkmed import KMedoids
from dkmed.algorithms.sharing import work_done
from dkmed.cli import main
from dkmed.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*(cannot be served|stand-in|serve no row)")
seeds = st.integers(0, 10_000)
IDLE = {"unreachable": np.inf, "stand-in": 1e15, "all zero": 0, "all equal": 50}


def plane(n_rows, n_sites, seed=1):
    rng = np.random.default_rng(seed)
    costs = cdist(rng.random((n_rows, 2)), rng.random((n_sites, 2)))
    return costs, np.ceil(rng.lognormal(6, 2, n_rows)), rng


def paid(costs, weights, model):
    return float(weights @ costs[:, model.medoid_indices_].min(axis=1))


def optimum(costs, k, weights=1):
    choices = itertools.combinations(range(costs.shape[1]), k)
    return min((weights * costs[:, list(sites)].min(axis=1)).sum() for sites in choices)


def with_work(data, k, metric="euclidean", **arguments):
    """The search's distances stand for its time."""
    before = work_done()
    model = KMedoids(k, metric=metric).fit(data, **arguments)
    return model, work_done() - before


@settings(max_examples=25)
@given(seeds, st.sampled_from([*IDLE, "weightless"]), st.floats(0.05, 0.9))
def test_idle_clients_change_nothing_in_a_small_plan(seed, kind, share):
    costs, weights, rng = plane(300, 60, seed)
    idle = rng.random(300) < share
    alone = KMedoids(6, metric="costs").fit(costs[~idle], sample_weight=weights[~idle])
    given = np.where(idle[:, None], IDLE.get(kind, costs), costs)
    beside = np.where(idle & (kind == "weightless"), 0, weights)
    model, work = with_work(given, 6, "costs", sample_weight=beside)
    assert paid(costs[~idle], weights[~idle], model) == pytest.approx(alone.inertia_, rel=1e-12)
    assert work < 2 * with_work(costs, 6, "costs", sample_weight=weights)[1]
    assert kind == "unreachable" or model.lower_bound_ > 0.98 * model.inertia_


@pytest.mark.parametrize("kind", IDLE)
def test_a_fifth_of_the_clients_are_idle(kind):
    costs, weights, rng = plane(5000, 300)
    idle = rng.random(5000) < 0.2
    alone = KMedoids(20, metric="costs").fit(costs[~idle], sample_weight=weights[~idle])
    given = np.where(idle[:, None], IDLE[kind], costs)
    model = KMedoids(20, metric="costs").fit(given, sample_weight=weights)
    assert paid(costs[~idle], weights[~idle], model) <= alone.inertia_ * 1.0002


@pytest.mark.parametrize("all_idle", [False, True])
def test_idle_clients_take_no_part_of_a_drawn_coreset(all_idle):
    costs = plane(60_000, 12)[0]
    costs[0 if all_idle else 15_000 :] = 7
    done = fitted(costs, n_clusters=3, metric="costs")
    assert done.coreset().points.positions.max() < 15_000
    assert done.result.cost == pytest.approx(optimum(costs, 3), rel=1e-4)


def test_rows_that_only_a_medoid_of_their_own_could_serve():
    rng = np.random.default_rng(1)
    places, weights = rng.random((1500, 2)), np.ceil(rng.lognormal(6, 2, 1500))
    distances = np.pad(cdist(places, places), (0, 300), constant_values=np.inf)
    np.fill_diagonal(distances, 0)
    beside = np.append(weights, np.full(300, 1000))
    model = KMedoids(20, metric="precomputed").fit(distances, sample_weight=beside)
    # Serving more weight comes first, so one medoid is left for all the others.
    assert np.count_nonzero(model.medoid_indices_ < 1500) == 1
    assert paid(distances[:1500], weights, model) == pytest.approx(
        (weights @ distances[:1500, :1500]).min()
    )


def test_clients_that_k_sites_cannot_all_reach_do_not_blind_the_search():
    costs, weights, _ = plane(4000, 300)
    # Each of these has one site in reach, which serves nobody else and is not worth opening.
    costs = np.pad(costs, (0, 200), constant_values=np.inf)
    np.fill_diagonal(costs[4000:, 300:], 1)
    costs[:4000][costs[:4000] > 0.2] = np.inf
    light = np.append(weights, np.full(200, 0.5))
    model = KMedoids(20, metric="costs").fit(costs, sample_weight=light)
    shared = np.count_nonzero(model.medoid_indices_ < 300)
    alone = KMedoids(shared, metric="costs").fit(costs[:4000, :300], sample_weight=weights)
    assert paid(costs[:4000], weights, model) <= 1.03 * alone.inertia_


@pytest.mark.parametrize("demand", [0, 1e-9])
def test_a_client_with_no_demand(demand):
    rng = np.random.default_rng(1)
    places = rng.random((3000, 2))
    costs = cdist(places, places) * np.ceil(rng.lognormal(3, 1, (3000, 1)))
    alone = KMedoids(20, metric="costs").fit(costs)
    model = KMedoids(20, metric="costs").fit(np.vstack([costs, demand * costs[:1]]))
    assert model.inertia_ <= alone.inertia_ * 1.002


@pytest.mark.parametrize(("noise", "most"), [(0, 2), (1e-9, 4)])
def test_very_many_copies_of_one_row(noise, most):
    rng = np.random.default_rng(1)
    rows, is_copy = rng.normal(size=(12_000, 30)), rng.random(12_000) < 0.8
    model, work = with_work(np.where(is_copy[:, None], noise * rows, rows), 300)
    assert work < most * with_work(rows, 300)[1]
    merged = np.vstack([rows[~is_copy], np.zeros(30)])
    weights = np.append(np.ones(len(merged) - 1), is_copy.sum())
    assert model.inertia_ <= 1.002 * KMedoids(300).fit(merged, sample_weight=weights).inertia_


def test_copies_cost_as_weights_do_and_weightless_rows_as_none():
    ratios = []
    for rng in map(np.random.default_rng, [1164, *range(60, 75)]):
        rows, counts = rng.normal(size=(25, 3)), rng.integers(1, 30, 25)
        best = optimum(cdist(rows, rows), 3, counts)
        padded = np.vstack([rows, rng.normal(1e3, size=(500, 3))])
        weighted = KMedoids(3).fit(padded, sample_weight=np.pad(counts, (0, 500)))
        copied = KMedoids(3).fit(rows.repeat(counts, axis=0))
        ratios.append((weighted.inertia_ / best, copied.inertia_ / best))
    assert np.mean(ratios, axis=0).max() < 1.001  # either form misses an optimum now and then


@given(
    seeds,
    st.sampled_from(["precomputed", "costs"]),
    st.sampled_from([2.0**-60, 2.0**20, 2.0**50, 2.0**200]),
    st.sampled_from(["close pair", "tight groups", "no route", "unequal stand-ins"]),
)
def test_a_change_of_unit_changes_no_answer(seed, metric, unit, oddity):
    rng = np.random.default_rng(seed)
    places = rng.random((16, 2))
    if oddity == "close pair":
        places[1] = places[0] + 1e-12
    if oddity == "tight groups":
        places = places[np.arange(16) % 4] + 1e-10 * places
    costs = cdist(places, places)
    if oddity in ("no route", "unequal stand-ins"):
        stand_ins = 1e18 * (1 + rng.random(costs.shape) * (oddity != "no route"))
        costs = np.where(costs > 0.6, stand_ins, costs)
    plain, scaled = (KMedoids(3, metric=metric).fit(costs * times) for times in (1, unit))
    assert scaled.inertia_ == plain.inertia_ * unit
    assert plain.lower_bound_ <= optimum(costs, 3) * (1 + 1e-12)
    assert plain.inertia_ <= 1.05 * optimum(costs, 3)


def test_large_units_beside_one_close_pair_are_real_costs():
    places = np.array([0, 1, 2, 10, 11, 12, 12 + 1e-12]) * 1e15
    costs = abs(places[:, None] - places)
    for init in (None, [1, 5]):
        model = KMedoids(2, metric="precomputed").fit(costs, init=init)
        assert model.inertia_ == optimum(costs, 2) < 1.02 * model.lower_bound_


@pytest.mark.parametrize("metric", ["dtw", "msm"])
def test_one_long_series_among_short_ones_has_its_own_lanes(metric):
    rng = np.random.default_rng(1)
    series = [rng.normal(size=n) for n in (*[5] * 20, 700, 3, 650, *[6] * 20)]
    params = {"radius": 2} if metric == "dtw" else {}
    dataset = opened(series, metric, **params)
    points = dataset.metric.prepare(dataset.rows.take(), np.arange(len(series)))
    assert (
        dataset.metric.measure(points, points).address
        != dataset.metric.in_lanes(points, points).address
    )
    some = [0, 20, 21, 22, 30]
    slow = naive.msm if metric == "msm" else lambda a, b: naive.squared_dtw(a, b, 2) ** 0.5
    expected = [[slow(series[i], series[j]) for j in some] for i in (19, 21, 22)]
    np.testing.assert_allclose(
        all_costs(series, metric, **params)[np.ix_([19, 21, 22], some)], expected
    )


def test_the_bound_allows_for_the_rounding_of_the_longest_series():
    series = [np.zeros(3, np.float32)] * 599 + [np.full(6000, 1.4, np.float32)]
    model = KMedoids(1, metric="dtw").fit(series)
    assert 0.99 * model.inertia_ < model.lower_bound_ <= float(np.float32(1.4)) * 6000**0.5


TIMES = 1_700_000_000_000_000_000 + np.array([[100], [156], [160]])


@pytest.mark.parametrize(
    ("form", "metric"),
    [
        *itertools.product(["array", "frame", "csv", "parquet"], ["euclidean", "gower"]),
        ("array", "dtw"), ("lists", "msm"), ("column", "dtw"),
    ],
)  # fmt: skip
def test_integers_that_float64_would_blur_are_refused(form, metric, tmp_path):
    frame = pd.DataFrame({"t": TIMES[:, 0], "x": 0.5})
    frame.to_csv(tmp_path / "csv", index=False)
    frame.to_parquet(tmp_path / "parquet")
    steps = [TIMES[:, 0], TIMES[:2, 0]]
    held = {"array": TIMES, "frame": frame, "lists": steps, "column": pd.DataFrame({"t": steps})}
    with pytest.raises(InputError, match=r"integers such as 1700000000000000100.* subtract"):
        KMedoids(1, metric=metric).fit(held.get(form, tmp_path / form))


@given(seeds)
def test_large_integers_that_lie_far_apart_are_clustered_with_a_true_bound(seed):
    times = TIMES[0, 0] + np.random.default_rng(seed).integers(0, 10**10, (9, 1))
    model = KMedoids(2).fit(times)
    best = int(optimum(abs(times - times.T), 2))
    assert model.inertia_ == pytest.approx(best, rel=1e-5)
    assert 0.98 * best < Fraction(model.lower_bound_) <= best


def test_a_warning_where_only_the_clusters_are_that_fine():
    times = TIMES[0, 0] + np.array([[0], [56], [10**9], [2 * 10**9], [3 * 10**9]])
    with pytest.warns(UserWarning, match="too large for float64"):
        assert KMedoids(4).fit(times).lower_bound_ <= 56


@pytest.mark.parametrize(
    ("flags", "words", "fixed"),
    [
        ("--fixed 0,1", "with these 2 fixed", [0, 1]),
        ("--candidates 0,1,2,5", "among the 4 candidates", []),
        ("--candidates 0,2,5 --fixed 1", "among the 4 candidates with this one fixed", [1]),
    ],
)
def test_every_output_says_among_which_choices_its_bound_holds(flags, words, fixed, tmp_path):
    np.save(tmp_path / "x.npy", [[0], [1], [2], [10], [11], [12]])
    command = f"fit {tmp_path}/x.npy -k 3 -q {flags}"
    shown = CliRunner().invoke(main, f"{command} --out {tmp_path}/r.zarr".split()).stdout
    assert f"best possible {words}." in shown
    assert shown.count(" yes") == len(fixed)
    printed = json.loads(CliRunner().invoke(main, f"{command} --json".split()).stdout)
    assert (printed["fixed"], printed["n_candidates"]) == (fixed, 4 if "cand" in flags else None)
    model = dkmed.load(tmp_path / "r.zarr")
    assert model.summary().query("fixed" if fixed else "rows < 0").medoid.tolist() == fixed
    model.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert f"no choice of medoids {words} can cost less" in page
    assert page.count("(fixed)") == len(fixed)
