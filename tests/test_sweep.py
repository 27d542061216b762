import dask.array as da
import naive
import numpy as np
import pytest

import dkmed
from dkmed.errors import ExistingPathError, InputError


def groups(count, n=400):
    random = np.random.default_rng(count)
    return 40 * np.eye(count)[random.integers(count, size=n)] + random.normal(size=(n, count))


@pytest.mark.parametrize(("count", "n"), [(2, 400), (5, 400), (9, 400), (4, 40_000)])
def test_it_suggests_the_true_number_of_separated_groups(count, n):
    assert dkmed.sweep(groups(count, n), range(1, 13), n_jobs=1).suggested_k == count


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"objective": "means"},
        {"refine": False},
        {"metric": "manhattan", "block_size": 50, "merge": "full"},
        {"metric": "canberra", "algorithm": "guha"},
    ],
    ids=str,
)
def test_costs_and_silhouettes_are_exact(options):
    X, w = groups(3, 200), np.random.default_rng(0).integers(0, 4, 200).astype(float)
    found = dkmed.sweep(da.from_array(X, 70), [7, 1, 3, 2, 3], sample_weight=w, **options)
    D = naive.costs(X, options.get("metric", "euclidean"))
    costs = D**2 if "objective" in options else D
    assert found.ks.tolist() == [len(set(medoids)) for medoids in found.medoid_indices]
    assert found.ks.tolist() == [1, 2, 3, 7]
    for i, medoids in enumerate(found.medoid_indices):
        assert (np.diff(medoids) > 0).all()
        assert found.costs[i] == pytest.approx(naive.cost(costs, w, medoids))
        assert found.silhouettes[i] == pytest.approx(naive.silhouette(D, w, medoids))


def test_each_cost_is_near_that_of_its_own_fit():
    X = np.random.default_rng(0).normal(size=(500, 3))
    found = dkmed.sweep(X, range(2, 12, 3))
    assert (found.costs <= [1.02 * dkmed.KMedoids(k).fit(X).inertia_ for k in found.ks]).all()


def test_up_to_every_row_with_duplicates_and_gaps():
    X = np.array([[0], [0], [np.nan], [5], [5], [9]])
    found = dkmed.sweep(X, range(1, 6), nan_policy="omit")
    assert (found.costs.tolist(), found.suggested_k) == ([14, 4, 0, 0, 0], 3)
    assert [len(set(medoids) - {2}) for medoids in found.medoid_indices] == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("ks", "options", "message"),
    [
        (5, {}, "whole numbers"),
        ([0, 2], {}, "whole numbers"),
        ("2:5", {}, "whole numbers"),
        ([], {}, "no k"),
        (range(1, 10**12), {}, "up to 1,000"),
        ([2, 21], {}, "k=21 .* 20 rows"),
        ([2], {"certify": True}, "certify"),
        ([2], {"n_clusters": 3}, "n_clusters"),
    ],
)
def test_mistakes_are_refused(ks, options, message):
    with pytest.raises(InputError, match=message):
        dkmed.sweep(groups(2, 20), ks, **options)


def test_a_plot_replaces_no_file_unasked(tmp_path):
    found = dkmed.sweep(groups(2, 20), [2, 3])
    found.plot(tmp_path / "sweep.svg")
    assert "<svg" in (tmp_path / "sweep.svg").read_text()
    with pytest.raises(ExistingPathError):
        found.plot(tmp_path / "sweep.svg")
