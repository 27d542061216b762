"""Jaccard distance on counts, series that are normalised, signed bytes, and rows of zeros."""

import naive
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from support.fields import COUNTS, heard
from support.ragged import all_costs

import dkmed
from dkmed.errors import InputError

seeds = st.integers(0, 10_000)


def on_counts(a, b):
    greater = sum(map(max, a, b))
    return 1 - sum(map(min, a, b)) / greater if greater else 0


@given(seeds, st.sampled_from([np.uint8, np.float32, np.float64]), st.sampled_from([1, 2]))
def test_counts_against_the_formula_and_their_bound_against_brute_force(seed, dtype, power):
    rng = np.random.default_rng(seed)
    rows = ((rng.random((18, 7)) < 0.4) * rng.random((18, 7)) * 200).astype(dtype)
    rows[0], rows[1] = 0, rows[2]
    exact = np.array([[on_counts(a, b) for b in rows.tolist()] for a in rows.tolist()])
    best, objective = naive.optimum(exact**power, np.ones(18), 2), ["median", "means"][power - 1]
    for data in (rows, csr_array(rows)):
        model, said = heard(data, "tanimoto", 2, {"counts": True}, objective=objective)
        np.testing.assert_allclose(
            model.transform(data), exact[:, model.medoid_indices_], atol=1e-6
        )
        assert (0.8 * best < model.lower_bound_ <= best * (1 + 1e-12), said) == (True, "")


@pytest.mark.parametrize("hold", [np.array, csr_array])
def test_counts(hold, tmp_path):
    model, _ = heard(hold(COUNTS), "tanimoto", params={"counts": True})
    assert model.inertia_ == pytest.approx(2 / 3 + 4 / 19)
    model.save(tmp_path / "r.zarr")
    model.report(tmp_path / "r.html")
    assert dkmed.load(tmp_path / "r.zarr").predict(COUNTS).tolist() == [0, 0, 0, 1, 1, 1]
    close = heard(hold([[1e9, 1], [1e9, 2]]), "jaccard", 1, {"counts": True})[0]
    assert close.inertia_ == pytest.approx(1 / (1e9 + 2), rel=1e-12)
    with pytest.raises(InputError, match=r"row 0, column 0 is -1.*from 0 up"):
        heard(hold(-COUNTS), "tanimoto", params={"counts": True})
    assert heard(hold(COUNTS), "tanimoto", params={"counts": False})[1].count("counts") == 0


@pytest.mark.parametrize(
    ("metric", "params"),
    [
        ("jaccard", {"counts": "yes"}),
        ("jaccard", {"counts": True, "packed": True}),
        ("hamming", {"counts": True}),
        ("dtw", {"normalize": "z"}),
        ("precomputed", {"triangle": "left"}),
    ],
)
def test_bad_parameters(metric, params):
    with pytest.raises(InputError, match=next(iter(params))):
        heard(COUNTS, metric, params=params)


def normalized(steps):
    return (steps - steps.mean(axis=0)) / np.where(np.ptp(steps, axis=0), steps.std(axis=0), np.inf)


@given(seeds, st.sampled_from(["dtw", "msm", "channels"]))
def test_normalize_against_numpy(seed, kind):
    rng = np.random.default_rng(seed)
    tail, params = ((2,), {"channel_axis": 2}) if kind == "channels" else ((), {})
    series = [rng.normal(rng.normal(0, 99), 9, (rng.integers(1, 12), *tail)) for _ in range(7)]
    series[0][:] = 0.1
    plain = list(map(normalized, series))
    slow = naive.msm if kind == "msm" else lambda a, b: naive.squared_dtw(a, b) ** 0.5
    found = all_costs(series, kind.replace("channels", "dtw"), normalize=True, **params)
    np.testing.assert_allclose(found, [[slow(a, b) for b in plain] for a in plain], atol=1e-9)


@pytest.mark.parametrize("metric", ["dtw", "msm"])
def test_normalize_sees_only_shapes_and_keeps_the_medoids_as_given(metric, tmp_path):
    rng = np.random.default_rng(0)
    shapes = rng.normal(size=(14, 9))
    given = (shapes + rng.normal(0, 50, (14, 1))) * 10.0 ** rng.integers(-250, 250, (14, 1))
    model, said = heard(given, metric, 3, {"normalize": True})
    exact = all_costs(normalized(shapes.T).T, metric)
    best = naive.optimum(exact, np.ones(14), 3)
    assert (model.inertia_, said) == (pytest.approx(best), "")
    assert 0.9 * best < model.lower_bound_ <= best
    np.testing.assert_array_equal(model.cluster_centers_, given[model.medoid_indices_])
    model.save(tmp_path / "r.zarr")
    np.testing.assert_array_equal(dkmed.load(tmp_path / "r.zarr").predict(shapes), model.labels_)


@pytest.mark.parametrize("hold", [np.int8, lambda rows: pd.DataFrame(rows, dtype=float)])
def test_packed_bits_in_signed_bytes(hold):
    rows = hold([[-1], [-2], [-4], [-128], [-127], [-125]])
    assert heard(rows, "hamming", params={"packed": True})[0].inertia_ == 0.5


def test_bits_that_were_never_packed():
    bits = np.random.default_rng(0).integers(0, 2, (9, 16), np.uint8)
    assert "leave packed out" in heard(bits, "hamming", params={"packed": True})[1]


@pytest.mark.parametrize("hold", [np.array, csr_array])
def test_an_empty_document_can_be_left_out(hold):
    rows = hold([[1, 0.0], [0, 0], [2, 0.1], [0, 1], [np.nan, 1]])
    model, _ = heard(rows, "cosine", nan_policy="omit")
    assert model.labels_.tolist() == model.predict(rows).tolist() == [0, -1, 0, 1, -1]
    with pytest.raises(InputError, match=r"row 1 is all zeros.*nan_policy='omit'"):
        heard(rows[:4], "cosine")
