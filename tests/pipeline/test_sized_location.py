"""Sizes in any mix with the other options, beside HiGHS. Every answer's sizes are checked here."""

import numpy as np
import pytest
from support.inside import fitted
from support.location import sized

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def outcome(problem, **options):
    """The gap to the optimum and the bound's share of it, or None if there is no answer."""
    best = problem.by_highs()
    try:
        given = problem.arguments | problem.options | options
        done = fitted(problem.data, problem.weights, **given)
    except ValueError as error:
        if "no size is at least" in str(error):  # a site's own bounds cross
            return None
        assert best == np.inf or "no way was found" in str(error)
        return "missed" if best < np.inf else None
    medoids, (least, most) = done.result.medoid_indices.tolist(), problem.counts
    assert least <= len(medoids) <= most and {*problem.fixed} <= {*medoids} <= {*problem.sites}
    cost = problem.cost_of_labels(medoids, done.labels)
    assert done.result.cost == pytest.approx(cost, rel=1e-11)
    if (done.labels < 0).any() and "max_distance" not in problem.options:
        assert np.isinf(problem.distances[done.labels < 0][:, medoids]).all()
        return "missed" if best < np.inf else None
    assert (done.bound or 0) <= best * (1 + 1e-9) + 1e-6 and best <= cost * (1 + 1e-9) + 1e-6
    return (cost / best - 1, (done.bound or 0) / best) if best > 1e-6 else (cost, 1)


@pytest.mark.parametrize("seeds", np.split(np.arange(120), 3), ids=["a", "b", "c"])
def test_small_problems(seeds):
    found = [outcome(sized(seed, 14, 8), effort=0.05) for seed in seeds]
    gaps, shares = np.transpose([one for one in found if isinstance(one, tuple)])
    assert found.count("missed") <= 1 and 25 < len(gaps) < len(seeds)
    assert np.mean(gaps < 1e-9) > 0.85 and np.median(shares) > 0.9


def test_without_a_search_the_sizes_are_kept_all_the_same():
    found = [outcome(sized(seed, 14, 8), refine=False, effort=0.05) for seed in range(200, 230)]
    assert sum(isinstance(one, tuple) for one in found) > 15
