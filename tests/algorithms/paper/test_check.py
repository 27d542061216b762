"""Quick merges stand only if they pass their check."""

import naive
import numpy as np
import pytest

from dkmed import KMedoids

K = 6


def quick_root(D, w):
    """Two blocks, merged on their weighted centres alone."""
    half = len(D) // 2
    centres, weights = [], []
    for lo, hi in ((0, half), (half, len(D))):
        own = naive.tree(D, w, K, lo, hi)
        centres += own
        weights += naive.served(D[lo:hi], w[lo:hi], own).tolist()
    among = D[np.ix_(centres, centres)]
    kept = naive.reverse_greedy(among, np.array(weights), range(len(centres)), 2 * K)
    return [centres[i] for i in kept]


def roots(X, objective):
    """The root that a default fit gives, the quick merge's, and the paper's."""
    w = np.random.default_rng(0).uniform(1, 1.02, len(X))
    D = naive.costs(X, objective=objective)
    model = KMedoids(K, objective=objective, block_size=len(X) // 2, refine=False, verbose=True)
    found = model.fit(X, sample_weight=w).candidate_indices_.tolist()
    return found, quick_root(D, w), naive.tree(D, w, K)


@pytest.mark.parametrize("objective", ["median", "means"])
def test_merges_that_fail_the_check_are_redone_in_full(objective, capsys):
    # Each block serves its 2k corners of a simplex almost free. The root must drop half of all
    # corners, and no removal cost shows that it had to.
    corners = np.repeat(np.eye(4 * K), 2, axis=0)
    X = corners + np.random.default_rng(0).normal(0, 0.02, corners.shape)
    found, quick, full = roots(X, objective)
    assert found == full != quick
    assert "failed its check" in capsys.readouterr().err


@pytest.mark.parametrize("objective", ["median", "means"])
def test_merges_that_pass_the_check_stand(objective, capsys):
    found, quick, full = roots(np.random.default_rng(0).normal(size=(200, 2)), objective)
    assert found == quick != full
    assert "failed its check" not in capsys.readouterr().err
