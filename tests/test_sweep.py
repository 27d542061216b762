import warnings

import dask.array as da
import naive
import numpy as np
import pytest
from click.testing import CliRunner

import dkmed
from dkmed.cli import main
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


@pytest.mark.filterwarnings("ignore:.*widen the range")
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


def around(*groups):
    random = np.random.default_rng(0)
    return np.vstack([centre + random.normal(size=(n, 2)) for centre, n in groups])


def swept(X, ks, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = dkmed.sweep(X, ks, n_jobs=1, **options)
    return found.suggested_k, " ".join(str(warning.message) for warning in caught)


THREE = [((0, 0), 25), ((10, 0), 25), ((0, 10), 25)]
FAR = ((500, 500), 1)


@pytest.mark.parametrize(
    ("parts", "options", "k", "said"),
    [
        ([*THREE, FAR], {}, 4, "sets row 75 apart"),
        ([*THREE, FAR], {"objective": "means", "block_size": 20}, 4, "sets row 75 apart"),
        ([*THREE, FAR, ((-900, 0), 1)], {}, 5, "sets rows 75, 76 apart"),
        ([*THREE, ((500, 500), 5)], {}, 4, ""),
        ([((0, 0), 500), ((30, 0), 6)], {}, 2, ""),
        ([((0, 0), 500), ((30, 0), 15), ((5000, 0), 1)], {}, 3, "sets row 515 apart"),
        ([((0, 0), 500), ((15, 0), 80), ((0, 15), 25)], {}, 3, ""),
        ([((0, 0), 100), ((50, 0), 1)], {"sample_weight": [1] * 100 + [60]}, 2, ""),
    ],
)
def test_far_rows_hide_no_groups_and_small_groups_still_count(parts, options, k, said):
    suggested, message = swept(around(*parts), range(1, 8), **options)
    assert suggested == k
    assert said in message if said else not message


def test_a_range_that_only_sets_far_rows_apart():
    suggested, message = swept(around(*THREE, FAR), [1, 2])
    assert suggested == 2 and "try larger values" in message


@pytest.mark.parametrize(
    ("count", "ks", "options", "said"),
    [
        (5, [2, 3, 4], {}, "k=4 is the largest"),
        (3, [4, 5, 6], {}, "widen the range down to 2"),
        (2, [2, 3, 4], {}, ""),
        (3, [2, 3, 4], {}, ""),
        (5, [3], {}, ""),
    ],
)
def test_a_best_k_at_the_edge(count, ks, options, said):
    message = swept(groups(count, 100), ks, **options)[1]
    assert said in message if said else not message


def test_no_advice_to_widen_a_range_that_cannot_grow():
    X = around(*THREE)
    assert swept(X, [3, 4, 5], fixed=[0, 25, 50]) == (3, "")
    assert swept(X, [2, 3], candidates=[0, 25, 50]) == (3, "")
    assert swept(X[::19], [3, 4]) == (4, "")


def test_a_suggestion_that_spends_a_cluster_on_one_row_says_so():
    rows = around(*THREE, FAR)
    suggested, message = swept(rows, range(3, 8))
    assert suggested == 4
    assert f"spends a cluster on row {len(rows) - 1}: " in message and "make 3 clusters" in message


def test_no_k_is_suggested_if_none_serves_every_row():
    suggested, message = swept(np.where(np.eye(4), 1, np.inf), [1, 2], metric="costs")
    assert suggested is None and "none is suggested: try larger" in message


def test_the_command_marks_its_suggestion(tmp_path):
    np.save(path := tmp_path / "rows.npy", around(*THREE, FAR))
    done = CliRunner().invoke(main, ["sweep", str(path), "-k", "2:7", "-q"])
    assert [line.split()[0] for line in done.stdout.splitlines() if "<-" in line] == ["4"]
    assert "sets row 75 apart" in done.stderr
