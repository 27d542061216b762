"""`size_min`, `size_max`, `equal_sizes` and `demand`."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from support.cases import blobs, fit_bits, stored
from support.inside import outline_of, streaming
from support.metrics import KINDS

import dkmed
from dkmed import KMedoids
from dkmed.algorithms.sizes import assigning, effort
from dkmed.pipeline.counted_rows import CountedRows

LINE = np.array([[0.0], [1], [2], [3], [10], [11]])
QUICK = {"effort": 0.05}


@pytest.fixture
def few_held(monkeypatch):
    """So that some thousands of rows go the way of millions."""
    monkeypatch.setattr(effort, "_HELD_ROWS", 600)
    monkeypatch.setattr(effort, "_LEAST_ROWS", 300)
    monkeypatch.setattr(effort, "_ROWS_PER_MEDOID", (8, 16))


def cheapest(costs, size, left_out=None):
    """With at most so many rows in each cluster, by SciPy."""
    places = np.repeat(costs, size, axis=1)
    if left_out is not None:
        places = np.hstack([places, np.tile(left_out[:, None], len(costs))])
    return places[linear_sum_assignment(places)].sum()


def test_a_row_leaves_its_nearest_medoid():
    model = KMedoids(2, equal_sizes=True).fit(LINE)
    assert model.labels_.tolist() == [0, 0, 0, 1, 1, 1] and model.inertia_ == 2 + 8
    assert model.predict(LINE).tolist() == [0, 0, 0, 0, 1, 1] and model.score(LINE) == -5
    assert model.cluster_loads_.tolist() == [3, 3] and 9.8 < model.lower_bound_ <= 10
    figures = model.summary()[["load", "size_min", "size_max", "displaced"]]
    assert figures.to_numpy().tolist() == [[3, 3, 3, 0], [3, 3, 3, 1]]


def test_weights_are_costs_and_demands_are_sizes():
    people = [5, 5, 5, 5, 1, 1]
    with pytest.warns(UserWarning, match="only 6, so it cannot bind.* `demand`"):
        assert KMedoids(2, size_max=12).fit(LINE, sample_weight=people).cluster_weights_.max() == 20
    model = KMedoids(2, size_max=12).fit(LINE, sample_weight=people, demand=people)
    assert sorted(model.cluster_loads_) == sorted(model.cluster_weights_) == [10, 12]
    assert KMedoids(2).fit(LINE, demand=people).cluster_loads_.tolist() == [20, 2]
    assert KMedoids(2).fit(LINE).cluster_loads_.tolist() == [4, 2]


@pytest.mark.parametrize("n_rows", [900, 140_000])
def test_an_answer_that_keeps_the_sizes_stands(n_rows):
    plain = KMedoids(5).fit(rows := blobs(n_rows))
    sizes = np.bincount(plain.labels_)
    assert fit_bits(rows, n_clusters=5, size_min=sizes.min(), size_max=sizes.max()) == fit_bits(
        rows, n_clusters=5
    )
    tighter = KMedoids(5, size_max=sizes.max() - 1, **QUICK).fit(rows)
    assert np.bincount(tighter.labels_).max() < sizes.max()


@pytest.mark.parametrize("metric", KINDS, ids=lambda metric: str(metric)[:8])
def test_every_metric(metric):
    data = KINDS[metric]
    model = KMedoids(4, metric=metric, equal_sizes=True, **QUICK).fit(data)
    costs, labels = model.transform(data).astype(float), model.labels_
    assert {*np.bincount(labels)} == {len(labels) // 4}
    assert model.inertia_ == pytest.approx(costs[range(len(labels)), labels].sum())
    if metric != "costs":  # its own row is the only choice for a medoid
        costs[model.medoid_indices_] = np.where(np.eye(4), costs[model.medoid_indices_], 1e9)
    assert model.inertia_ == pytest.approx(cheapest(costs, len(labels) // 4))
    demand = 1 + np.arange(len(labels)) % 7
    model.set_params(equal_sizes=False, size_max=demand.sum() / 3.9).fit(data, demand=demand)
    assert np.bincount(model.labels_, demand).max() <= demand.sum() / 3.9


@pytest.mark.parametrize("cap", [None, 3.0])
@pytest.mark.parametrize("places", [2, 7])
def test_rows_that_are_not_held_get_the_cheapest_assignment(cap, places, few_held, monkeypatch):
    """Lists of two places miss many a row's right medoid, which the last read must find."""
    monkeypatch.setattr(assigning, "PLACES", places)
    rechecks, recheck = [], CountedRows.recheck
    monkeypatch.setattr(CountedRows, "recheck", lambda self: rechecks.append(1) or recheck(self))
    rows, weights = blobs(1600, 3).astype(float), np.random.default_rng(0).uniform(0.5, 2, 1600)
    rows[::16] = np.nan
    model = KMedoids(15, size_max=100, max_distance=cap, nan_policy="omit", **QUICK)
    model.fit(rows, sample_weight=weights)
    live = ~np.isnan(rows[:, 0])
    distances = cdist(rows, model.cluster_centers_)
    costs = np.where(distances <= (cap or 1e9), weights[:, None] * distances, 1e12)
    costs[model.medoid_indices_] = np.where(np.eye(15), 0, 1e12)
    best = cheapest(costs[live], 100, cap and weights[live] * cap)
    assert model.inertia_ == pytest.approx(best, rel=1e-9)
    assert (model.labels_[~live] == -1).all() and np.bincount(model.labels_ + 1)[1:].max() == 100
    assert len(rechecks) > (places == 2)


@pytest.mark.parametrize(
    "options",
    [
        {"equal_sizes": True, "max_distance": 4},
        {"size_min": 500, "size_max": 700 + np.arange(4000) % 50, "fixed": [3]},
        {
            "size_max": 1500,
            "demand": 1 + np.arange(4000) % 3,
            "opening_cost": 50,
            "n_clusters": None,
        },
    ],
    ids=["equal", "counted", "demands"],
)
def test_streamed_on_a_cluster_and_resumed(options, few_held, cluster, tmp_path):
    rows, weights = blobs(4000), np.random.default_rng(0).uniform(0, 2, 4000)
    options = {"n_clusters": 6, "block_size": 300, **QUICK} | options
    wanted, path = fit_bits(rows, weights, **options, n_jobs=1), stored(tmp_path / "x", rows, 700)
    saved = {"checkpoint": tmp_path / "saved"}
    with streaming():
        assert fit_bits(path, weights, **options, **saved, scheduler=cluster.client) == wanted
    assert fit_bits(path, weights, **options, **saved, n_jobs=3) == wanted


def test_many_counted_rows_are_read_five_times(fetched, tmp_path):
    path = stored(tmp_path / "x", blobs(200_000), 2**14)
    with streaming():
        model = KMedoids(6, equal_sizes=True, **QUICK).fit(path)
        assert 5 <= len(fetched) / len({*fetched}) < 5.7  # each turn of listing shares a chunk
        assert outline_of(path, n_clusters=6, equal_sizes=True)["reads"] == 5
    assert np.ptp(np.bincount(np.asarray(model.labels_))) == 1


def test_the_labels_are_kept_wherever_they_go(tmp_path):
    model = KMedoids(2, size_min=3).fit(da.from_array(LINE, chunks=(2, 1)))
    model.save(tmp_path / "m.zarr")
    loaded = dkmed.load(tmp_path / "m.zarr")
    for other in (model, loaded, *(pickle.loads(pickle.dumps(one)) for one in (model, loaded))):
        assert np.asarray(other.labels_).tolist() == [0, 0, 0, 1, 1, 1]
        assert other.get_params() == model.get_params() and other.cluster_loads_.tolist() == [3, 3]
        assert other.predict(LINE).tolist() == [0, 0, 0, 0, 1, 1]


def test_a_skewed_cloud_is_balanced_far_better_than_by_its_plain_medoids():
    rows = np.random.default_rng(0).lognormal(size=(30_000, 2)) ** 1.5
    plain, model = KMedoids(40).fit(rows), KMedoids(40, equal_sizes=True, effort=0.25)
    kept = model.fit(rows, fixed=plain.medoid_indices_).inertia_
    assert model.fit(rows).inertia_ < 0.7 * kept


def test_many_demands_need_no_matrix():
    random = np.random.default_rng(0)
    rows, demand = random.random((12_000, 2)) ** 2, random.integers(1, 20, 12_000)
    share = demand.sum() / 300
    model = KMedoids(300, size_min=0.8 * share, size_max=1.05 * share, **QUICK).fit(
        rows, demand=demand
    )
    loads = np.bincount(model.labels_, demand)
    assert 0.8 * share <= loads.min() and loads.max() <= 1.05 * share
    assert model.inertia_ < 1.15 * KMedoids(300).fit(rows).inertia_


def test_columns_of_a_long_table():
    trips = pd.DataFrame(
        {"town": [*"aabbcc"], "depot": [*"xyxyxy"], "km": [1, 5, 1, 3, 9, 1],
         "tons": [4, 4, 3, 3, 1, 1], "room": [5, 9] * 3}
    )  # fmt: skip
    model = KMedoids(2, metric="costs", size_max="room")
    model.fit(dkmed.read(trips, pairs="town,depot,km", weights="tons"), demand="tons")
    assert model.labels_.tolist() == [0, 1, 1] and model.inertia_ == 4 + 9 + 1


@pytest.mark.parametrize(
    ("options", "demand", "words"),
    [
        ({"size_max": 2}, None, "2 clusters of at most 2 hold 4, but the rows' demand is 6"),
        ({"size_max": [1, 1, 1, 1, 2, 3]}, None, "the 2 sites with the most room hold 5, but"),
        ({"size_min": 4}, None, "2 clusters of at least 4 need 8, but the rows' demand is 6"),
        ({"size_min": 4, "size_max": 5, "opening_cost": 1}, None, "fewer cannot hold it"),
        ({"size_min": 2.2, "size_max": 2.8}, None, "no size is at least 3 and at most 2"),
        ({"size_max": 8}, [9, 1, 1, 1, 1, 1], "a row's demand is 9, but no cluster may hold more"),
        ({"size_max": 6}, [4, 4, 4, 0, 0, 0], "no way was found to put a demand of 12 in 2"),
        ({"size_max": -1}, None, "size_max must be a finite number of 0 or more"),
        ({"size_max": 9}, [1, 1, -1, 1, 1, 1], "demand has -1 for row 2"),
        ({"size_max": 9}, [1, 1], r"demand has shape \(2,\), but there are 6 rows"),
        ({"equal_sizes": True, "size_min": 1}, None, "leaves no choice for `size_min`"),
        ({"equal_sizes": True}, 2, "takes no `demand`"),
    ],
)
def test_what_cannot_be_kept_is_refused(options, demand, words):
    with pytest.raises(ValueError, match=words):
        KMedoids(2, **options, **QUICK).fit(LINE, demand=demand)


def test_limits_are_met_before_any_work():
    many = da.zeros((30_000_000, 2), chunks=(10**6, 2))
    with pytest.raises(ValueError, match="memory"):
        KMedoids(9, equal_sizes=True, memory_limit="2GB").fit(many)
    with pytest.raises(ValueError, match="up to 2,000,000 rows"):
        KMedoids(9, size_max=1e9).fit(many[:3_000_000], demand=2)
    for name in ("size_min", "size_max", "equal_sizes"):
        with pytest.raises(ValueError, match=f"a sweep takes no {name}"):
            dkmed.sweep(LINE, [2], **{name: 1})
