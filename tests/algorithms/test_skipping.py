"""Skipping far pairs changes no bit, for any metric that allows it."""

import naive
import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import fit_bits
from support.inside import measured

from dkmed.algorithms import skipping
from dkmed.algorithms.least import Rising, last_least, lay_floors
from dkmed.algorithms.nearest import two_nearest
from dkmed.algorithms.refine.pairs import near_pairs, ranked_medoids
from dkmed.algorithms.refine.pricing import all_earnings
from dkmed.metrics.space import matrix

METRICS = [
    ("euclidean", "median"), ("euclidean", "means"), ("manhattan", "median"),
    ("chebyshev", "median"), ("cosine", "median"), ("geo", "median"), ("gower", "median"),
]  # fmt: skip


def awkward(kind, n, seed=0):
    random = np.random.default_rng(seed)
    return {
        "even": lambda: random.uniform(1, 80, (n, 2)),
        "ties": lambda: random.integers(1, 40, (n, 2)).astype(float),
        "tails": lambda: np.clip(random.standard_cauchy((n, 2)), -80, 80),
        "far from zero": lambda: (80 + random.random((n, 2)) / 1000).astype(np.float32),
    }[kind]()


@pytest.fixture
def eager(monkeypatch):
    """So that small inputs are split, and split again."""
    for name, value in {
        "_LEAST_ROWS": 32, "_LEAST_SITES": 8, "_SPLIT_COLUMNS": 0, "_MOST_GROUPS": 8,
        "_HOPELESS": 2, "_NO_GAIN": 2, "_GATES_PER_PIVOT": 4,
    }.items():  # fmt: skip
        monkeypatch.setattr(skipping, name, value)


def share_measured(space, depth=2):
    rows, sites = np.arange(space.n_rows), np.arange(space.n_sites)
    pairs = skipping.covered(lambda cover: cover.n_pairs, space, rows, sites, depth)
    return sum(pairs) / (len(rows) * len(sites))


@pytest.mark.parametrize("kind", ["even", "ties", "tails", "far from zero"])
@pytest.mark.parametrize(("name", "objective"), METRICS)
def test_rankings_pairs_and_earnings_are_those_of_all_pairs(eager, name, objective, kind):
    metric, rows = measured(awkward(kind, 2500), name, objective)
    space, flipped = metric.both_ways(rows, rows.take(slice(0, None, 2)))
    plain, sites, medoids = space._replace(power=0), np.arange(1250), np.arange(0, 1250, 5)
    assert space.power
    np.testing.assert_array_equal(two_nearest(space), two_nearest(plain))
    ranked = ranked_medoids(space, medoids)
    np.testing.assert_array_equal(ranked, ranked_medoids(plain, medoids))
    limits = ranked[1][:, 2]
    (found,), (expected,) = (near_pairs(space, f, sites, limits, 10**7) for f in (flipped, plain))
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    weights = np.random.default_rng(1).lognormal(size=2500) * (np.arange(2500) % 9 > 0)
    np.testing.assert_array_equal(
        all_earnings(space, flipped, weights, weights * limits),
        all_earnings(plain, plain, weights, weights * limits),
    )


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(600, 3000), st.integers(700, 1200))
def test_the_two_nearest_are_the_obvious_ones(seed, n_rows, n_sites):
    X = awkward("ties", n_rows + n_sites, seed)
    metric, points = measured(X, "manhattan")
    near = two_nearest(metric.between(points.take(slice(n_rows)), points.take(slice(n_rows, None))))
    order = np.argsort(naive.costs(X[:n_rows], "manhattan", centres=X[n_rows:]), kind="stable")
    np.testing.assert_array_equal([near.label, near.second_label], order.T[:2])


def test_it_skips_most_pairs_in_the_plane_and_gives_up_in_many_dimensions():
    for width, least, most in ((2, 0, 0.1), (40, 1, 1)):
        metric, rows = measured(np.random.default_rng(0).random((8000, width)))
        assert least <= share_measured(metric.between(rows, rows.take(slice(2000)))) <= most


def test_nothing_is_skipped_where_a_missing_value_breaks_the_triangle_inequality():
    X = awkward("even", 2000)
    metric, rows = measured(X, "gower")
    assert share_measured(metric.among(rows)) < 0.5
    X[5, 0] = np.nan
    metric, rows = measured(X, "gower")
    assert share_measured(metric.among(rows)) == 1


@pytest.mark.filterwarnings("ignore:only .* medoids are distinct")
@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (awkward("ties", 6000), {"n_clusters": 400}),
        (awkward("tails", 3000), {"n_clusters": 400, "certify": True, "effort": 0.1}),
        (["a" * (n % 60) + "b" * (n // 60) for n in range(1200)], {"metric": "levenshtein"}),
        (np.repeat(awkward("even", 2500)[:, :1], 4, axis=1), {"metric": "msm"}),
    ],
    ids=["ties", "certify", "strings", "series"],
)
def test_a_fit_has_the_same_bits_without_it(rows, options, monkeypatch):
    options, splits, split = {"n_clusters": 150} | options, [], skipping._Question.split

    def counted(*arguments, trial=False):
        splits.append(not trial)
        return split(*arguments, trial=trial)

    monkeypatch.setattr(skipping._Question, "split", counted)
    found = fit_bits(rows, **options)
    assert any(splits)
    monkeypatch.setattr(skipping, "_HOPELESS", 0)
    assert fit_bits(rows, **options) == found


@numba.njit
def _least(rising, count, lays):
    if lays:
        lay_floors(rising, count)
    return last_least(rising)


@given(st.integers(1, 3000), st.integers(0, 1000))
def test_the_least_of_rising_values_is_the_last_of_the_smallest(count, seed):
    random, rising = np.random.default_rng(seed), Rising.of(count)
    values = rising.values[:count]
    values[:] = random.integers(20, size=count)
    for step in range(min(count, 60)):
        found = _least(rising, count, step == 0)
        assert found == np.flatnonzero(values == values.min())[-1]
        values[found] = np.inf
        values[random.integers(count, size=5)] += 1


@pytest.mark.parametrize("name", ["euclidean", "manhattan"])
def test_the_margin_keeps_pairs_that_rounding_would_rule_out(eager, name):
    """On a line the triangle inequality is an equality, so the last digit decides."""
    rows = (np.sort(np.random.default_rng(0).random((600, 1)), axis=0) * [3, 7]).astype(np.float32)
    metric, points = measured(rows, name)
    space, everyone = metric.among(points), np.arange(600)
    costs = matrix(space).astype(float)
    for step in range(1, 40, 3):
        limits = costs[np.maximum(everyone - step, 0), everyone]
        kept = np.zeros(costs.shape, bool)
        for cover in skipping.covered(lambda c: c, space, everyone, everyone, limits=limits):
            for group in range(cover.n_groups):
                kept[np.ix_(*cover.group(group))] = True
        assert kept[costs <= limits].all()
        assert kept.mean() < 0.5
