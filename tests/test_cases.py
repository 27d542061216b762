"""Small inputs of the kinds that break clustering libraries."""

import pickle
import shutil

import dask.array as da
import dask.threaded
import numpy as np
import pandas as pd
import pytest
import zarr

import dkmed
from dkmed import KMedoids


def column(values, dtype=float):
    return np.array(values, dtype)[:, None]


A = column([0, 1, 2, 10, 11, 12])
B = np.hstack([A, column([100, 100, 100, 0, 0, 0])])


def answer(X, k=2, weights=None, **options):
    model = KMedoids(k, **options).fit(X, sample_weight=weights)
    return model.medoid_indices_.tolist(), model.inertia_


def test_duplicates():
    model = KMedoids(3).fit(column([5, 5, 5, 5, 9, 9, 20]))
    assert model.cluster_centers_.ravel().tolist() == [5, 9, 20]
    assert (np.bincount(model.labels_).tolist(), model.inertia_) == ([4, 2, 1], 0)


def test_fewer_distinct_rows_than_k():
    with pytest.warns(UserWarning, match="only 2 of the 3") as caught:
        medoids, cost = answer(column([3, 3, 3, 8, 8]), 3)
    assert (len(set(medoids)), cost, caught[0].filename) == (3, 0, __file__)


def test_the_least_and_the_greatest_k():
    assert answer(column([0, 1, 2, 3, 100]), 1) == ([2], 102)
    assert answer(column([4, 7, 9]), 3) == ([0, 1, 2], 0)
    assert answer(column([4]), 1) == ([0], 0)


@pytest.mark.parametrize(("n", "k"), [(3, 4), (3, 0), (3, -1), (0, 2)])
def test_an_impossible_k_is_refused_with_both_numbers(n, k):
    with pytest.raises(ValueError, match=f"k={k} .* {n} rows"):
        answer(A[:n], k)


def test_a_flat_list_of_numbers_is_refused():
    with pytest.raises(ValueError, match="Reshape"):
        answer([0, 1, 2])


def test_positions_count_in_the_whole_input():
    X = column(100 * (np.arange(3000) // 1000))
    model = KMedoids(3, block_size=128).fit(X)
    assert (model.medoid_indices_ // 1000).tolist() == [0, 1, 2]
    assert (X[model.medoid_indices_] == model.cluster_centers_).all()


def test_ties_fall_the_same_way_on_any_number_of_threads():
    corners = [[0, 0], [0, 1], [1, 0], [1, 1]]
    fits = [KMedoids(2, n_jobs=n, block_size=1).fit(corners) for n in (1, 2, 4)]
    assert len({(*model.medoid_indices_, *model.labels_) for model in fits}) == 1
    assert KMedoids(2).fit(A).predict([[6]]).tolist() == [0]


@pytest.mark.parametrize("X", [(A + 1e6).astype(np.float32), A + 1e9])
def test_a_large_offset(X):
    assert answer(X) == ([1, 4], 4)


def test_integers_neither_truncate_nor_wrap():
    assert answer(np.array([[0, 0], [1, 1], [2, 2]]), 1)[1] == pytest.approx(2.828427)
    assert answer(column([0, 10, 250], np.uint8), 1, metric="manhattan")[1] == 250


@pytest.mark.parametrize(
    "X",
    [
        np.asfortranarray(B),
        np.repeat(np.repeat(B, 2, 0), 2, 1)[::2, ::2],
        np.frombuffer(B.tobytes()).reshape(B.shape),
        np.frombuffer(b"." + B.tobytes(), offset=1).reshape(B.shape),
        B.astype(">f8"),
        B.astype(">i2"),
        B.astype(np.float16),
        B.astype(np.longdouble),
    ],
    ids=["Fortran", "strided", "read-only", "unaligned", ">f8", ">i2", "half", "long"],
)
def test_any_memory_layout(X):
    assert answer(X) == ([1, 4], 4)
    assert answer(X, standardize=True)[0] == [1, 4]
    assert (X == B).all()


def test_a_frames_index_is_ignored_and_its_columns_are_not():
    frame = pd.DataFrame(B, index=[50, 40, 30, 20, 10, 0], columns=["a", "b"])
    model = KMedoids(2).fit(frame)
    assert model.medoid_indices_.tolist() == [1, 4]
    with pytest.raises(ValueError, match="order"):
        model.predict(frame[["b", "a"]])


def test_a_zero_vector_has_no_cosine():
    with pytest.raises(ValueError, match="row 3 is all zeros"):
        answer([[1, 0], [2, 0], [0, 3], [0, 0]], metric="cosine")


def test_latitude_comes_first():
    labels = KMedoids(2, metric="geo").fit_predict([[80, 0], [80, 60], [60, 0]])
    assert labels.tolist() == [0, 0, 1]
    with pytest.raises(ValueError, match="row 1, column 0 is 120"):
        answer([[0, 0], [120, 0]], metric="geo")


def test_degrees_are_not_radians():
    X = [[0, 179], [0, -179], [0, 180]]
    assert answer(X, 1, metric="geo") == ([2], pytest.approx(222.39, abs=0.005))
    with pytest.raises(ValueError, match="'geo'"):
        answer(X, 1, metric="haversine")


def test_arcs_are_not_chords():
    assert answer([[0, 0], [0, 90]], 1, metric="geo")[1] == pytest.approx(10_007.5, abs=0.1)


def test_a_similarity_is_not_a_distance():
    with pytest.raises(ValueError, match="diagonal"):
        answer([[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]], metric="precomputed")


def test_weights():
    assert answer(column([0, 1, 10]), 1, [1, 1, 5]) == ([2], 19)
    assert answer(np.vstack([A, [1e6]]), 2, [1] * 6 + [0]) == ([1, 4], 4)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -1, 1], "row 1 is negative"),
        ([1, 1, np.nan], "row 2 is NaN"),
        ([np.inf, 1, 1], "row 0 is infinite"),
        ([0, 0, 0], "all weights are zero"),
        ([1, 1], r"\(2,\).* 3 rows"),
        ([1e308] * 3, "overflows"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        answer(A[:3], 1, weights)


def test_unknown_chunk_sizes():
    X = da.from_array(column([0, 1, -5, 2, 10, 11, 12]), chunks=3)
    model = KMedoids(2).fit(X[X[:, 0] >= 0])
    assert model.medoid_indices_.tolist() == [1, 4]
    assert model.labels_.compute().tolist() == [0, 0, 0, 1, 1, 1]


def test_empty_chunks():
    assert answer(da.from_array(A, chunks=((0, 2, 0, 4, 0), 1))) == ([1, 4], 4)


def test_chunks_across_columns():
    X = da.from_array(B, chunks=(2, 1))
    model = KMedoids(2).fit(X)
    assert (model.medoid_indices_.tolist(), model.inertia_) == ([1, 4], 4)
    assert model.predict(X).compute().tolist() == [0, 0, 0, 1, 1, 1]


def test_tiny_chunks_take_a_handful_of_tasks(monkeypatch):
    # Written as raw bytes: Zarr's own writer would take longer than the fit.
    chunks = {f"{i}.0": row.tobytes() for i, row in enumerate(np.tile(A, (1000, 1)))}
    held = {}
    X = zarr.create_array(
        held, shape=(6000, 1), chunks=(1, 1), dtype=float, compressors=None, zarr_format=2
    )
    held.update({key: type(held[".zarray"]).from_bytes(data) for key, data in chunks.items()})
    tasks, get = [], dask.threaded.get

    def counting(graph, *args, **kwargs):
        tasks.extend(graph)
        return get(graph, *args, **kwargs)

    monkeypatch.setattr(dask.threaded, "get", counting)
    model = KMedoids(2).fit(X)
    assert (sorted(model.cluster_centers_.ravel()), model.inertia_) == ([1, 11], 4000)
    assert 0 < len(tasks) < 50


def test_a_saved_model_needs_no_data_and_holds_none(tmp_path):
    X = np.repeat(A, 50, axis=0) + np.random.default_rng(0).random((300, 1)) / 9
    zarr.create_array(tmp_path / "a.zarr", data=X)
    model = KMedoids(2).fit(tmp_path / "a.zarr")
    pickled = pickle.dumps(model)
    model.save(tmp_path / "model.zarr")
    shutil.rmtree(tmp_path / "a.zarr")
    moved = (tmp_path / "model.zarr").rename(tmp_path / "moved.zarr")
    for loaded in (pickle.loads(pickled), dkmed.load(moved)):
        assert loaded.predict([[3], [9]]).tolist() == [0, 1]
    assert sum(row.tobytes() in pickled for row in X) < 30 and str(tmp_path).encode() not in pickled


def test_predict_from_a_precomputed_matrix():
    model = KMedoids(2, metric="precomputed").fit(abs(A - A.T))
    new = abs(column([3, 9]) - A.T)
    assert model.predict(new).tolist() == [0, 1]
    assert model.cluster_centers_ is None
    with pytest.raises(ValueError, match=r"5 features.* 6"):
        model.predict(new[:, :5])


@pytest.mark.parametrize("block_size", [None, 1])
def test_mixed_types(block_size):
    frame = pd.DataFrame({"age": [20, 30, 60], "colour": ["red", "red", "blue"]})
    options = {"metric": "gower", "block_size": block_size}
    assert answer(frame, 1, **options) == ([1], pytest.approx(1))
    assert answer(frame.to_numpy().tolist(), 1, **options) == ([1], pytest.approx(1))
    assert answer(frame.assign(constant=7), 1, **options) == ([1], pytest.approx(2 / 3))


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_missing_values(value):
    X = np.vstack([A, [value]])
    with pytest.raises(ValueError, match="row 6, column 0"):
        answer(X)
    model = KMedoids(2, nan_policy="omit").fit(X)
    assert model.medoid_indices_.tolist() == [1, 4]
    assert model.labels_.tolist() == [0, 0, 0, 1, 1, 1, -1]


def test_a_fill_value_of_zero_is_a_real_zero(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=A, chunks=(1, 1), fill_value=0, zarr_format=2)
    assert answer(tmp_path / "a.zarr") == ([1, 4], 4)


@pytest.mark.parametrize("refine", [False, True])
def test_rare_groups(refine):
    random = np.random.default_rng(0)
    X = random.normal(size=(200_015, 5))
    rare = random.choice(len(X), (5, 3), replace=False)
    X[rare] += 1e6 * np.eye(5)[:, None]
    medoids, _ = answer(X, 10, refine=refine, n_jobs=1)
    assert np.isin(rare, medoids).any(axis=1).all()
