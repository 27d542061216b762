"""The algorithms give what their definitions give."""

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from support.cases import fit_bits
from support.inside import measured

import dkmed
from dkmed import KMedoids
from dkmed.algorithms.paper import full_merge, tree
from dkmed.algorithms.paper.bound import Terms
from dkmed.algorithms.paper.mettu_plaxton import mettu_plaxton
from dkmed.algorithms.paper.tree import reverse_greedy
from dkmed.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:only .* medoids are distinct")
OBJECTIVES = ["median", "means"]


def paper(k, **options):
    return KMedoids(k, merge="full", refine=False, n_jobs=1, **options)


def rows_of(kind, n, seed=0):
    """Rows, weights and a metric. Sums are exact, or else free of ties."""
    random = np.random.default_rng(seed)
    if kind == "real":  # equal weights would tie two rows that are each other's nearest
        return random.normal(size=(n, 3)), random.uniform(0.5, 2, n), "euclidean"
    X = random.integers(0, 3 if kind == "duplicates" else 40, (n, 2))
    w = random.integers(0, 4, n) if kind == "weighted" else np.ones(n)
    return X.astype(np.uint8 if kind == "bytes" else np.int64), w.astype(float), "manhattan"


def space_of(X, name, n_centres=None, squared=False):
    metric, points = measured(X, name, "means" if squared else "median")
    return metric, metric.between(points, points.take(slice(n_centres)))


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("kind", ["real", "integers", "bytes", "weighted", "duplicates"])
@pytest.mark.parametrize(("n", "k"), [(37, 1), (203, 3), (260, 11)])
def test_the_tree_is_the_papers_in_one_block_and_in_many(kind, n, k, objective):
    X, w, metric = rows_of(kind, n)
    expected = naive.tree(naive.costs(X, metric, objective), w, k)
    for block_size in (None, n // 7):
        model = paper(k, metric=metric, objective=objective, block_size=block_size)
        assert model.fit(X, sample_weight=w).candidate_indices_.tolist() == expected


@pytest.mark.parametrize(("n", "k"), [(37, 1), (203, 3), (260, 11), (700, 20)])
@pytest.mark.parametrize("both_ways", [True, False])
def test_a_table_of_costs_leaves_the_tree_the_papers(n, k, both_ways):
    X, w, _ = rows_of("weighted", n)
    X, D = np.tile(X, 32), 32 * naive.costs(X, "manhattan")

    def uphill(rows, sites):
        return cdist(rows, sites, "cityblock") + (rows[:, :1] > sites[:, 0])

    metric, D = ("manhattan", D) if both_ways else (dkmed.pairwise(uphill), uphill(X, X))
    model = paper(k, metric=metric).fit(X, sample_weight=w)
    assert model.candidate_indices_.tolist() == naive.tree(D, w, k)


def test_a_table_of_costs_changes_no_checked_merge(monkeypatch):
    X = np.random.default_rng(0).normal(size=(9000, 512)).astype(np.float32)
    X[::7], X[3000:3400] = np.nan, np.nan
    found = fit_bits(X, n_clusters=21, refine=False, nan_policy="omit")
    monkeypatch.setattr(tree, "table_rows", lambda metric, k: 0)
    assert found == fit_bits(X, n_clusters=21, refine=False, nan_policy="omit")


@given(
    st.lists(
        st.tuples(st.integers(0, 6), st.integers(0, 6), st.integers(0, 3)), min_size=1, max_size=40
    ),
    st.integers(1, 5),
    st.integers(1, 40),
)
def test_any_exact_input_and_block_size_give_the_papers_tree(rows, k, block_size):
    X, w, k = np.array(rows)[:, :2], np.array(rows, float)[:, 2], min(k, len(rows))
    w[0] += 1
    model = paper(k, metric="manhattan", block_size=block_size).fit(X, sample_weight=w)
    assert model.candidate_indices_.tolist() == naive.tree(naive.costs(X, "manhattan"), w, k)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_where_rounding_can_flip_a_tie_each_removal_is_nearly_the_least(dtype):
    X = (np.random.default_rng(1).integers(0, 9, (150, 2)) / 10).astype(dtype)
    D, w = naive.costs(X), np.ones(len(X))
    metric, space = space_of(X, "euclidean", 40)
    alive = list(range(40))
    for keep in range(39, 1, -1):
        kept, weights = reverse_greedy(space, w, keep, Terms.of(metric, 1))
        (gone,) = set(alive) - set(kept.tolist())
        losses = naive.removal_costs(D, w, alive)
        assert losses[alive.index(gone)] <= losses.min() + 200 * np.finfo(dtype).eps
        assert weights.sum() == len(X)
        alive.remove(gone)


def test_a_streamed_merge_stays_under_its_cap_and_exact(monkeypatch):
    random = np.random.default_rng(2)
    X, w, cap = random.integers(0, 50, (1500, 6)), np.ones(1500), 32 * 40
    monkeypatch.setattr(full_merge, "most_places", lambda n_centres: cap)
    metric, points = measured(X, "manhattan")
    trial, cut = full_merge.Trial.opening(40), False
    while len(trial.alive) > 10:
        halves = [
            full_merge.gather(metric.between(points.take(s), points.take(trial.alive)), w[s], trial)
            for s in (slice(700), slice(700, None))
        ]
        evidence = full_merge.combine(*halves)
        assert len(evidence.lists.sums) <= cap
        cut |= evidence.n_suspects < trial.n_suspects
        trial = full_merge.advance(trial, evidence, 10)
    assert cut
    D = naive.costs(X, "manhattan", centres=X[:40])
    assert trial.alive.tolist() == naive.reverse_greedy(D, w, range(40), 10)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(4))
def test_mettu_plaxton_gives_the_defined_order(seed, objective):
    X, w, name = rows_of("real", 45, seed)
    X[30:], w[:3] = X[5:20], 0
    squared = objective == "means"
    order = mettu_plaxton(space_of(X, name, squared=squared)[1], w, 36, squared)
    assert order.tolist() == naive.mettu_plaxton(naive.costs(X, name, objective), w, 36, squared)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("n", "k", "block_size"), [(9, 5, None), (150, 1, 40), (200, 7, 64)])
def test_the_whole_algorithm_is_the_papers(n, k, block_size, objective):
    X, w, _ = rows_of("real", n, seed=k)
    D = naive.costs(X, objective=objective)
    expected = naive.extract(D, w, naive.tree(D, w, k), k, objective == "means")
    model = paper(k, objective=objective, block_size=block_size).fit(X, sample_weight=w)
    assert model.medoid_indices_.tolist() == expected


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("kind", ["real", "weighted", "duplicates"])
@pytest.mark.parametrize("block_size", [None, 30])
def test_candidates_go_through_restricted_greedy(kind, block_size, objective):
    X, w, metric = rows_of(kind, 200)
    sites = list(range(3, 200, 5))
    options = {"metric": metric, "objective": objective, "block_size": block_size}
    model = KMedoids(4, **options).fit(X, sample_weight=w, candidates=sites[::-1] + sites[:2])
    D = naive.costs(X, metric, objective)
    assert model.candidate_indices_.tolist() == naive.reverse_greedy(D, w, sites, 8)
    assert set(model.medoid_indices_) <= set(sites)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(
    ("n", "k", "delta", "block_size"),
    [(7, 4, 2, None), (90, 3, 2, None), (150, 4, 3, 20), (150, 1, 2, 7), (60, 3, 50, 16)],
)
def test_guhas_hierarchy_is_as_defined(n, k, delta, block_size, objective):
    X, w, _ = rows_of("real", n)
    expected = naive.guha(naive.costs(X, objective=objective), w, k, delta, objective == "means")
    model = paper(k, algorithm="guha", delta=delta, objective=objective, block_size=block_size)
    model.fit(X, sample_weight=w)
    assert model.medoid_indices_.tolist() == model.candidate_indices_.tolist() == expected


def test_guhas_hierarchy_refuses_a_node_past_its_limit():
    with pytest.raises(InputError, match=r"guha.*past its limit of 100,000"):
        KMedoids(20_000, algorithm="guha").fit(np.broadcast_to(0.0, (2_000_000, 1)))
