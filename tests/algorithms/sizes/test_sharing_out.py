"""The flow beside a linear program, and each site's knapsack beside brute force."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.sparse import eye, kron, vstack
from scipy.spatial.distance import cdist
from support.inside import measured

from dkmed.algorithms.refine.pairs import Pairs
from dkmed.algorithms.sizes.heaps import Queue
from dkmed.algorithms.sizes.knapsacks import Market, Sack, richest_sites
from dkmed.algorithms.sizes.lists import Lists, Offer
from dkmed.algorithms.sizes.problem import Rates
from dkmed.algorithms.sizes.sharing_out import share_out

SEEDS = st.integers(0, 10**6)


def by_linear_program(costs, demands, least, most):
    n, k = costs.shape
    loads = kron(demands[None], eye(k))
    found = linprog(
        np.where(costs < np.inf, costs, 0).ravel(), vstack([loads, -loads]), [*most, *-least],
        kron(eye(n), np.ones((1, k))), np.ones(n), [(0, int(c < np.inf)) for c in costs.ravel()],
    )  # fmt: skip
    return found.fun if found.success else None


@pytest.mark.parametrize(
    "n", [30, 1500]
)  # the second has samples, and rows that the flow never sees
@given(SEEDS, st.booleans(), st.booleans(), st.booleans())
def test_the_flow_is_the_cheapest(n, seed, counted, ties, sparse):
    random = np.random.default_rng(seed)
    k = int(random.integers(1, 7))
    costs = cdist(random.normal(size=(n, 2)) ** 3, random.normal(size=(k, 2)))
    costs = costs.round() if ties else costs
    costs[:, 1:][random.random((n, k - 1)) < 0.6 * sparse] = np.inf
    demands = np.ones(n) if counted else random.integers(0, 9, n) * random.random()
    share = demands.sum() / k
    least = np.floor(share * random.uniform(0.5, 1.1, k)) * (random.random() < 0.6)
    most = np.maximum(np.ceil(share * random.uniform(0.9, 1.3, k)), least)
    lists = Lists(
        np.where(costs < np.inf, np.arange(k), -1).astype("i2"), np.nan_to_num(costs, posinf=0)
    )
    found = share_out(lists, demands, least, most, random.normal(size=k) * (seed % 2))
    best = by_linear_program(costs, demands, least, most)
    assert (found is None) == (best is None)
    if found:
        assert found.cost == pytest.approx(best, rel=1e-7, abs=1e-7)
    if found and counted:
        sizes = np.bincount(found.places, minlength=k)
        assert ((least <= sizes) & (sizes <= most)).all()
        assert costs[range(n), found.places].sum() == pytest.approx(best, rel=1e-7)


@given(SEEDS)
def test_lists_hold_the_cheapest_at_the_prices(seed):
    random = np.random.default_rng(seed)
    rows, weights, demands = random.random((50, 2)), random.random(50), random.random(50)
    (metric, points), prices, spares = (
        measured(rows),
        random.random(12),
        random.integers(12, size=50),
    )
    offer = Offer(points.take(np.arange(12)[::-1]), prices, Rates.of(metric.tariff, 1, 12), 5)
    labels, costs = offer.lists(metric, points, weights, demands, spares)
    paid = weights[:, None] * cdist(rows, rows[:12][::-1])
    wanted = np.column_stack([np.argsort(paid + np.outer(demands, prices))[:, :4], spares])
    assert (labels[12:] == wanted[12:]).all()
    np.testing.assert_allclose(costs[12:], np.take_along_axis(paid, wanted, 1)[12:])
    assert labels[:12].tolist() == [[11 - i, -1, -1, -1, -1] for i in range(12)]


@given(SEEDS, st.booleans())
def test_a_site_earns_no_more_than_its_bound(seed, has_least):
    random, n = np.random.default_rng(seed), 9
    costs, prices, demands = random.random(n), random.random(n), random.integers(0, 9, n) * 1.0
    most, own = random.uniform(8, 30), int(random.integers(-1, 2))
    least, costs[: own + 1] = most * 0.8 * has_least, 0
    takes = np.array([take for take in product([0, 1], repeat=n) if own < 0 or take[own]])
    fits = takes[(least <= takes @ demands) & (takes @ demands <= most)]
    best = (fits @ (costs - prices)).min(initial=np.inf) + 0.25
    one = [np.array([value]) for value in (least, most, 0.25, False, own, 0.0)]
    market, served = Market(np.ones(n), demands, prices, *one, 9.0, False), np.zeros(n)
    pairs = Pairs(np.arange(1), np.array([0, n]), np.arange(n, dtype="u4"), costs)
    found = richest_sites(pairs, market, 1, 1, Sack.of(n + 1), Queue.of(1), np.empty(1), served)
    assert found <= best + 1e-12 if has_least else found == pytest.approx(best)
