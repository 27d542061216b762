"""The adversary and the query-optimal algorithm, against the paper's own definitions."""

import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from dkmed import KMedoids
from dkmed.errors import InputError
from dkmed.theory import Adversary, exact_tree, paper_threshold, play, query_optimal

POWERS = {"median": 1, "means": 2}


def farthest_first(distance, n, k):
    centers = [0]
    while len(centers) < k:
        centers.append(max(range(n), key=lambda x: min(distance(x, c) for c in centers)))
    return centers


def unrefined_dkmed(distance, n, k):
    model = KMedoids(k, metric=distance, refine=False, n_jobs=1)
    return model.fit(list(range(n))).medoid_indices_


def optimum(costs, k):
    return min(costs[list(rows)].min(axis=0).sum() for rows in combinations(range(len(costs)), k))


def papers_distances(n, threshold, edges):
    """Shortest paths in the paper's graph, hub and long edges included, and its open points."""
    graph = np.zeros((n + 1, n + 1))
    graph[n, :n] = graph[:n, n] = math.log(n, threshold)
    for (x, y), length in edges.items():
        graph[x, y] = graph[y, x] = length
    open_points = np.flatnonzero((graph[:n] > 0).sum(axis=1) < threshold)
    graph[np.ix_(open_points, open_points)] = 1
    return shortest_path(graph)[:n, :n], open_points


@pytest.mark.parametrize(("n", "threshold"), [(12, 2), (30, 3), (40, 4.5), (30, 8), (10, 50)])
def test_every_answer_is_the_papers_shortest_path(n, threshold):
    adversary, rng = Adversary(n, threshold), np.random.default_rng(n)
    for x, y in (n * rng.random((150, 2)) ** 2).astype(int):
        # The paper leaves the choice among equally short paths free, so the graph is taken over.
        before = dict(adversary._edges)
        expected, open_points = papers_distances(n, threshold, before)
        np.testing.assert_array_equal(adversary.open_points, open_points)
        assert adversary.distance(x, y) == pytest.approx(expected[x, y])
        for u, v in adversary._edges.keys() - before.keys() - {(x, y), (y, x)}:
            assert {u, v} <= set(open_points)
            through = min(expected[x, u] + expected[v, y], expected[x, v] + expected[u, y]) + 1
            assert through == pytest.approx(expected[x, y])
    metric = adversary.finish([0, n - 1])
    np.testing.assert_allclose(metric, papers_distances(n, threshold, adversary._edges)[0])


@given(
    threshold=st.sampled_from([1.5, 2, 3, 4, 6, 25, 1000]),
    queries=st.lists(st.tuples(st.integers(0, 24), st.integers(0, 24)), min_size=20, max_size=200),
)
def test_the_result_is_a_metric_that_agrees_with_every_answer(threshold, queries):
    adversary = Adversary(25, threshold)
    answers = [adversary.distance(x, y) for x, y in queries]
    metric = adversary.finish([3])
    assert [metric[pair] for pair in queries] == answers
    np.testing.assert_array_equal(metric, metric.T)
    np.testing.assert_array_equal(metric > 0, ~np.eye(25, dtype=bool))
    assert (metric <= (metric[:, :, None] + metric).min(axis=1)).all()


@pytest.mark.parametrize("algorithm", [farthest_first, query_optimal, unrefined_dkmed])
def test_a_replay_gives_the_same_centres(algorithm):
    game = play(lambda distance: algorithm(distance, 200, 3), 200, 3, threshold=12)
    assert list(algorithm(lambda x, y: game.metric[x, y], 200, 3)) == list(game.centers)


@pytest.mark.parametrize(("objective", "n", "most"), [("median", 500, 3), ("means", 1200, 5)])
def test_the_papers_bounds_at_the_papers_threshold(objective, n, most):
    def algorithm(distance):
        return [min(range(4), key=lambda c: sum(distance(c, x) for x in range(c, n, 4)))]

    game, power = play(algorithm, n, 1, objective=objective), POWERS[objective]
    threshold = paper_threshold(n, 1, objective=objective)
    assert threshold == pytest.approx(10 * math.log2(n) ** power)
    assert game.n_queries <= n and threshold <= n  # the conditions, with k = delta = 1
    assert game.cost >= n / 2 * math.floor(math.log(n, threshold)) ** power
    assert n - len(game.open_points) <= 10 / threshold * n
    assert (game.metric[game.open_points] ** power).sum(axis=1).max() <= most * n
    assert game.ratio > 1


@pytest.mark.parametrize("objective", POWERS)
def test_a_low_threshold_forces_a_real_gap(objective):
    n, k, threshold, power = 1100, 2, 10, POWERS[objective]
    game = play(lambda d: farthest_first(d, n, k), n, k, threshold=threshold, objective=objective)
    assert game.cost >= (1 - 2 * k / threshold) * n * 3**power  # 3 is ⌊log n / log threshold⌋
    assert game.ratio > 2**power


@pytest.mark.parametrize("objective", POWERS)
def test_the_ratio_never_overstates(objective):
    game = play(lambda d: farthest_first(d, 40, 2), 40, 2, threshold=6, objective=objective)
    costs = game.metric ** POWERS[objective]
    assert game.cost == pytest.approx(costs[:, game.centers].min(axis=1).sum())
    assert 1 < game.ratio <= game.cost / optimum(costs, 2) + 1e-12


def naive_tree(costs, points, k):
    if len(points) <= k:
        return points
    half = len(points) // 2
    candidates = naive_tree(costs, points[:half], k) + naive_tree(costs, points[half:], k)

    def cost(centers):
        return sum(min(costs[x, center] for center in centers) for x in points)

    return list(min(combinations(candidates, k), key=cost))


@pytest.mark.parametrize("objective", POWERS)
@pytest.mark.parametrize(("n", "k"), [(1, 1), (4, 4), (6, 3), (23, 1), (22, 2), (19, 4)])
def test_query_optimal_matches_its_definition_and_its_bounds(n, k, objective, monkeypatch):
    monkeypatch.setattr(exact_tree, "_STEPS_PER_BATCH", 200)
    rng, power, asked = np.random.default_rng(n), POWERS[objective], []
    points, weights = rng.integers(6, size=(n, 2)), rng.integers(4, size=n)
    metric = cdist(points, points, "cityblock")
    costs = weights[:, None] * metric**power

    def distance(x, y):
        asked.append((x, y))
        return metric[x, y]

    centers = query_optimal(distance, n, k, weights=weights, objective=objective)
    assert list(centers) == naive_tree(costs, list(range(n)), k)
    levels = math.ceil(math.log2(n / k))
    assert len(asked) <= 2 * n * k * levels
    factor = 1 if n <= 2 * k else (2 * levels) ** power
    assert costs[:, centers].min(axis=1).sum() <= factor * optimum(costs.T, k)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: query_optimal(None, 1000, 15), "lower k or n"),
        (lambda: query_optimal(None, 10**12, 10**9), "lower k or n"),
        (lambda: query_optimal(None, 3, 4), "k <= n"),
        (lambda: query_optimal(None, 3, 1, weights=[1, -1, 1]), "weights"),
        (lambda: query_optimal(None, 3, 1, objective="mean"), "objective"),
        (lambda: query_optimal(lambda x, y: x - y, 2, 1), "points 0 and 1 is -1"),
        (lambda: play(lambda distance: [0, 1], 5, 1), "gave 2 centres"),
        (lambda: play(lambda distance: [-1], 5, 1), "not a point"),
        (lambda: Adversary(5, 3).distance(0, 1.5), "not a point"),
        (lambda: Adversary(5, 1), "above 1"),
        (lambda: Adversary(10**6, 3), "at most 10,000"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
