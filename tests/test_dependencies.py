"""Every dependency does real work here. `make test-lowest` runs this on their oldest versions.

It runs with pytest alone, so it uses no fixture of conftest.py.
"""

import json
import pickle
import tomllib
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import fsspec
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import zarr
from click.testing import CliRunner
from distributed import Client, LocalCluster
from sklearn.base import clone

import dkmed
from dkmed import KMedoids
from dkmed.cli import main

# Three groups on a line, whose best medoids are their middle rows.
LINE = np.concatenate([start + np.arange(101.0) for start in (0, 10_000, 20_000)])
ROWS = np.column_stack([LINE, np.ones_like(LINE)])
FRAME = pd.DataFrame(ROWS, columns=["x", "y"])
MEDOIDS, LABELS = [50, 151, 252], np.arange(303) // 101

INPUTS = {
    "sharded Zarr": lambda: "rows.zarr",
    "Dask array": lambda: da.from_array(ROWS, (70, 1)).persist(),
    "Dask frame": lambda: dd.from_pandas(FRAME, npartitions=3),
    "CSV": lambda: "rows.csv",
    "Parquet": lambda: "rows.parquet",
    "sparse": lambda: scipy.sparse.csr_array(ROWS),
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    zarr.create_array("rows.zarr", data=ROWS, chunks=(20, 2), shards=(100, 2))
    FRAME.to_csv("rows.csv", index=False)
    FRAME.to_parquet("rows.parquet")


def check(model):
    assert model.medoid_indices_.tolist() == MEDOIDS
    np.testing.assert_array_equal(model.labels_, LABELS)


def test_each_dependency_has_a_lowest_version_to_pin():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    assert not [line for line in project["dependencies"] if ">=" not in line]


@pytest.mark.parametrize("kind", INPUTS)
def test_a_fit_on_threads(kind):
    check(KMedoids(3, block_size=50).fit(INPUTS[kind]()))


@pytest.mark.parametrize(
    ("metric", "rows"),
    [
        ("dtw", [[0, 1], [0, 1, 2], [0, 1, 2, 3, 3]]),
        ("msm", [[0, 1], [0, 1, 2], [0, 1, 2, 3, 3]]),
        ("levenshtein", ["a", "ab", "abc"]),
        ("jaccard", np.tri(3, 70, dtype=bool)),
        ("costs", [[0, 1, np.inf], [np.inf, 1, 0]]),
    ],
)
def test_each_family_of_kernels(metric, rows):
    assert KMedoids(1, metric=metric).fit(rows).medoid_indices_.tolist() == [1]


def test_fits_on_an_adaptive_cluster():
    def in_a_task(rows):
        return KMedoids(3).fit(rows)

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"dkmed.wait": 0}),  # only a worker on its way is waited for
        LocalCluster(n_workers=0, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        cluster.adapt(minimum=0, maximum=1)
        for kind in ("sharded Zarr", "Dask array", "Dask frame"):
            rows = INPUTS[kind]()
            model = KMedoids(3, block_size=50).fit(rows)
            check(model)
            model.save("result.zarr", overwrite=True)
            check(dkmed.load("result.zarr"))
        check(client.submit(in_a_task, ROWS).result())


def test_a_result_at_a_url(tmp_path):
    url = f"memory://{tmp_path.name}/result.zarr"
    KMedoids(3).fit("rows.zarr").save(url)
    model = dkmed.load(url)
    check(model)
    np.testing.assert_array_equal(model.predict(ROWS + 1), LABELS)
    fsspec.filesystem("memory").rm(url, recursive=True)


def test_a_checkpoint(capsys):
    for resumed in (False, True):
        check(KMedoids(3, checkpoint="kept", verbose=True).fit("rows.zarr"))
        assert ("taken from the checkpoint" in capsys.readouterr().err) == resumed


def test_the_progress_bar(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    check(KMedoids(3, verbose=True).fit(ROWS))
    assert "left" in capsys.readouterr().err


def test_the_command_and_its_report():
    line = "fit rows.csv -k 3 --out result.zarr --labels labels.parquet --report report.html --json"
    done = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert json.loads(done.stdout)["medoid_indices"] == MEDOIDS
    np.testing.assert_array_equal(pd.read_parquet("labels.parquet")["cluster"], LABELS)
    assert "<img" in Path("report.html").read_text("utf-8")
    assert CliRunner().invoke(main, ["fit", "absent.csv", "-k", "3"]).exit_code == 2


def test_the_other_outputs_and_each_picture():
    FRAME.div(1000).assign(kind=pd.Categorical(LABELS.astype(str))).to_parquet("places.parquet")
    line = "fit places.parquet -k 3 --metric geo --medoids m.xlsx --labels l.geojson --out r.zarr"
    assert CliRunner().invoke(main, line.split(), catch_exceptions=False).exit_code == 0
    assert Path("m.xlsx").read_bytes().startswith(b"PK")
    assert len(json.loads(Path("l.geojson").read_text())["features"]) == 303
    model = dkmed.load("r.zarr")
    assert model.medoids().kind.tolist() == model.summary().kind_commonest.tolist() == [*"012"]
    for kind in ("rows", "traits", "silhouette", "medoids", "loads"):
        assert model.plot(kind)._repr_png_().startswith(b"\x89PNG")


def test_a_sweep_and_its_plot():
    swept = dkmed.sweep(ROWS, [2, 3, 4])
    assert np.argmax(swept.silhouettes) == 1
    swept.plot("sweep.png")
    assert Path("sweep.png").read_bytes().startswith(b"\x89PNG")


def test_the_estimator():
    model = KMedoids(3, metric="canberra", storage_options={"key": "hush"})
    assert clone(model).get_params() == model.get_params()
    for shown in (repr(model), model._repr_html_()):
        assert "canberra" in shown
        assert "hush" not in shown
    fitted = KMedoids(3).set_output(transform="pandas").fit(FRAME)
    check(pickle.loads(pickle.dumps(fitted)))
    assert fitted.transform(FRAME).shape == (303, 3)
