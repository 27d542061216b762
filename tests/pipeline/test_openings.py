"""`opening_cost`, which chooses k."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from support.cases import blobs
from support.inside import measured, outline_of

import dkmed
from dkmed import KMedoids
from dkmed.algorithms.refine.closing import those_that_pay

LINE = np.array([[0.0], [1], [2], [10], [11], [12]])
SHOPS = pd.DataFrame({"name": [*"abcdef"], "x": LINE[:, 0], "rent": [1, 9, 9, 9, 9, 2]})
RENTS = SHOPS.set_index("name").rent


@pytest.mark.parametrize(("price", "k", "cost"), [(0.5, 6, 3), (3, 2, 10), (99, 1, 129)])
def test_the_price_chooses_k(price, k, cost):
    model = KMedoids(None, opening_cost=price).fit(LINE)
    assert (model.n_clusters_, model.inertia_, model.score(LINE)) == (k, cost, -cost)
    assert 0.98 * cost <= model.lower_bound_ <= cost
    assert model.transform(LINE).shape == (6, k) and len(model.summary()) == k


def test_a_fit_that_ends_at_its_limit_says_so(recwarn):
    assert KMedoids(50, opening_cost=3).fit(LINE).n_clusters_ == 2 and not recwarn
    with pytest.warns(UserWarning, match="ended at its limit of 3 medoids"):
        assert KMedoids(3, opening_cost=0.1).fit(LINE).n_clusters_ == 3


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_closing_is_the_obvious_greedy(seed, most):
    random = np.random.default_rng(seed)
    rows, weights, openings = random.random((40, 2)), random.random(40), random.random(40)
    D, kept = cdist(rows, rows), list(range(0, 40, 2))

    def cost(sites):
        return weights @ D[:, sites].min(axis=1) + openings[sites].sum()

    while len(kept) > 1:
        fewer = min(([j for j in kept if j != gone] for gone in kept if gone != 4), key=cost)
        if cost(fewer) > cost(kept) and len(kept) <= most:
            break
        kept = fewer
    metric, points = measured(rows)
    terms = np.arange(0, 40, 2), openings, most, np.array([4])
    assert those_that_pay(metric.among(points), weights, *terms).tolist() == kept


@pytest.mark.parametrize("price", [30, 300, 30_000])
def test_large_data_costs_about_what_the_best_of_nearby_k_does(price):
    rows = blobs(60_000, 3)
    model = KMedoids(None, opening_cost=price).fit(rows)
    k = model.n_clusters_
    others = {max(1, round(k * 0.8)), k, round(k * 1.25) + 1}
    assert model.inertia_ <= 1.005 * min(KMedoids(n).fit(rows).inertia_ + price * n for n in others)


def test_the_few_cheap_rows_of_large_data_are_found():
    rows, rents = blobs(200_000, 2), np.full(200_000, 1e9)
    rents[7::5000] = 500
    model = KMedoids(None, opening_cost=rents).fit(rows)
    among = KMedoids(None, opening_cost=500).fit(rows, sites=rows[7::5000])
    assert model.inertia_ <= 1.005 * among.inertia_


def test_a_row_is_worth_any_opening_cost_if_it_has_one_route():
    costs = np.where(np.eye(3), 1e-9, np.inf)
    assert KMedoids(None, metric="costs", opening_cost=1e9).fit(costs).n_clusters_ == 3


def test_each_form_of_a_cost_for_each_site(tmp_path):
    SHOPS.to_csv(shops := tmp_path / "shops.csv", index=False)
    RENTS[::-1].to_csv(rents := tmp_path / "rents.csv")
    D = pd.DataFrame(abs(LINE - LINE.T), SHOPS.name, [*SHOPS.name])
    trips = D.stack().rename_axis(["from", "to"]).reset_index(name="km")
    trips = trips.assign(rent=trips.to.map(RENTS))
    long, named = dkmed.read(trips, pairs="from,to,km"), SHOPS.set_index("name")
    for data, cost, metric, more in [
        (LINE, [*RENTS], "euclidean", {}),
        (named, "rent", "euclidean", {}),
        (shops, "Rent", "euclidean", {}),
        (named[["x"]], RENTS[::-1], "euclidean", {}),
        (named[["x"]], RENTS[::-1].to_dict(), "euclidean", {}),
        (LINE, "rent", "euclidean", {"sites": shops}),
        (named[["x"]], rents, "euclidean", {"sites": shops}),
        (D, str(rents), "costs", {}),
        (D, RENTS[::-1], "precomputed", {}),
        (long, "rent", "costs", {}),
        (long, "rent", "precomputed", {}),
    ]:
        model = KMedoids(None, metric=metric, opening_cost=cost).fit(data, **more)
        assert (model.medoid_indices_.tolist(), model.inertia_) == ([0, 5], 9)
        assert model.summary().opening_cost.tolist() == [1, 2]
        model.save(tmp_path / "m.zarr", overwrite=True)
        assert dkmed.load(tmp_path / "m.zarr").score(data) == model.score(data) == -9
    trips.loc[7, "rent"] = 5
    with pytest.raises(
        ValueError, match=r"row 7 .* site 'b' has 5 in column 'rent', but elsewhere"
    ):
        KMedoids(None, metric="costs", opening_cost="rent").fit(long)


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (-1, "opening_cost must be a finite number of 0 or more, not -1"),
        (np.nan, "opening_cost must be a finite"),
        (True, "opening_cost must be a finite"),
        ([1, 2], r"shape \(2,\), but there are 6 sites"),
        ([1, 1, -2, 1, 1, 1], "has -2 for site 2"),
        ([1, 1, 1, np.nan, 1, 1], "has no value for site 3"),
        ("rent", "the sites have no columns to name"),
        (1e305, "overflow"),
        (None, "n_clusters must be a whole number, or None with an `opening_cost`"),
    ],
)
def test_a_bad_cost_is_refused(cost, words):
    with pytest.raises(ValueError, match=words):
        KMedoids(None, opening_cost=cost).fit(LINE)


def test_a_sweep_refuses_it_and_a_dry_run_counts_its_read():
    with pytest.raises(ValueError, match="a sweep takes no opening_cost"):
        dkmed.sweep(LINE, [2, 3], opening_cost=1)
    outline = outline_of(blobs(70_000), n_clusters=None, opening_cost=9)
    assert outline["k_is_assumed"] and outline["passes"][0] == "estimate"
