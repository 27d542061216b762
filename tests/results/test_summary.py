"""Each cluster's typical values, against pandas on rows that are repeated by their weights."""

import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

import dkmed
from dkmed import KMedoids
from dkmed.kinds import RowForm
from dkmed.pipeline.describe import members
from dkmed.results.traits.features import Shape
from dkmed.results.traits.sample import Sample

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
RANDOM = np.random.default_rng(0)
N = 240
GROUP = np.arange(N) % 3
WEIGHTS = RANDOM.integers(0, 4, N)
TABLE = pd.DataFrame(
    {
        "size": np.where(RANDOM.random(N) < 0.1, np.nan, 10 * GROUP + RANDOM.normal(size=N)),
        "kind": np.where(RANDOM.random(N) < 0.8, np.array(["a", "b", "c"])[GROUP], "a"),
        "code": 100 * GROUP + (RANDOM.random(N) < 0.1),
        "flag": RANDOM.random(N) < GROUP / 2,
        "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(GROUP * 99 + np.arange(N) % 7, "D"),
    }
)


def quartiles(values):
    return np.quantile(values.dropna(), [0.25, 0.5, 0.75], method="averaged_inverted_cdf").tolist()


def assert_describes(model, table, weights=1):
    """`table` has a column for each trait that is to be checked."""
    summary = model.summary()
    table = table.assign(label=model.labels_)
    table = table.loc[table.index.repeat(weights)].query("label >= 0")
    groups = [(summary.loc[label], own) for label, own in table.groupby("label")]
    for found, own in [*groups, (summary.attrs["all_rows"], table)]:
        assert found["figures_from"] == "all rows"
        for name, values in own.drop(columns="label").items():
            if values.dtype == bool:
                assert found[f"{name}_share"] == pytest.approx(values.mean())
            elif values.dtype.kind in "if":
                figures = [found[f"{name}_{part}"] for part in ("q1", "median", "q3")]
                assert figures == pytest.approx(quartiles(values))
            else:
                shares = values.value_counts(normalize=True)
                assert found[f"{name}_share"] == pytest.approx(shares.max())
                assert shares[found[f"{name}_commonest"]] == shares.max()
    return summary


def test_a_mixed_table_by_weight(tmp_path):
    model = KMedoids(3, metric="gower", metric_params={"categorical": ["code"]}, block_size=50)
    model.fit(TABLE, sample_weight=WEIGHTS)
    summary = assert_describes(model, TABLE.drop(columns="day").astype({"code": str}), WEIGHTS)
    days = TABLE.day.repeat(WEIGHTS).groupby(model.labels_.repeat(WEIGHTS)).median()
    assert summary.day_median.tolist() == days.tolist()
    assert summary.rows.tolist() == np.bincount(model.labels_).tolist()
    assert summary.kind_medoid.tolist() == TABLE.kind[summary.medoid].tolist()
    model.save(tmp_path / "m.zarr")
    for twin in (dkmed.load(tmp_path / "m.zarr"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(twin.summary(), summary, check_exact=True)
        assert twin.summary().attrs == summary.attrs


def test_words_name_only_the_columns_that_differ():
    frame = pd.DataFrame({"noise": np.arange(N) // 3 % 5 / 9, "age": 20 + 30 * GROUP})
    summary = (
        KMedoids(3, metric="gower", metric_params={"weights": {"age": 9}})
        .fit(frame)
        .summary()
        .sort_values("age_median")
    )
    assert summary.sets_apart.tolist() == ["low age (20)", "", "high age (80)"]


def test_omitted_rows_and_sites():
    frame = TABLE[["size", "code"]]
    model = KMedoids(3, nan_policy="omit", standardize=True).fit(frame, sites=frame.dropna()[:9])
    assert_describes(model, frame)


def test_series():
    rows = [RANDOM.normal(group, size=4 + at % 5) for at, group in enumerate(GROUP)]
    figures = [(len(r), r.mean(), r.min(), r.max(), r.argmax(), r[-1] - r[0]) for r in rows]
    names = ["length", "mean", "minimum", "maximum", "peak step", "net change"]
    model = KMedoids(3, metric="dtw").fit(rows)
    assert_describes(model, pd.DataFrame(figures, columns=names))
    bands, steps = model._result.profile.traits.traits.bands, pd.DataFrame(rows)
    assert bands.usual == pytest.approx(steps.median().tolist())
    assert bands.high[1][6] == quartiles(steps[6][model.labels_ == 1])[2]


def test_texts():
    texts = pd.Series(["", "a", "cart", "carts", "card", "東京都", "東京", "parts", "darts"] * 3)
    table = {"length": texts.str.len(), "first letters": texts.str[:2]}
    model = KMedoids(2, metric="levenshtein").fit(texts.tolist())
    assert_describes(model, pd.DataFrame(table | {"last letters": texts.str[-2:]}))


@pytest.mark.parametrize("form", ["packed", "bits", "sparse", "numbers"])
def test_wide_rows_keep_the_columns_that_tell(form):
    bits = RANDOM.random((N, 1024)) < 0.01
    for group in range(3):
        bits[group == GROUP, 700 + 9 * group : 709 + 9 * group] = True
    rows, options = {
        "packed": (np.packbits(bits, axis=1), {"metric_params": {"packed": True}}),
        "bits": (bits, {}),
        "sparse": (csr_array(bits * 2.5), {"metric": "cosine"}),
        "numbers": (bits * 2.5, {"metric": "manhattan"}),
    }[form]
    model = KMedoids(3, **{"metric": "jaccard"} | options).fit(rows, sample_weight=WEIGHTS)
    name = "bit" if form == "packed" else "column"
    table = pd.DataFrame(rows if form == "numbers" else bits).loc[:, 700:726].add_prefix(f"{name} ")
    summary = assert_describes(model, table, WEIGHTS)
    assert summary.sets_apart.str.contains(f"{name} 7[0-2][0-9] ").all()
    assert summary.shape[1] < 700


@pytest.mark.filterwarnings("ignore:.*cannot be served")
def test_costs():
    costs = cdist(RANDOM.random((N, 2)), RANDOM.random((9, 2)))
    costs[costs > 0.5] = np.inf
    model = KMedoids(3, metric="costs").fit(costs, sample_weight=WEIGHTS)
    first, second, _ = np.sort(costs[:, model.medoid_indices_]).T
    table = {
        "cost to its site": first,
        "cost to the next site": np.where(second < np.inf, second, np.nan),
        "no other site in reach": second == np.inf,
    }
    assert_describes(model, pd.DataFrame(table), WEIGHTS)


def test_a_sample_is_marked_bounded_near_the_truth_and_free_of_chunks(monkeypatch, tmp_path):
    monkeypatch.setattr(members, "_ROWS", 1500)
    n, random = 12_000, np.random.default_rng(1)
    rows = random.random((n, 2))
    rows[n // 2 :, 0] += 10  # in order, so that a block holds one cluster
    rows[:9, 0] += 1e5
    weights = np.where(rows[:, 1] > 0.8, 16, 1)  # which moves the median from 0.5 to 0.875
    model = KMedoids(3, block_size=500, refine=False).fit(rows, sample_weight=weights)
    summary, sample = model.summary(), model._result.profile.traits
    assert summary.figures_from.tolist() == ["all rows", "sample", "sample"]
    assert summary.attrs["all_rows"]["figures_from"] == "sample"
    assert summary["column 1_median"][1:].tolist() == pytest.approx([0.875] * 2, abs=0.015)
    assert 1000 < len(sample.rows) < 2000
    assert len(pickle.dumps(sample)) < 2000  # figures, and no rows
    chunked = KMedoids(**model.get_params()).fit(da.from_array(rows, (777, 1)), None, weights)
    pd.testing.assert_frame_equal(chunked.summary(), summary, check_exact=True)
    model.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert all(text in page for text in ("</i>0<", "</i>1 ~<", "marks figures from a sample"))


def test_medoids_stand_in_where_there_is_no_room_for_a_sample(monkeypatch):
    monkeypatch.setattr(members, "_BYTES", 400)
    rows = RANDOM.normal(size=(N, 2))
    model = KMedoids(3).fit(rows)
    assert set(model.summary().figures_from) == {"medoid"}
    assert model.summary()["column 1_median"].tolist() == model.cluster_centers_[:, 1].tolist()


def test_many_wide_clusters_take_little_memory():
    k, width, none = 20_000, 1000, np.empty(0, int)
    medoids = np.broadcast_to(np.arange(k, dtype=np.uint8)[:, None], (k, width))
    sizes = np.full(k, 50)
    sample = Sample(Shape(RowForm.NUMBERS, width), medoids[none], none, none, sizes, sizes, medoids)
    tracemalloc.start()
    traits = sample.traits
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(traits.columns), traits.n_hidden) == (13, 987)
    assert peak < 100e6  # as float64 the medoids alone take 160 MB


def test_a_sites_text_without_a_rank_is_kept(tmp_path):
    grades = pd.Categorical(["low", "low", "high", "high"], ["low", "high"], ordered=True)
    rows = pd.DataFrame({"x": [0, 1, 8, 9], "grade": grades})
    sites = pd.DataFrame({"x": [0, 9], "grade": ["low", "other"]})
    model = KMedoids(2, metric="gower").fit(rows, sites=sites)
    model.save(tmp_path / "m.zarr")
    for twin in (model, dkmed.load(tmp_path / "m.zarr")):
        assert twin.cluster_centers_[:, 1].tolist() == ["low", "other"]
        assert twin.summary().grade_medoid.tolist() == ["low", "other"]
