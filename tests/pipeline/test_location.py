"""Caps, coverage and opening costs in any mix, beside brute force and HiGHS."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.inside import fitted
from support.location import mixed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def solved(problem, **options):
    """The cost, after all else about the answer has been checked, and the bound unclamped."""
    done = fitted(problem.data, problem.weights, **problem.arguments, **problem.options | options)
    medoids, (least, most) = done.result.medoid_indices.tolist(), problem.counts
    assert least <= len(medoids) <= most and medoids == sorted({*medoids})
    assert {*problem.fixed} <= {*medoids} <= {*problem.sites}
    assert done.result.cost == pytest.approx(problem.cost(medoids), rel=1e-11)
    assert done.labels.tolist() == problem.labels(medoids).tolist()
    return done.result.cost, done.bound or 0.0


@pytest.mark.parametrize("seeds", np.split(np.arange(300), 6), ids=lambda seeds: seeds[0])
def test_tiny_problems_beside_brute_force(seeds):
    misses = 0
    for seed in seeds:
        problem = mixed(seed, 11, 9)
        (cost, bound), best = solved(problem), problem.by_brute_force()
        assert bound <= best * (1 + 1e-14), seed
        if problem.options["certify"] and best < np.inf:
            assert cost == pytest.approx(best) and bound >= 0.999 * best - 1e-4, seed
        misses += cost > best * (1 + 1e-9)
    assert misses <= 1


def test_larger_problems_beside_highs():
    gaps, shares = [], []
    for seed in range(1000, 1060):
        problem = mixed(seed, 60, 30)
        (cost, bound), best = solved(problem), problem.by_highs()
        assert bound <= best * (1 + 1e-9) + 1e-6 and best <= cost * (1 + 1e-9) + 1e-6, seed
        if 0 < best < np.inf:
            gaps.append(cost / best - 1)
            shares.append(bound / best)
    assert len(gaps) > 50 and np.mean(gaps) < 0.001 and np.mean(shares) > 0.97


def test_the_two_references_agree():
    for seed in range(25):
        problem = mixed(seed, 9, 7)
        assert problem.by_highs() == pytest.approx(problem.by_brute_force(), abs=1e-6)


@given(st.integers(2000, 10**6), st.sampled_from([4, 16]), st.booleans())
def test_the_bound_holds_through_a_deep_tree_and_without_a_search(seed, block_size, refine):
    problem = mixed(seed, 40, 20)
    cost, bound = solved(problem, block_size=block_size, refine=refine, certify=False)
    assert bound <= (best := problem.by_highs()) * (1 + 1e-9) + 1e-6
    assert best <= cost * (1 + 1e-9) + 1e-6


def test_a_whole_init_is_never_beaten_by_the_answer():
    for seed in range(40):
        problem = mixed(seed, 300, 60)
        problem.arguments.pop("fixed", None)
        problem.options["certify"] = False
        best = fitted(problem.data, problem.weights, **problem.arguments, **problem.options).result
        problem.arguments["init"] = best.medoid_indices
        assert solved(problem, refine=False)[0] <= best.cost * (1 + 1e-12), seed
