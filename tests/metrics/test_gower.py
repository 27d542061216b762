"""Gower's ordered categories, column weights and codes."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.cases import fit_bits

from dkmed import KMedoids
from dkmed.errors import InputError

LEVELS = ["none", "low", "mid", "high", "top"]


def ranked(cells, levels=LEVELS):
    return pd.Categorical(cells, levels, ordered=True)


def people(n_rows, seed=0, gaps=0.0):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "age": random.uniform(18, 90, n_rows),
            "grade": ranked(random.choice(["low", "mid", "top"], n_rows)),
            "zone": random.choice([0.25, 0.5, 10_001, 10_002], n_rows),
            "job": random.choice(["cook", "pilot", "nurse"], n_rows),
        }
    )
    return table.mask((random.random(table.shape) < gaps) & [False, True, True, True])


def cell_by_cell(table, weights):
    ranks = [None if pd.isna(cell) else LEVELS.index(cell) for cell in table["grade"]]
    columns = table.assign(grade=pd.Series(ranks, dtype=float))

    def gap(name, a, b):
        if name in ("zone", "job") or a == b:
            return a != b
        return abs(a - b) / (columns[name].max() - columns[name].min())

    def distance(a, b):
        shared = [name for name in a if pd.notna(a[name]) and pd.notna(b[name])]
        total = sum(weights.get(name, 1) * gap(name, a[name], b[name]) for name in shared)
        return total / sum(weights.get(name, 1) for name in shared)

    rows = columns.to_dict("records")
    return np.array([[distance(a, b) for b in rows] for a in rows])


@pytest.mark.filterwarnings("ignore:the medoid in row")
@given(
    st.dictionaries(st.sampled_from(["grade", "zone", "job"]), st.sampled_from([0, 0.3, 7, 1e9])),
    st.sampled_from([0, 0.2]),
    st.integers(0, 99),
)
def test_distances_and_the_bound(weights, gaps, seed):
    table, params = people(9, seed, gaps), {"weights": weights, "categorical": ["zone"]}
    model = KMedoids(1, metric="gower", metric_params=params).fit(table)
    expected = cell_by_cell(table, weights)
    np.testing.assert_allclose(model.transform(table), expected[:, model.medoid_indices_], 1e-12)
    assert gaps or model.lower_bound_ <= expected.sum(axis=0).min()


def test_ordered_categories_count_by_rank():
    cells = ["low", "low", "mid", "high", "high"]
    model = KMedoids(1, metric="gower").fit(pd.DataFrame({"size": ranked(cells)}))
    assert (model.cluster_centers_.tolist(), model.inertia_) == ([["mid"]], 2)
    # The fit's order holds, whatever type comes later.
    new = ["low", "top", "huge", "mid"]
    for cells in (new, ranked(new, ["mid", "huge", "low", "top"])):
        assert model.transform(pd.DataFrame({"size": cells}))[:, 0].tolist() == [0.5, 1, 1, 0]


def test_ordered_numbers_count_by_rank_too():
    model = KMedoids(1, metric="gower").fit(pd.DataFrame({"n": ranked([2, 10, 9], [2, 9, 10])}))
    assert (model.medoid_indices_.tolist(), model.inertia_) == ([2], 1)


def test_every_container_keeps_the_order(tmp_path):
    table = people(90).sort_values("grade", ascending=False, ignore_index=True)
    table.to_parquet(tmp_path / "groups.parquet", row_group_size=20)
    polars = pl.from_pandas(table.astype({"grade": str})).cast({"grade": pl.Enum(LEVELS)})
    polars.write_parquet(tmp_path / "polars.parquet", row_group_size=20)
    expected = fit_bits(table, n_clusters=3, metric="gower")
    assert expected != fit_bits(table.astype({"grade": str}), n_clusters=3, metric="gower")
    for form in (pa.table(table), polars, dd.from_pandas(table, 4), *tmp_path.iterdir()):
        assert fit_bits(form, n_clusters=3, metric="gower") == expected, form


def test_files_that_disagree_on_the_order_can_be_predicted_but_not_fitted(tmp_path):
    for name, levels in (("a", ["x", "y"]), ("b", ["y", "x"])):
        pd.DataFrame({"c": ranked(["x", "y"], levels)}).to_parquet(tmp_path / f"{name}.parquet")
    with pytest.raises(InputError, match=r"do not agree on one order .* 'c'"):
        KMedoids(1, metric="gower").fit(tmp_path)
    model = KMedoids(2, metric="gower").fit(tmp_path / "a.parquet")
    assert np.asarray(model.predict(tmp_path)).tolist() == [0, 1, 0, 1]


def test_the_columns_of_an_array_go_by_number():
    params = {"weights": {0: 3}, "categorical": [1]}
    rows = [[0, 5], [1, 6], [4, 9]]
    model = KMedoids(1, metric="gower", metric_params=params).fit(rows, candidates=[0])
    assert model.transform(rows)[:, 0] == pytest.approx([0, (3 / 4 + 1) / 4, 1])


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"weights": {"agee": 2}}, "weights names 'agee'.*pick from age, grade"),
        ({"categorical": "zone,zip"}, "categorical names 'zip'"),
        ({"weights": {"age": -1}}, "weight of column 'age' is -1"),
        ({"weights": [1, 2, 3, 4]}, "pass a dict by column name"),
        ({"weights": dict.fromkeys(people(1), 0)}, "every column has the weight 0"),
        ({"categorical": [True, False]}, "pass a list of column names"),
    ],
)
def test_bad_parameters_are_refused(params, message):
    with pytest.raises(InputError, match=message):
        KMedoids(1, metric="gower", metric_params=params).fit(people(5))
