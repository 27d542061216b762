"""DTW, MSM and edit distance: their values, their parameters, and bad rows."""

import os
import subprocess
import sys
from pathlib import Path

import naive
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.ragged import all_costs, opened, padded, walks, words

from dkmed import KMedoids
from dkmed.errors import InputError
from dkmed.metrics.space import matrix

SEEDS, COUNTS = st.integers(0, 999), st.integers(1, 19)
OBJECTIVES, TYPES = st.sampled_from(["median", "means"]), st.sampled_from(["f4", "f8"])
BANDS = st.sampled_from([{}, *({"radius": r} for r in (0, 1, 3, 10**30))]) | st.sampled_from(
    [{"window": share} for share in (0, 0.1, 0.35, 1)]
)
CASE = [[0, 1, 0], [0, 0, 2, 0], [0, 3, 0, 0, 0], [9, 8, 9], [9, 9, 7, 9], [9, 6, 9, 9, 9]]


def reference(distance, rows, n_sites, **params):
    return np.array([[distance(a, b, **params) for b in rows[:n_sites]] for a in rows], float)


@given(SEEDS, COUNTS, st.sampled_from([1, 11]), st.integers(1, 3), BANDS, OBJECTIVES, TYPES)
def test_dtw_is_its_definition(seed, n, shortest, channels, band, objective, dtype):
    rows = walks(n, shortest, 11, (channels,), seed, dtype)
    found = all_costs(rows, "dtw", objective, 4, channel_axis=2, **band)
    expected = reference(naive.squared_dtw, rows, 4, **band) ** (1 if objective == "means" else 0.5)
    np.testing.assert_allclose(found, expected, 2e-6 if found.dtype == np.float32 else 1e-13)


def test_a_window_is_rounded_down_as_a_decimal():
    rows = np.eye(100)[[10, 39, 40]]
    assert all_costs(rows, "dtw", "means", window=0.29)[0].tolist() == [0, 0, 2]


@given(SEEDS, COUNTS, st.sampled_from([0, 0.3, 1, 7]), OBJECTIVES, TYPES)
def test_msm_is_its_definition(seed, n, c, objective, dtype):
    rows = [steps.round(seed % 3) for steps in walks(n, 1, 11, (), seed, dtype)]  # ties too
    expected = reference(naive.msm, rows, 4, c=c) ** (2 if objective == "means" else 1)
    found = all_costs(rows, "msm", objective, 4, **({} if c == 1 else {"c": c}))
    np.testing.assert_allclose(found, expected, 1e-13)


@given(
    st.lists(st.text(max_size=9) | st.text("ab\0\ud800", min_size=28, max_size=70), min_size=1),
    OBJECTIVES,
)
def test_levenshtein_is_its_definition(texts, objective):
    expected = reference(naive.levenshtein, texts, 3) ** (2 if objective == "means" else 1)
    assert (all_costs(texts, "levenshtein", objective, 3) == expected).all()


def test_long_texts_in_a_large_alphabet():
    """Several strips, several groups of sites, and letters that compete for slots."""
    alphabet = [chr(c) for c in np.random.default_rng(0).integers(0x4E00, 0x2FFFF, 600)]
    texts = [*words(60, alphabet, 150), "", *("a" * n for n in (31, 32, 33, 64, 65))]
    found = all_costs(texts, "levenshtein")
    assert (found == found.T).all()
    assert (
        found[:, [0, 57]].T == reference(naive.levenshtein, [texts[0], texts[57], *texts], 2)[2:].T
    ).all()
    assert (found[-6:, -6:] == reference(naive.levenshtein, texts[-6:], 6)).all()


def test_texts_are_compared_as_given():
    texts = ["é", "e\u0301", "É", "é ", "é\0", ""]
    assert all_costs(texts, "levenshtein")[0].tolist() == [0, 2, 1, 1, 1, 1]
    assert KMedoids(6, metric="levenshtein").fit(texts).cluster_centers_.tolist() == texts


@pytest.mark.parametrize(("metric", "params"), [("dtw", {"window": 0.2}), ("msm", {})])
def test_a_cost_depends_on_neither_its_tile_nor_its_side(metric, params):
    rows, order = walks(40, 1, 30), np.random.default_rng(0).permutation(40)
    found = all_costs(rows, metric, **params)
    assert (found == found.T).all()
    assert (all_costs([rows[i] for i in order], metric, **params) == found[order][:, order]).all()
    assert all_costs(rows[:2], metric, **params)[0, 1] == found[0, 1]


@pytest.mark.parametrize(
    ("metric", "params"), [("dtw", {"window": 0.2}), ("msm", {}), ("levenshtein", {})]
)
@given(seed=SEEDS, n_rows=st.integers(1, 35), n_sites=st.integers(1, 300))
def test_sorting_the_sites_by_length_changes_no_bit(metric, params, seed, n_rows, n_sites):
    rows = words(300, longest=150) if metric == "levenshtein" else walks(300, 1, 40)
    dataset, random = opened(rows, metric, **params), np.random.default_rng(seed)
    points = dataset.metric.prepare(dataset.rows.reader(0, 300).read(0, 300), np.arange(300))
    sides = [points.take(random.permutation(300)[:n]) for n in (n_rows, n_sites)]
    plain, by_length = dataset.metric.in_lanes(*sides), dataset.metric.between(*sides)
    assert by_length.address != plain.address
    assert (matrix(by_length) == matrix(plain)).all()


def in_new_process(code, **environment):
    path = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
    environment = os.environ | {"PYTHONPATH": path} | environment
    return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)


def test_the_bits_do_not_depend_on_the_vector_width(capsys):
    code = (
        "from support.ragged import *\n"
        "print(all_costs(walks(20), 'dtw', radius=2).tolist())\n"
        "print(all_costs(walks(20), 'msm').tolist())"
    )
    exec(code, {})
    assert in_new_process(code, NUMBA_CPU_NAME="generic") == capsys.readouterr().out


def test_other_fits_do_not_import_them():
    code = "import sys, dkmed; dkmed.KMedoids(1).fit([[0.0], [1.0]]); print(*sys.modules)"
    loaded = {name.split(".")[-1] for name in in_new_process(code).split() if "dkmed" in name}
    assert "vectors" in loaded
    assert not loaded & {"dtw", "msm", "levenshtein", "series", "texts", "ragged", "bitwise"}


def test_padded_series_count_as_the_ragged_list():
    for rows in (CASE, padded([np.array(steps, float) for steps in CASE], 7)):
        model = KMedoids(2, metric="dtw").fit(rows)
        assert (model.medoid_indices_.tolist(), model.inertia_) == ([1, 4], 4)
        assert model.cluster_centers_.tolist() == [CASE[1], CASE[4]]
        assert model.lower_bound_ == pytest.approx(4)


@pytest.mark.parametrize("metric", ["dtw", "msm", "levenshtein"])
@pytest.mark.parametrize("objective", ["median", "means"])
def test_no_bound_passes_the_optimum(metric, objective):
    rows = words(14) if metric == "levenshtein" else walks(14)
    D, weights = all_costs(rows, metric, objective).astype(float), np.arange(1, 15)
    best = min(weights @ D[:, [a, b]].min(axis=1) for a in range(14) for b in range(a))
    for certify in (False, True):
        model = KMedoids(2, metric=metric, objective=objective, certify=certify)
        model.fit(rows, sample_weight=weights)
        assert model.inertia_ == pytest.approx(best)
        if certify or metric != "dtw":
            assert 0.8 * best * certify < model.lower_bound_ <= best * (1 + 1e-12)


@pytest.mark.parametrize(
    ("metric", "bad", "message"),
    [
        ("dtw", [], "row 2 is empty"),
        *(("dtw", bad, "row 2 is empty") for bad in (None, pd.NA)),
        ("msm", [np.nan, np.nan], "row 2 is empty"),
        ("dtw", [1, np.nan, 2], r"row 2 has a gap \(NaN\) at step 1"),
        ("dtw", [np.nan, 2], "row 2 has a gap.*step 0"),
        ("msm", [1, 2, -np.inf], "row 2 has an infinite value at step 2"),
        *(("levenshtein", bad, "row 2 is missing") for bad in (None, np.nan, pd.NA)),
    ],
)
def test_a_bad_row_is_named_or_left_out(metric, bad, message):
    good = ["cat", "cart", "", "house", "mouse", "moose"] if metric == "levenshtein" else CASE
    rows = [*good[:2], bad, *good[2:]]
    with pytest.raises(InputError, match=f"{message}.*omit"):
        KMedoids(2, metric=metric).fit(rows)
    model = KMedoids(2, metric=metric, nan_policy="omit").fit(rows)
    assert model.labels_.tolist() == [0, 0, -1, 0, 1, 1, 1]
    assert model.inertia_ == KMedoids(2, metric=metric).fit(good).inertia_
    assert model.predict([bad]).tolist() == [-1]


@pytest.mark.parametrize(
    ("metric", "params", "rows", "message"),
    [
        ("dtw", {"radius": 1, "window": 0.1}, CASE, "only one"),
        *(("dtw", {"radius": bad}, CASE, "radius must") for bad in (-1, 0.1, "2", True)),
        *(("dtw", {"window": bad}, CASE, "window must") for bad in (-0.1, 5, [1])),
        *(("dtw", {"channel_axis": bad}, CASE, "axis must") for bad in (0, -1, True)),
        *(("msm", {"c": bad}, CASE, "split or a merge") for bad in (-1, None, 1e300)),
        ("msm", {"radius": 1}, CASE, "no parameter"),
        ("dtw", {}, np.zeros((4, 2, 5)), "channel_axis=1.*are 2.*channel_axis=2.*are 5"),
        ("msm", {}, np.zeros((4, 2, 5)), "only dtw"),
        ("dtw", {"channel_axis": 2}, [np.ones((5, 2)), np.ones((5, 3))], "row 1 has 3 channel"),
        ("dtw", {"channel_axis": 2}, [[[1, 2], [3, np.nan]]], "row 0 has a gap.*step 1"),
        ("dtw", {"channel_axis": 2}, [[[1, 2], [np.nan, 3]]], "row 0 has a gap.*step 1"),
        ("dtw", {}, [[1], "abc"], "Row 1 is not a series"),
        ("dtw", {}, [1.0, 2.0], "Row 0 is not a series"),
        ("dtw", {}, [[1], np.zeros(100_001)], "Row 1 .* limit is 100,000"),
        ("dtw", {}, np.float32([[1], [1e20]]), "row 1 holds 1e.20.*float64"),
        ("msm", {}, [[1], [-1e200]], "row 1 holds.*scale"),
        ("dtw", {}, [], "0 rows"),
        ("levenshtein", {}, [], "0 rows"),
        ("levenshtein", {}, ["a", "b" * 100_001], "Row 1 .* limit is 100,000"),
        ("levenshtein", {}, ["a", b"b"], "Row 1 .* bytes"),
        ("levenshtein", {}, {"a", "b"}, "list of str"),
        ("levenshtein", {}, np.zeros((3, 2)), "one column"),
        ("levenshtein", {}, pd.DataFrame({"x": [1, 2]}), "'x'.*not texts"),
        ("levenshtein", {}, pd.DataFrame({"x": ["a"], "y": ["b"]}), "one of x, y"),
    ],
)
def test_what_cannot_be_measured_is_refused(metric, params, rows, message):
    with pytest.raises(InputError, match=message):
        KMedoids(1, metric=metric, metric_params=params).fit(rows)


def test_rows_at_the_limit_are_measured():
    assert all_costs(["ab", "b" * 100_000], "levenshtein", n_sites=1)[1, 0] == 99_999
    rows = [np.zeros(100_000), np.ones(100_000)]
    assert all_costs(rows, "dtw", "means", radius=2)[0, 1] == 100_000


def test_values_whose_costs_vanish_get_a_warning():
    with pytest.warns(UserWarning, match="vanish: convert to float64"):
        KMedoids(1, metric="dtw").fit(padded(walks(5)) * np.float32(1e-30))


def test_new_series_need_the_channels_of_the_fit():
    model = KMedoids(2, metric="dtw", metric_params={"channel_axis": 2})
    with pytest.raises(InputError, match=r"have 1 channel.*have 3"):
        model.fit(walks(9, channels=(3,))).predict(walks(2))
