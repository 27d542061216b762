"""Each part of the search gives what its definition gives."""

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.inside import measured

from dkmed.algorithms.groups import best_of, group_by
from dkmed.algorithms.measured import Measured
from dkmed.algorithms.nearest import two_nearest
from dkmed.algorithms.refine import dual, pricing
from dkmed.algorithms.refine.pairs import near_pairs, ranked_medoids
from dkmed.algorithms.refine.prices import first_prices, price_scales
from dkmed.algorithms.refine.samples import Samples, score
from dkmed.algorithms.refine.shortlist import recentre
from dkmed.algorithms.refine.swaps import descend, settle, solution
from dkmed.metrics.space import matrix

SEEDS = range(4)


def unskipped(space):
    return space._replace(power=0)


def instance(seed, n=150, width=3):
    random = np.random.default_rng(seed)
    X, w = random.standard_t(3, (n, width)), random.uniform(0, 2, n) * (np.arange(n) % 7 > 0)
    metric, points = measured(X)
    return metric.among(points), naive.costs(X), w


def all_pairs(space):
    (pairs,) = near_pairs(
        space, unskipped(space), np.arange(space.n_sites), np.full(space.n_rows, np.inf), 10**6
    )
    return pairs


@pytest.mark.parametrize("most", [10**6, 3000, 50])
def test_no_near_pair_is_lost_however_little_room_there_is(most):
    space, D, _ = instance(0)
    sites, limits = np.arange(1, 150, 2), np.random.default_rng(0).uniform(0, 9, 150)
    lots, found = (
        list(near_pairs(space, unskipped(space), sites, limits, most)),
        np.full(D.shape, np.nan),
    )
    for pairs in lots:
        assert len(pairs.rows) <= max(1.2 * most, 150)
        found[pairs.rows, np.repeat(pairs.sites, np.diff(pairs.starts))] = pairs.distances
    assert sorted(np.concatenate([pairs.sites for pairs in lots])) == list(sites)
    np.testing.assert_allclose(found[:, sites], np.where(limits[:, None] > D, D, np.nan)[:, sites])
    assert (len(lots) > 1) == (most < 10**6)


@pytest.mark.parametrize("k", [1, 2, 9])
def test_the_ranked_medoids(k):
    space, D, _ = instance(k)
    labels, costs = ranked_medoids(space, medoids := np.arange(k) * 3)
    assert (labels == D[:, medoids].argsort(axis=1)[:, :4]).all()
    np.testing.assert_allclose(costs[:, :k], np.sort(D[:, medoids], axis=1)[:, :4])
    assert np.isinf(costs[:, k:]).all()


@pytest.mark.parametrize("k", [1, 2, 6, 40])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_descent_makes_the_swaps_that_trying_each_would(seed, k):
    space, D, w = instance(seed, 90)
    pairs, medoids = all_pairs(space), np.arange(k) * 2
    w += 0.01  # rows of no weight would tie
    found = descend(space, w, pairs, solution(space, w, medoids.copy()))
    before = None
    while before != (before := medoids.tolist()):
        for site in pairs.sites:
            costs = naive.swap_costs(D[:, [*medoids, site]], w, np.arange(k))[:, k]
            if costs.min() < naive.cost(D, w, medoids) * (1 - 1e-9):
                medoids[costs.argmin()] = site
    assert found.medoids.tolist() == medoids.tolist() != list(range(0, 2 * k, 2))
    assert found.cost == pytest.approx(naive.cost(D, w, medoids))


@given(st.lists(st.integers(0, 30), min_size=3, max_size=25), st.integers(1, 5))
def test_a_descent_on_the_fewest_pairs_improves_whatever_one_swap_can(values, k):
    X, w, k = np.array(values, float)[:, None], np.ones(len(values)), min(k, len(values))
    metric, points = measured(X)
    start = solution(space := metric.among(points), w, np.arange(k))
    (pairs,) = near_pairs(space, unskipped(space), np.arange(len(X)), start.near.second, 10**6)
    can_improve = naive.swap_costs(naive.costs(X), w, start.medoids).min() < start.cost
    assert (descend(space, w, pairs, start).cost < start.cost) == can_improve


@pytest.mark.parametrize("seed", SEEDS)
def test_earnings_and_the_bound_that_they_prove(seed):
    space, D, w = instance(seed)
    prices = np.random.default_rng(seed).uniform(0.5, 1.5, 150) * w
    pairs, expected = all_pairs(space), naive.earnings(D, w, prices)
    np.testing.assert_allclose(dual.earnings(pairs, w, prices), expected[pairs.sites])
    np.testing.assert_allclose(earned := pricing.all_earnings(space, space, w, prices), expected)
    exact = naive.dual_bound(D, w, prices, 3)
    assert 0 < exact * (1 - 1e-9) < pricing.proven_bound(prices, earned, 3, 1e-12) < exact


@pytest.mark.parametrize("far", [0, 1e4])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_ascent_comes_near_the_optimum_and_points_to_its_medoids(seed, far):
    X, w, k = np.random.default_rng(seed).normal(size=(60, 2)), np.ones(60), 6
    X[:3] *= 1 + far
    metric, points = measured(X)
    space, D = metric.among(points), naive.costs(X)
    pairs, optimum = all_pairs(space), naive.exact_optimum(D, w, k)
    best = descend(space, w, pairs, solution(space, w, np.arange(k)))
    state = dual.Dual.at(first_prices(best, w), 60)
    scales = price_scales(best, w, ranked_medoids(space, best.medoids)[1])
    dual.ascend(state, pairs, w, np.full(60, np.inf), scales, k, best.cost, 100)
    assert 0.98 * optimum < naive.dual_bound(D, w, state.prices, k) <= optimum * (1 + 1e-9)
    assert naive.cost(D, w, np.argsort(-state.usage)[:k]) < 1.2 * optimum


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 9)), max_size=30), st.integers(1, 4))
def test_the_best_of_each_group(entries, count):
    labels, values = np.array(entries, int).reshape(-1, 2).T
    groups = group_by(labels, 4)
    best, scores = best_of(groups, values[groups.members].astype(float), count)
    wanted = [(g, v) for g in range(4) for v in sorted(set(values[labels == g]))[:count]]
    assert list(zip(best.labels(), scores, strict=True)) == wanted
    assert best.members.tolist() == [entries.index(pair) for pair in wanted]


def test_scores_are_sums_over_each_sites_own_sample():
    space, D, w = instance(0)
    labels, prices = np.arange(150) % 3, np.linspace(0, 4, 150)
    sites = group_by(labels[::-1].copy(), 3)
    found = score(space, Samples.whole(group_by(labels, 3), w, prices), sites, cap=0.0)
    for site, group, value in zip(sites.members, sites.labels(), found, strict=True):
        own = labels == group
        assert value == pytest.approx(naive.earnings(D[own], w[own], prices[own])[site])


def test_a_thinned_sample_stands_for_its_cluster_and_keeps_its_dearest_row_as_it_is():
    w, prices = np.random.default_rng(0).uniform(0, 2, (2, 3000))
    prices[7] = 500
    thin = Samples.whole(group_by(np.arange(3000) % 2, 2), w, prices).thinned(100)
    assert (np.diff(thin.groups.starts) <= 101).all()
    for whole, part in ((w, thin.weights), (prices, thin.prices)):
        sums = np.bincount(thin.groups.labels(), part)
        np.testing.assert_allclose(sums, [whole[::2].sum(), whole[1::2].sum()], rtol=0.1)
    assert thin.prices[thin.groups.members == 7].tolist() == [500]


@pytest.mark.parametrize("seed", SEEDS)
def test_recentring_finds_the_best_site_of_each_cluster(seed):
    space, D, w = instance(seed, 600)
    near = two_nearest(space, np.arange(4))
    found = recentre(space, w, near, 4, 1, 64, group_by(near.label, 4))
    for label, site in enumerate(found.members):
        own = np.flatnonzero(near.label == label)
        assert site == own[(w[own] @ D[np.ix_(own, own)]).argmin()]
    start = solution(space, w, np.arange(4))
    assert naive.cost(D, w, settle(Measured(space, 0), w, start, 32).medoids) < start.cost


@pytest.mark.parametrize(("n_rows", "n_sites"), [(5, 5), (40, 47), (100, 100), (1100, 1130)])
@pytest.mark.parametrize("mirrored", [True, False])
def test_all_costs_at_once_are_the_same_bits(n_rows, n_sites, mirrored):
    metric, points = measured(np.random.default_rng(0).normal(size=(n_sites, 3)))
    space = metric.between(points.take(slice(n_rows)), points)
    assert (matrix(Measured(space, n_sites).whole(mirrored)) == matrix(space)).all()


@given(st.lists(st.lists(st.integers(0, 39), min_size=1, max_size=14), max_size=12))
def test_kept_costs_are_the_same_bits_whatever_made_way(requests):
    space, *_ = instance(0, 40, 3)
    costs, whole = Measured(space, 9), matrix(space)
    for sites in map(np.array, requests):
        kept = costs.of(sites)
        assert (kept.address != space.address) == (len(set(sites)) <= 9)
        assert (two_nearest(kept, sites).first == whole[:, sites].min(axis=1)).all()
