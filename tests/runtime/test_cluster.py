"""A cluster gives what threads give."""

import gc
import threading
import time

import dask.array as da
import numpy as np
import pytest
from distributed import Client
from scipy.spatial.distance import cdist
from support.cases import CASES, bits, blobs, case, expected, fit_bits, stored
from support.processes import until
from support.spy import watching

import dkmed
from dkmed import KMedoids
from dkmed.errors import InputError
from dkmed.sources.arrays.flat import FlatSource


@pytest.mark.parametrize("name", CASES)
def test_by_address(name, cluster):
    rows, weights, options = case(name)
    with watching() as here:
        found = fit_bits(rows, weights, **options, scheduler=cluster.address)
    assert not here
    assert found == expected(name)


@pytest.mark.parametrize("persist", [False, True])
def test_a_dask_array_on_the_active_client(persist, cluster):
    rows, weights, options = case("small")
    with Client(cluster.address), watching() as here:
        arrays = [da.from_array(rows, (300, 3)) * 1, da.from_array(weights, 450)]
        found = fit_bits(*(array.persist() if persist else array for array in arrays), **options)
    assert not here
    assert found == expected("small")


def test_a_persisted_array_that_the_caller_lets_go_of(cluster):
    with Client(cluster.address):
        model = KMedoids(3).fit((da.from_array(ROWS, (100, 2)) * 1).persist())
        gc.collect()
        np.testing.assert_array_equal(model.labels_.compute(), model.predict(ROWS))


@pytest.mark.parametrize("options", [{}, {"equal_sizes": True}, {"checkpoint": "work"}], ids=str)
def test_a_persisted_array_is_freed_with_its_model(options, cluster, tmp_path, monkeypatch):
    """Without waiting for the garbage collector, which may never run in an idle process."""

    def use(folder):
        (tmp_path / folder).mkdir()
        monkeypatch.chdir(tmp_path / folder)
        rows = (da.from_array(ROWS, (100, 2)) * 1).persist()
        KMedoids(3, block_size=50, **options).fit(rows).score(rows)

    with Client(cluster.address):
        use("first")  # imports and compiling leave cycles of their own
        gc.collect()
        gc.disable()
        try:
            use("second")
            until(lambda: not cluster.leftovers())
        finally:
            gc.enable()


def test_data_on_disk_never_reaches_the_driver(cluster, tmp_path, fetched, monkeypatch):
    rows, weights, options = case("large")
    path = stored(tmp_path / "rows.zarr", rows, 9000)
    np.save(tmp_path / "weights.npy", weights)
    monkeypatch.delattr(FlatSource, "read")
    fetched.clear()
    with Client(cluster.address):
        model = KMedoids(**options).fit(path, sample_weight=tmp_path / "weights.npy")
        assert isinstance(model.labels_, da.Array)
        found, predicted = bits(model), model.predict(path).compute()
        model.save(tmp_path / "out.zarr")
    assert not [chunk for chunk in fetched if "rows.zarr" in chunk.parts]
    assert found == bits(dkmed.load(tmp_path / "out.zarr")) == expected("large")
    np.testing.assert_array_equal(predicted, model.labels_)


ROWS = blobs(240)
WORDS = [f"{number:b}" for number in range(60)]
VARIANTS = {
    "function": (WORDS, {"metric": lambda a, b: abs(int(a, 2) - int(b, 2))}),
    "batches": (ROWS, {"metric": dkmed.pairwise(lambda a, b: cdist(a, b, "cityblock"))}),
    "precomputed": (cdist(ROWS, ROWS), {"metric": "precomputed"}),
    "guha": (ROWS, {"algorithm": "guha"}),
    "candidates": (ROWS, {"candidates": range(0, 240, 9)}),
    "standardize": (ROWS, {"standardize": True}),
    "certify": (ROWS, {"certify": True}),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants(variant, cluster):
    data, options = VARIANTS[variant]
    options = options | {"n_clusters": 3, "block_size": 50}
    assert fit_bits(data, **options, scheduler=cluster.client) == fit_bits(data, **options)


def test_sweep_predict_transform_and_score(cluster):
    found = []
    for scheduler in (None, cluster.client):
        model = KMedoids(3, block_size=50, scheduler=scheduler).fit(ROWS)
        swept = dkmed.sweep(ROWS, [2, 3, 4], block_size=50, scheduler=scheduler)
        uses = model.predict(ROWS + 1), model.transform(ROWS + 1), model.score(ROWS + 1)
        found.append([*uses, swept.costs, swept.silhouettes, swept.medoid_indices])
    np.testing.assert_equal(*found)


def test_nothing_is_left_after_many_fits(cluster):
    for shift in range(20):
        rows = np.roll(ROWS[:60], shift, axis=0)
        options = {"n_clusters": 2, "refine": False}
        assert fit_bits(rows, **options, scheduler=cluster.client) == fit_bits(rows, **options)
    until(lambda: not cluster.leftovers())


def test_lazy_labels_do_not_overtake_the_release_of_the_fit(cluster, monkeypatch):
    wanted = KMedoids(2, refine=False).fit(ROWS * 2).labels_  # and no compiling later
    with Client(cluster.address) as client:
        release = client._dec_ref
        monkeypatch.setattr(client, "_dec_ref", lambda key: time.sleep(0.15) or release(key))
        model = KMedoids(2, refine=False).fit(da.from_array(ROWS, (120, 1)) * 2)
        np.testing.assert_array_equal(model.labels_.compute(), wanted)
    until(lambda: not cluster.leftovers())


def test_nothing_is_left_after_an_error(cluster):
    rows = ROWS.copy()
    rows[200, 1] = np.nan
    with pytest.raises(InputError, match="row 200") as caught:
        KMedoids(3, block_size=50, scheduler=cluster.client).fit(rows)
    until(lambda: not cluster.leftovers())
    assert caught.traceback  # still held, as a notebook holds it, with every frame's futures


def test_a_metric_that_cannot_travel(cluster):
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be pickled"):
        KMedoids(2, metric=lambda a, b: lock.locked(), scheduler=cluster.client).fit(WORDS)


def test_a_job_too_large_for_a_worker(cluster):
    rows = da.zeros((10**6, 1000), chunks=(10**6, 10), dtype="f4")
    with pytest.raises(InputError, match=r"needs [\d.]+ GiB .* a worker may use 1.60 GiB"):
        KMedoids(2, scheduler=cluster.client).fit(rows)
