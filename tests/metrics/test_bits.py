"""Jaccard and Hamming distance on rows that are packed, by the user or inside."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.cases import fit_bits
from support.inside import measured, plan_for

from dkmed import KMedoids
from dkmed.errors import InputError
from dkmed.metrics.space import matrix

PACKED = {"packed": True}
TEXTS = ("11000000", "01100000", "11100000", "00000011", "00000110", "00000111")
SIX = np.packbits([[int(bit) for bit in text] for text in TEXTS], axis=1)


def by_sets(rows, name):
    sets = [set(np.flatnonzero(row).tolist()) for row in rows]
    wholes = [[len(a | b) if name == "jaccard" else rows.shape[1] for b in sets] for a in sets]
    return np.array([[len(a ^ b) for b in sets] for a in sets]) / np.maximum(wholes, 1)


@given(
    st.sampled_from(["jaccard", "hamming"]),
    st.sampled_from([1, 31, 33, 480, 481, 1000, 2048, 4200]),
    st.sampled_from([1, 15, 17, 50]),
    st.lists(st.sampled_from([0, 0.02, 0.06, 0.5, 1]), min_size=1, max_size=3),
    st.integers(0, 99),
)
def test_distances_are_those_of_sets_rounded_once(name, width, n_rows, densities, seed):
    random = np.random.default_rng(seed)
    rows = random.random((n_rows, width)) < random.choice(densities, (n_rows, 1))
    metric, points = measured(rows, name)
    np.testing.assert_array_equal(matrix(metric.among(points)), by_sets(rows, name).astype("f4"))


@pytest.mark.parametrize("width", [512, 4096, 2**16, 2**16 + 32])
def test_rows_with_about_as_many_bits_as_can_be_listed(width):
    counts = [*range(20), *range(30, 35), *range(252, 259)]
    rows = np.arange(width)[::-1] < np.array(counts)[:, None]
    metric, points = measured(rows, "jaccard")
    np.testing.assert_allclose(matrix(metric.among(points)), by_sets(rows, "jaccard"), rtol=1e-7)


def test_numbers_count_as_true_and_the_objective_squares():
    rows = np.random.default_rng(0).choice([0, -0.0, 1e-300, -3, 7], (40, 70))
    metric, points = measured(rows, "tanimoto", "means")
    np.testing.assert_array_equal(matrix(metric.among(points)), by_sets(rows, "jaccard") ** 2)


def test_packed_rows_are_clustered_by_their_bits():
    model = KMedoids(2, metric="tanimoto", metric_params=PACKED).fit(SIX)
    assert model.medoid_indices_.tolist() == [2, 5]
    assert model.inertia_ == pytest.approx(4 / 3)
    np.testing.assert_array_equal(model.cluster_centers_, SIX[[2, 5]], strict=True)


@pytest.mark.parametrize("name", ["jaccard", "hamming"])
def test_bytes_that_look_packed_get_a_warning_unless_the_user_has_said(name):
    with pytest.warns(UserWarning, match="'packed': True"):
        KMedoids(1, metric=name).fit(SIX)
    with warnings.catch_warnings(action="error"):
        said = {"counts" if name == "jaccard" else "packed": False}
        KMedoids(1, metric=name, metric_params=said).fit(SIX)
        for factor in (1, 9, 255):
            KMedoids(1, metric=name).fit(np.unpackbits(SIX, axis=1) * np.uint8(factor))


@pytest.mark.parametrize("name", ["jaccard", "hamming"])
def test_booleans_are_packed_inside_and_give_the_same_bits(name):
    rows = np.random.default_rng(0).random((300, 256)) < 0.1
    options = {"n_clusters": 4, "metric": name}
    expected = fit_bits(np.packbits(rows, axis=1), metric_params=PACKED, **options)
    for form in (rows, pd.DataFrame(rows)):
        assert fit_bits(form, **options) == expected
        assert plan_for(form, **options).dataset.metric.point_bytes < 256 / 4


def test_hamming_predicts_across_booleans_and_codes():
    codes, flags = np.array([[0, 1, 2, 1]]), np.array([[False, True, True, True]])
    for fitted, new in ((codes, flags), (flags, codes)):
        assert KMedoids(1, metric="hamming").fit(fitted).transform(new).tolist() == [[0.25]]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([[1, 2], [3, 256]], {}, "row 1, column 1 is 256: packed=True takes bytes"),
        ([[1, 2], [-129, 2]], {}, "row 1, column 0 is -129"),
        ([[1, 0.5]], {}, "row 0, column 1 is 0.5"),
        ([[1, 2], [3, np.nan]], {}, "row 1, column 1 is NaN"),
        ([[True, False]], {}, "the rows are booleans"),
        (SIX, {"metric_params": {"packed": "yes"}}, "pass True or False"),
        (SIX, {"standardize": True}, "no sense with packed bits"),
    ],
)
def test_what_is_not_packed_is_refused(rows, options, message):
    with pytest.raises(InputError, match=message):
        KMedoids(1, metric="hamming", **{"metric_params": PACKED} | options).fit(rows)
