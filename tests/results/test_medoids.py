"""The chosen rows, whole, from each kind of input and in each format."""

import base64
import datetime
import json
import pickle
import shlex
import zipfile
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import dask.dataframe as dd
import geopandas
import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import zarr
from click.testing import CliRunner
from hypothesis import example, given
from hypothesis import strategies as st
from openpyxl.utils.escape import unescape
from scipy.sparse import csr_array

import dkmed
from dkmed import KMedoids
from dkmed.cli import main
from dkmed.errors import InputError
from dkmed.results.tables import workbook

ADDED = ["cluster", "position", "size", "weight"]
X = np.array([[0.0, 1], [1, 1], [2, 1], [10, 1], [11, 1], [12, 1], [11, 2]])
CHOSEN = [1, 4]
TABLE = pd.DataFrame(
    {
        "text": [f"=A{i} " + "long " * 99 for i in range(7)],
        "e": list((X + 0.1).astype(np.float32)),
        "tags": [["a"] * i for i in range(7)],
        "id": 2**60 + np.arange(7),
        "day": pd.date_range("2020-01-01", periods=7),
        "kind": pd.Categorical([*"xxxyyy", "secret"]),
        "flag": X[:, 0] > 5,
    }
)
PLACES = (
    "name,lon,lat,zip\nA,-1,50,02134\nB é,-1.1,50,10001\nC,-1.2,50,1\n"
    "D,199,-3,2\n<E>,200,-3,3\nF,201,-3,4\nG,,,5\n"
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def cells_in(path):
    return [list(row) for row in openpyxl.load_workbook(path).active.iter_rows()]


@pytest.mark.parametrize("container", ["frame", "dask", "parquet"])
def test_a_table_comes_whole_from_a_model_a_store_and_a_pickle(container):
    TABLE.to_parquet("t.parquet", row_group_size=2)
    data = {"frame": TABLE, "parquet": "t.parquet"}.get(container)
    data = dd.read_parquet("t.parquet", split_row_groups=True) if data is None else data
    model = KMedoids(2).fit(dkmed.read(data, columns="e"), sample_weight=2)
    model.save("m.zarr")
    pickled = pickle.dumps(model)
    for twin in (model, dkmed.load("m.zarr"), pickle.loads(pickled)):
        found = twin.medoids()
        assert list(found) == [*ADDED, *TABLE]
        assert found[ADDED].to_numpy().tolist() == [[0, 1, 3, 6], [1, 4, 4, 8]]
        for name, cells in TABLE.iloc[CHOSEN].items():
            np.testing.assert_equal(found[name].tolist(), cells.tolist())
    stream = model._result.profile.medoid_cells.arrow
    assert b"secret" not in base64.b64decode(stream)


SERIES = [[0.0, 1, 0], [0, 2, 0, 0], [0, 3, 0], [9, 9], [9, 8, 9], [9, 7, 9, 9], [9, 8, 9, 9]]
WORDS = ["cat", "cart", "card", *("x" * 300 + end for end in ("aa", "", "b", "cc"))]
NAMED = pd.DataFrame(X, [*"abcdefg"], ["x", "y"])
KINDS = {
    "array": (X.astype(">f2"), {}, {"0": [1, 11], "1": [1, 1]}),
    "some columns": (dkmed.read(X, columns=[0]), {}, {"0": [1, 11], "1": [1, 1]}),
    "index": (NAMED, {}, {"name": ["b", "e"], "x": [1, 11], "y": [1, 1]}),
    "numbered index": (
        NAMED.set_index(pd.Index(range(10, 17), name="key"))[["x"]], {},
        {"key": [11, 14], "x": [1, 11]},
    ),
    "two levels": (
        NAMED.assign(u=[*"abcdefg"], v=-np.arange(7)).set_index(["u", "v"])[["x"]], {},
        {"u": ["b", "e"], "v": [-1, -4], "x": [1, 11]},
    ),
    "transposed": (
        dkmed.read(NAMED.T, transpose=True), {}, {"name": ["b", "e"], "0": [1, 11], "1": [1, 1]},
    ),
    "wide": (
        csr_array((X[:, 0] + 1, ([*range(7)], [199_999] * 7))), {},
        {"columns": [[199_999]] * 2, "values": [[2], [12]]},
    ),
    "texts": (WORDS, {"metric": "levenshtein"}, {"text": ["cart", "x" * 300]}),
    "series": (
        SERIES, {"metric": "dtw"}, {"0": [0, 9], "1": [2, 8], "2": [0, 9], "3": [0, np.nan]},
    ),
    "channels": (
        X[:, None, :], {"metric": "dtw", "metric_params": {"channel_axis": 2}},
        {"channel 0": [[1], [11]], "channel 1": [[1], [1]]},
    ),
    "objects": (
        [{*range(int(x))} for x in X[:, 0]], {"metric": lambda a, b: len(a ^ b)},
        {"item": [{0}, {*range(11)}]},
    ),
    "objects of a frame": (
        NAMED.reset_index(names="n")[["x", "n"]], {"metric": lambda a, b: abs(a[0] - b[0])},
        {"x": [1, 11], "n": ["b", "e"]},
    ),
    "costs": (
        pd.DataFrame(abs(X[:, :1] - X[:6, 0]), columns=[*"uvwxyz"]), {"metric": "costs"},
        {"name": ["v", "y"]},
    ),
    "distances": (abs(X[:6, :1] - X[:6, 0]), {"metric": "precomputed"}, {}),
}  # fmt: skip


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_row(kind):
    data, options, wanted = KINDS[kind]
    found = KMedoids(2, **options).fit(data).medoids()
    assert (list(found), found.position.tolist()) == ([*ADDED, *wanted], CHOSEN)
    np.testing.assert_equal(found[list(wanted)].to_dict("list"), wanted)


def test_sites_and_names_that_are_taken():
    sites = pd.DataFrame({"weight": [7, 8, 9], "x": [50, 1, 11], "y": 1})
    found = KMedoids(2).fit(NAMED, sites=sites).medoids()
    assert found.to_dict("list") == {
        "cluster": [0, 1], "position": [1, 2], "size": [3, 4], "weight_2": [3, 4],
        "weight": [8, 9], "x": [1, 11], "y": [1, 1],
    }  # fmt: skip


@pytest.mark.filterwarnings("ignore:Using 1 column")
def test_columns_that_arrow_cannot_take_from():
    tags = [[str(i) * 20] for i in range(7)]
    polars.DataFrame({"x": X[:, 0], "l": tags, "s": [{"a": t[0]} for t in tags]}).write_ipc(
        "t.arrow"
    )
    runs = pa.table({"x": X[:, 0], "r": pc.run_end_encode(pa.array([*"aaabbbb"]))})
    found = KMedoids(2).fit("t.arrow").medoids()
    assert [list(own) for own in found.l] == [tags[1], tags[4]] and found.s[0] == {"a": "1" * 20}
    assert KMedoids(2).fit(dkmed.read(runs, columns="x")).medoids().r.tolist() == ["a", "b"]


def test_digits_that_are_no_numbers_stay_as_they_are():
    Path("t.csv").write_text("x,tel,code\n1,+442079460000,15E4\n2,+442079460001,1E3\n")
    run("fit t.csv -k 1 --columns x --labels l.xlsx")
    assert [cell.value for cell in cells_in("l.xlsx")[1]][:3] == [1, "+442079460000", "15E4"]
    amounts = [Decimal("12345678901234567.891"), Decimal("1.500")]
    pq.write_table(pa.table({"x": [1, 2], "d": amounts}), "t.parquet")
    run("fit t.parquet -k 1 --columns x --labels d.xlsx")
    assert [line[1].value for line in cells_in("d.xlsx")[1:]] == ["12345678901234567.891", 1.5]


def test_a_workbooks_cells_keep_their_types():
    book, lines = (
        openpyxl.Workbook(),
        [[i, f"1.{i}0", datetime.datetime(2024, 1, i)] for i in (1, 2, 3)],
    )
    for line in (["x", "version", "day"], *lines):
        book.active.append(line)
    book.save("in.xlsx")
    run("fit in.xlsx -k 1 --columns x --labels l.xlsx --medoids m.xlsx")
    assert [[cell.value for cell in line[:3]] for line in cells_in("l.xlsx")[1:]] == lines
    assert [cell.value for cell in cells_in("m.xlsx")[1][4:]] == lines[1]


def test_damaged_cells_are_refused():
    model = KMedoids(2).fit(NAMED)
    profile = model._result.profile
    cut = replace(profile.medoid_cells, arrow=profile.medoid_cells.arrow[:-40])
    model._result = replace(model._result, profile=replace(profile, medoid_cells=cut))
    with pytest.raises(InputError, match="damaged"):
        model.medoids()


def test_parquet_keeps_lists_and_a_workbook_keeps_types():
    TABLE.to_parquet("t.parquet")
    run("fit t.parquet -k 2 --columns e --medoids m.parquet --labels l.xlsx")
    wanted = pq.read_table("t.parquet").take(CHOSEN).to_pydict()
    assert pq.read_table("m.parquet").drop_columns(ADDED).to_pydict() == wanted
    head, _, line, *_ = cells_in("l.xlsx")
    assert [cell.value for cell in head] == [*TABLE, "cluster", "distance"]
    assert [cell.value for cell in line] == [
        TABLE.text[1], "[1.1, 1.1]", '["a"]', str(2**60 + 1), datetime.datetime(2020, 1, 2), "x",
        False, 0, 0,
    ]  # fmt: skip
    assert "".join(cell.data_type for cell in line) == "ssssdsbnn"


@given(st.lists(st.text(min_size=1), min_size=1, max_size=5))
@example(["=1+1", "{=A1}", "#N/A", "http://a.b", "007", "_x0041_", "\x00\x1b", " a "])
@example(["<r><t>x</t></r></is></c><c><f>1</f></c><c><is><r><t>y</t></r>"])
def test_any_text_stays_that_text_in_a_workbook(texts):
    with open("t.xlsx", "wb") as file:
        workbook.write_workbook(file, texts[:1], [pa.table({"t": texts})])
    assert b"<f>" not in zipfile.ZipFile("t.xlsx").read("xl/worksheets/sheet1.xml")
    cells = [cell for (cell,) in cells_in("t.xlsx")]
    assert {cell.data_type for cell in cells} == {"s"}
    assert [unescape(cell.value) for cell in cells] == [texts[0], *texts]


@pytest.mark.parametrize(
    ("flag", "data", "cause"),
    [
        ("--labels", "tall.zarr", "1,048,576 rows are past Excel's limit"),
        ("--medoids", "wide.npy", "16,385 columns are past Excel's limit"),
        ("--medoids", "texts.csv", "'text' has 32,768 characters"),
        ("--labels", "lists.parquet --columns x", "'e' has 35,000 characters"),
        ("--labels", "tags.parquet", "'t' has 40,004 characters"),
    ],
)
def test_excels_limits_are_refused_before_the_fit(flag, data, cause, monkeypatch):
    zarr.create_array("tall.zarr", shape=(2**20, 1), dtype="f4")
    np.save("wide.npy", np.zeros((2, 16_381)))
    Path("texts.csv").write_text(f"x,text\n1,a\n2,{'😀' * 2**14}\n3,c\n", "utf-8")
    pq.write_table(pa.table({"x": [1, 2], "e": [[1.0], [0.5] * 7000]}), "lists.parquet")
    pq.write_table(pa.table({"x": [1, 2], "t": [["a", "b"], ["c" * 40_000]]}), "tags.parquet")
    monkeypatch.setattr("dkmed.pipeline.fit.running", None)
    assert cause in run(f"fit {data} -k 1 {flag} out.xlsx", 2).stderr
    assert not list(Path().glob("*out.xlsx*"))


def test_geojson_opens_in_gdal():
    Path("p.csv").write_text(PLACES, "utf-8")
    run("fit p.csv -k 2 --metric geo --omit-missing --medoids m.geojson --labels l.geojson --out r")
    run("predict r p.csv --out p.geojson")
    medoids, labels = geopandas.read_file("m.geojson"), geopandas.read_file("l.geojson")
    assert medoids.crs.to_epsg() == 4326
    assert medoids.get_coordinates().to_numpy().tolist() == [[-1.1, 50], [-160, -3]]
    assert medoids[["name", "size", "zip"]].to_numpy().tolist() == [
        ["B é", 3, "10001"],
        ["<E>", 3, "3"],
    ]
    assert labels.cluster.tolist() == [0, 0, 0, 1, 1, 1, -1]
    assert labels.geometry.isna().tolist() == [False] * 6 + [True]
    assert labels["distance"][3] == pytest.approx(111.04, abs=0.01)
    assert Path("p.geojson").read_bytes() == Path("l.geojson").read_bytes()
    json.loads(Path("l.geojson").read_text("utf-8"), parse_constant=pytest.fail)


def test_geojson_has_degrees_in_pieces_of_any_size(monkeypatch):
    monkeypatch.setattr("dkmed.results.tables.own_columns.CELLS_A_PIECE", 3)
    monkeypatch.setattr("dkmed.results.tables.writing._SLICE_BYTES", 45)
    zarr.create_array("x.zarr", data=np.radians(X), chunks=(2, 2))
    run("fit x.zarr -k 2 --metric haversine --labels l.geojson")
    np.testing.assert_allclose(geopandas.read_file("l.geojson").get_coordinates(), X[:, ::-1])
    assert (
        "--metric geo or --metric haversine" in run("fit x.zarr -k 2 --medoids m.geojson", 2).stderr
    )


def test_decimal_commas_stay_in_csv_and_are_numbers_in_a_workbook():
    Path("de.csv").write_text("ort;x\na;1,50\nb;2,25\nc;4,5\n")
    done = run("fit de.csv -k 1 -q --labels l.csv --medoids m.csv")
    assert done.stderr.count("decimal commas") == 2 and "write .xlsx" in done.stderr
    assert Path("l.csv").read_text().splitlines()[1] == 'a,"1,50",0,0.75'
    assert Path("m.csv").read_text().splitlines()[1] == '0,1,3,3,b,"2,25"'
    assert "decimal" not in run("fit de.csv -k 1 -q --labels l.xlsx --medoids m.xlsx").stderr
    assert [cell.value for cell in cells_in("l.xlsx")[1]] == ["a", 1.5, 0, 0.75]
    assert [cell.value for cell in cells_in("m.xlsx")[1]] == [0, 1, 3, 3, "b", 2.25]
    Path("en.csv").write_text("x\n1.5\n2\n")
    assert "decimal" not in run("fit en.csv -k 1 -q --labels en.tsv").stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--medoids x.csv --overwrite", "is an input"),
        ("--medoids old.csv", "--overwrite"),
        ("--medoids out/", "writes one file"),
        ("--medoids m.txt", "wrong ending"),
        ("--medoids m.csv --labels m.csv", "overlap"),
    ],
)
def test_bad_targets(flags, cause):
    for name in ("x.csv", "old.csv"):
        Path(name).write_text("x\n1\n")
    assert cause in run(f"fit x.csv -k 1 {flags}", 2).stderr
    assert {path.read_text() for path in Path().iterdir()} == {"x\n1\n"}
