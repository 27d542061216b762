"""Series and texts from every container, and all that can be done with a fit of them."""

import csv
import gzip
import json
import pickle
import tracemalloc

import dask.array as da
import dask.dataframe as dd
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr
from click.testing import CliRunner
from support.cases import bits, fit_bits, stored
from support.ragged import all_costs, opened, padded, walks, words

import dkmed
from dkmed import KMedoids
from dkmed.cli import main
from dkmed.errors import InputError
from dkmed.pipeline import fit
from dkmed.sources.tables.csv import text

SERIES, CUBES = walks(700), walks(90, channels=(3,))
AWKWARD = ["NA", "null", " a", "a ", " ", "007", "1.50", 'say "a, b"', "=1+1", "a;b", "#", "a.csv"]
TEXTS = [*AWKWARD, *words(700)]
JOBS = {
    "dtw": (CUBES, {"metric": "dtw", "metric_params": {"window": 0.2, "channel_axis": 2}}),
    "msm": (SERIES[:90], {"metric": "msm", "metric_params": {"c": 0.5}}),
    "levenshtein": (TEXTS[:90], {"metric": "levenshtein"}),
}


def contents(rows, metric, **params):
    """All that a fit learns from an input: its rows, and the figures that plan the work."""
    dataset = opened(rows, metric, **params)
    n, reader = dataset.n_rows, dataset.rows.reader(0, dataset.n_rows)
    batches = [reader.read(lo, hi) for lo, hi in ((0, 1), (1, n // 2), (n // 2, n))]
    return (
        [(batch.starts.tolist(), batch.entries.astype(float).tolist()) for batch in batches],
        (dataset.metric.width, dataset.metric.expense, dataset.metric.cost_error > 0),
    )


def saved(path, values):
    np.save(path, values)
    return path


def in_hdf5(path, values, **layout):
    with h5py.File(path, "w") as file:
        file.create_dataset("X", data=values, **layout)
    return path


def in_parquet(path, **columns):
    pq.write_table(pa.table(columns), path, row_group_size=200)
    return path


def in_csv(path, **columns):
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def in_lines(path, texts, end="\n", opener=open):
    with opener(path, "wb") as file:
        file.write(end.join(texts).encode())
    return path


def wide(series):
    return {f"t{j}": column for j, column in enumerate(padded(series).T.astype(float))}


SERIES_FORMS = {
    "padded": lambda _: padded(SERIES, 50),
    "padded items": lambda _: list(padded(SERIES)),
    "masked": lambda _: np.ma.masked_invalid(padded(SERIES)),
    "lists": lambda _: [steps.tolist() for steps in SERIES],
    "one channel first": lambda _: padded(SERIES)[:, None],
    "one channel last": lambda _: padded(SERIES)[:, :, None],
    "pandas column": lambda _: pd.Series(SERIES),
    "pandas lists": lambda _: pd.DataFrame({"name": "a", "steps": SERIES}),
    "pandas wide": lambda _: pd.DataFrame(wide(SERIES)),
    "polars": lambda _: pl.Series(pa.array(SERIES)),
    "arrow": lambda _: pa.chunked_array([pa.array(SERIES[:9]), pa.array(SERIES)[9:]]),
    "dask": lambda _: da.from_array(padded(SERIES), (99, 7)),
    "dask frame": lambda _: dd.from_pandas(pd.DataFrame(wide(SERIES)), 3),
    "zarr": lambda at: stored(at / "x.zarr", padded(SERIES, 31), 99),
    "npy": lambda at: saved(at / "x.npy", padded(SERIES).astype(">f4")),
    "csv": lambda at: in_csv(at / "x.csv", name="a", **wide(SERIES)),
    "parquet": lambda at: in_parquet(at / "x.parquet", id=range(700), steps=SERIES),
}
CUBE_FORMS = {
    "array": lambda _, cube: cube,
    "items": lambda _, cube: list(cube),
    "dask": lambda _, cube: da.from_array(cube, (40, 2, 2)),
    "npy": lambda at, cube: saved(at / "x.npy", cube.copy()),
    "npy by column": lambda at, cube: saved(at / "x.npy", np.asfortranarray(cube)),
    "npy files": lambda at, c: [
        saved(at / "a.npy", c[:7].copy()),
        saved(at / "b.npy", c[7:].copy()),
    ],
    "zarr": lambda at, cube: stored(at / "x.zarr", cube, 0, chunks=(40, 2, 7)),
    "zarr 2": lambda at, cube: stored(at / "x.zarr", cube, 40, zarr_format=2, order="F"),
    "shards": lambda at, c: stored(at / "x.zarr", c, 0, chunks=(20, 2, 2), shards=(40, 4, 6)),
    "hdf5": lambda at, cube: in_hdf5(at / "x.h5", cube),
    "hdf5 chunks": lambda at, c: in_hdf5(at / "x.h5", c, chunks=(40, 2, 3), compression="gzip"),
}
TEXT_FORMS = {
    "numpy": lambda _: np.array(TEXTS),
    "numpy column": lambda _: np.array(TEXTS, object)[:, None],
    "pandas": lambda _: pd.Series(TEXTS, dtype="string"),
    "categories": lambda _: pd.DataFrame({"n": 1, "word": pd.Categorical(TEXTS)}),
    "polars": lambda _: pl.Series(TEXTS),
    "polars frame": lambda _: pl.DataFrame({"word": TEXTS}),
    "arrow": lambda _: pa.array(TEXTS).dictionary_encode(),
    "dask": lambda _: dd.from_pandas(pd.Series(TEXTS), 3),
    "csv": lambda at: in_csv(at / "x.csv", n=1, word=TEXTS),
    "csv of one column": lambda at: in_csv(at / "x.csv.gz", word=TEXTS),
    "parquet": lambda at: in_parquet(at / "x.parquet", n=range(len(TEXTS)), word=TEXTS),
    "lines": lambda at: in_lines(at / "x.txt", [*TEXTS, ""], "\r\n"),
    "gzip": lambda at: in_lines(at / "x.gz", TEXTS, opener=gzip.open),
}


@pytest.mark.parametrize("form", SERIES_FORMS)
def test_series_are_the_same_from_every_container(form, tmp_path):
    rows = SERIES_FORMS[form](tmp_path)
    assert contents(rows, "dtw", radius=2) == contents(SERIES, "dtw", radius=2)


@pytest.mark.parametrize("axis", [1, 2])
@pytest.mark.parametrize("form", CUBE_FORMS)
def test_channels_are_the_same_from_every_container(form, axis, tmp_path):
    rows = CUBE_FORMS[form](tmp_path, np.moveaxis(padded(CUBES), 2, axis))
    assert contents(rows, "dtw", channel_axis=axis) == contents(CUBES, "dtw", channel_axis=2)
    with pytest.raises(InputError, match=r"3D array|pick one of X"):
        KMedoids(2).fit(rows)


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_texts_are_the_same_from_every_container(form, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1000)  # so that a file comes in several pieces
    assert contents(TEXT_FORMS[form](tmp_path), "levenshtein") == contents(TEXTS, "levenshtein")


def test_an_empty_line_is_a_text_and_an_empty_cell_is_missing(tmp_path):
    model, texts = KMedoids(3, metric="levenshtein"), ["a", "", "bb"]
    assert model.fit(in_lines(tmp_path / "x.txt", texts)).cluster_centers_.tolist() == texts
    for more in ({}, {"n": 1}):
        with pytest.raises(InputError, match=r"line 3 of .* is missing"):
            model.fit(in_csv(tmp_path / "x.csv", word=texts, **more))
    with pytest.raises(InputError, match="no lines"):
        model.fit(in_lines(tmp_path / "x.txt", []))


def test_a_list_of_file_names_is_texts(tmp_path):
    names = [str(saved(tmp_path / f"{name}.npy", np.eye(2))) for name in "ab"]
    assert KMedoids(1, metric="levenshtein").fit(names).inertia_ == 1


def test_a_group_offers_its_array_of_three_dimensions(tmp_path):
    group = zarr.open_group(tmp_path / "x.zarr", mode="w")
    group["X"], group["y"] = padded(CUBES), np.arange(90)
    assert opened(tmp_path / "x.zarr", "dtw", channel_axis=2).rows.lengths.channels == 3


def on_disk(metric, folder):
    rows = JOBS[metric][0]
    if metric == "levenshtein":
        return in_lines(folder / "x.txt", rows)
    if metric == "msm":
        return in_parquet(folder / "x.parquet", steps=rows)
    return stored(folder / "x.zarr", padded(rows, 25), 17)


@pytest.mark.parametrize("metric", JOBS)
def test_the_same_bits_from_a_file_on_a_cluster_and_from_a_checkpoint(metric, cluster, tmp_path):
    rows, options = JOBS[metric]
    options = options | {"n_clusters": 3, "block_size": 25, "weights": np.linspace(0.1, 2, 90)}
    expected, path = fit_bits(rows, **options, n_jobs=1), on_disk(metric, tmp_path)
    for given in (rows, path):
        assert fit_bits(given, **options, scheduler=cluster.address) == expected
    files = []
    for given in (rows, path):
        assert fit_bits(given, **options, checkpoint=tmp_path / "kept") == expected
        files.append(len(list((tmp_path / "kept").rglob("*.npz"))))
    # The second fit knew the data. Only its last pass differs, since it keeps no labels.
    assert 2 < files[0] <= files[1] <= files[0] + 1


@pytest.mark.parametrize("metric", JOBS)
def test_a_model_is_saved_pickled_and_swept(metric, tmp_path):
    rows, options = JOBS[metric]
    model = KMedoids(3, **options).fit(on_disk(metric, tmp_path), candidates=range(0, 90, 2))
    assert not (model.medoid_indices_ % 2).any()
    costs = all_costs(rows, metric, **options.get("metric_params", {}))[:, model.medoid_indices_]
    assert model.inertia_ == pytest.approx(costs.min(axis=1).sum())
    model.save(tmp_path / "result.zarr")
    loaded = dkmed.load(tmp_path / "result.zarr")
    assert bits(loaded) == bits(model)
    for twin in (loaded, pickle.loads(pickle.dumps(model))):
        assert (twin.transform(rows) == costs).all()
        assert twin.predict(rows[:2]).tolist() == costs[:2].argmin(axis=1).tolist()
        assert twin.predict(twin.cluster_centers_).tolist() == [0, 1, 2]
    swept = dkmed.sweep(rows, [2, 3, 5], **options)
    assert swept.costs[0] > swept.costs[1] > swept.costs[2] > 0


def test_medoids_keep_the_order_of_the_axes():
    cube = padded(CUBES).swapaxes(1, 2)
    model = KMedoids(3, metric="dtw", metric_params={"channel_axis": 1}).fit(cube)
    longest = max(len(CUBES[row]) for row in model.medoid_indices_)
    np.testing.assert_array_equal(model.cluster_centers_, cube[model.medoid_indices_, :, :longest])
    assert model.predict(model.cluster_centers_).tolist() == [0, 1, 2]


def test_blocks_shrink_for_a_stretch_of_long_texts():
    dataset = opened(["a"] * 9100 + ["b" * 500] * 2100 + ["a"] * 9000, "levenshtein")
    assert dataset.metric.width == 500
    assert min(dataset.rows.row_bytes, dataset.metric.point_bytes) >= 2000


def test_padding_is_not_held(tmp_path):
    path = saved(tmp_path / "x.npy", padded(SERIES, 20_000))
    source = opened(path, "dtw").rows
    tracemalloc.start()
    source.reader(0, 700).read(0, 700)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < source.chunk_bytes < path.stat().st_size


def command(*arguments):
    done = CliRunner().invoke(main, [*map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def lines_of(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_the_command_on_texts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = ["NA", "NAB", "=<b>1", "=<b>2", "=<b>12"]
    in_csv("x.csv", kind="k", word=texts, count=[5, 1, 5, 1, 1])
    flags = "--metric levenshtein --columns word --weights count --json --out r.zarr"
    found = json.loads(
        command("fit", "x.csv", "-k", 2, *flags.split(), "--labels", "l.csv", "--report", "r.html")
    )
    assert (found["cost"], found["medoids"]["word"]) == (3, ["NA", "=<b>1"])
    assert lines_of("l.csv")[4] == ["k", "'=<b>2", "1", "1", "1"]
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "=&lt;b&gt;1" in page
    assert "<b>" not in page
    assert "Medoid series" not in page
    command("predict", "r.zarr", "x.csv", "--out", "again.csv")
    assert lines_of("again.csv") == lines_of("l.csv")
    command("predict", "r.zarr", in_lines("new.txt", ["N", "<b>"]), "--out", "new.csv")
    assert lines_of("new.csv") == [
        ["text", "cluster", "distance"],
        ["N", "0", "1"],
        ["<b>", "1", "2"],
    ]


def test_the_command_on_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    in_csv("x.csv", name="a", **wide(SERIES[:60]))
    saved("x.npy", padded(CUBES))
    for path, rows, k in (("x.csv", SERIES[:60], 5), ("x.npy", CUBES, 2)):
        flags = "--metric dtw --metric-param radius=2 --metric-param channel_axis=2 --overwrite"
        command("fit", path, "-k", k, *flags.split(), "--out", "r.zarr", "--labels", "l.csv")
        model = KMedoids(k, metric="dtw", metric_params={"radius": 2, "channel_axis": 2})
        labels = model.fit([steps.astype(float) for steps in rows]).labels_
        assert pd.read_csv("l.csv")["cluster"].tolist() == labels.tolist()
        command("report", "r.zarr", "--out", "r.html", "--overwrite")
        assert 'id="series" src="data:image/png' in (tmp_path / "r.html").read_text("utf-8")


def test_new_series_in_a_table_may_be_longer_or_shorter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fitted = [steps[:8].astype(float) for steps in SERIES[:30]]
    model = KMedoids(2, metric="dtw").fit(fitted)
    path = in_csv("x.csv", name="a", **wide(fitted))
    command("fit", path, "-k", 2, "--metric", "dtw", "--out", "r.zarr", "--labels", "l.csv")
    for length in (4, 20):
        new = [steps[:length].astype(float) for steps in SERIES[30:40]]
        command("predict", "r.zarr", in_csv("new.csv", **wide(new)), "--out", f"{length}.csv")
        expected = model.transform(new).min(axis=1)
        np.testing.assert_allclose(pd.read_csv(f"{length}.csv")["distance"], expected, 1e-9)
    assert (dkmed.load("r.zarr").transform("l.csv") == model.transform(fitted)).all()


def test_numbers_that_the_fit_set_aside_are_not_steps_of_new_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    in_csv("x.csv", count=range(1, 31), **wide(SERIES[:30]))
    flags = ["--metric", "dtw", "--weights", "count", "--out", "r.zarr", "--labels", "l.csv"]
    command("fit", "x.csv", "-k", 2, *flags)
    command("predict", "r.zarr", "x.csv", "--out", "again.csv")
    assert lines_of("again.csv") == lines_of("l.csv")


@pytest.mark.parametrize("header", ["", "a,b,c,d\n"])
def test_a_long_series_far_down_a_file_keeps_its_steps(header, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1000)
    (tmp_path / "x.csv").write_text(header + "1,2,,\n" * 5000 + "1,2,3,4\n")
    reader = opened(tmp_path / "x.csv", "dtw").rows.reader(5000, 5001)
    assert reader.read(5000, 5001).entries.ravel().tolist() == [1, 2, 3, 4]


def test_the_command_takes_several_urls_for_files_of_texts(tmp_path):
    urls = [in_parquet(tmp_path / f"{n}.parquet", word=["ab", "b"]).as_uri() for n in "xy"]
    found = json.loads(command("fit", *urls, "-k", 1, "--metric", "levenshtein", "--json"))
    assert (found["cluster_sizes"], found["cost"]) == ([4], 2)


@pytest.mark.parametrize("metric", ["dtw", "levenshtein"])
def test_rows_that_are_not_kept_in_memory_give_the_same_bits(metric, tmp_path, monkeypatch):
    if metric == "dtw":
        rows, path = SERIES, stored(tmp_path / "x.zarr", padded(SERIES), 99)
    else:
        rows, path = TEXTS, in_lines(tmp_path / "x.txt", TEXTS)
    options = {"n_clusters": 3, "metric": metric, "block_size": 40}
    expected = fit_bits(rows, **options, n_jobs=1)
    assert fit_bits(path, **options) == expected
    monkeypatch.setattr(fit, "kept_bytes", lambda _: np.inf)
    assert fit_bits(path, **options) == expected
