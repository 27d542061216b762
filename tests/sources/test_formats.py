"""Workbooks, Arrow, JSON Lines, .npz and many text files give what one CSV file gives."""

import gc
import gzip
import json
import pickle
import sys
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal
from support.reading import rows_of

from dkmed.cli import main
from dkmed.errors import InputError, StorageError
from dkmed.sources.tables import arrow, excel
from dkmed.sources.tables.csv import lines, text

pytestmark = pytest.mark.filterwarnings("ignore:Using")

FRAME = pd.DataFrame(
    {"name": [*"abcdé", "007"], "x": [0.1, 1, 2, 10, 11, 12], "y": [5] * 3 + [0] * 3}
)
ROWS = FRAME[["x", "y"]].to_numpy()


def as_stream(frame, path):
    table = pa.Table.from_pandas(frame, preserve_index=False)
    with pa.ipc.new_stream(str(path), table.schema) as writer:
        writer.write_table(table, 2)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "feather": lambda frame, path: frame.reset_index(drop=True).to_feather(path),
    "arrow": lambda frame, path: pl.from_pandas(frame).write_ipc(path),
    "arrows": as_stream,
    "jsonl.gz": lambda frame, path: frame.to_json(path, orient="records", lines=True),
}


def run(*words):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_folder_is_fitted_swept_and_labelled(suffix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    paths = [tmp_path / "in" / f"part{i}.{suffix}" for i in (9, 10)]
    WRITERS[suffix](FRAME[:4], paths[0])
    WRITERS[suffix](FRAME[4:][["y", "name", "x"]], paths[1])
    found = json.loads(run("fit", "in", "-k", 2, "--json", "--out", "r.zarr", "--labels", "l.csv"))
    assert found["medoids"] == {"name": ["b", "é"], "x": [1, 11], "y": [5, 0]}
    labels = pd.read_csv("l.csv")
    pd.testing.assert_frame_equal(labels[FRAME.columns], FRAME)
    run("predict", "r.zarr", *paths, "--out", "p.parquet")
    assert pd.read_parquet("p.parquet")["cluster"].tolist() == [0, 0, 0, 1, 1, 1]
    assert json.loads(run("sweep", "in/part*", "-k", "2:3", "--json"))["cost"][0] == found["cost"]


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_remote_file_leaves_no_copy_behind(suffix, web, tmp_path, read):
    WRITERS[suffix](FRAME, tmp_path / f"t.{suffix}")
    source = rows_of(f"{web.url}/t.{suffix}", scratch=str(tmp_path))
    assert_array_equal(read(source), ROWS)
    del source
    gc.collect()
    assert not list(tmp_path.glob("dkmed-*"))


def test_text_files_keep_their_own_layouts_and_lines(saved, read):
    first = saved("x,y\n1,\n2,\n", "a.csv")
    second = saved(gzip.compress(b"Sales\ny;x\n5;3\n6;4\n"), "b.csv.gz")
    rows = read(rows_of([first, saved("x,y\n", "none.csv"), second]))
    assert_array_equal(rows, [[1, np.nan], [2, np.nan], [3, 5], [4, 6]])
    for content, words in (
        ("x,z\n1,2\n", r"a\.csv has a column 'y', unlike .*c\.csv"),
        ("x,y\n1,2\n3,4\nno,5\n", r"line 4 of .*c\.csv, 'no'"),
    ):
        with pytest.raises(InputError, match=words):
            rows_of([first, saved(content, "c.csv"), second])
    with pytest.raises(InputError, match=r"line 4 of .*d\.csv.*totals"):
        rows_of([saved("n,x\na,1\nb,2\nTotal,3\n", "d.csv"), saved("n,x\nc,9\n", "e.csv")])


def test_a_sheet_is_read_as_people_lay_it_out(tmp_path, read):
    rows = [["Sales"], [], [None, "day", "x", "ok"]]
    rows += [[None, datetime(1970, 1, 2 + i), 1.234 + i, bool(i)] for i in range(2)]
    path = workbook(tmp_path / "b.xlsx", sales=rows, other=[["x"], [1], [2], ["#DIV/0!"]])
    with pytest.warns(UserWarning, match=r"sheet 'sales' .*another \(other\)"):
        assert_array_equal(read(rows_of(path, mixed=True)), [[1, 1.234, 0], [2, 2.234, 1]])
    with pytest.raises(InputError, match=r"line 4 of .*b\.xlsx/other, '#DIV/0!'"):
        rows_of(path, sheet="Other")
    with pytest.raises(InputError, match=r"no sheet 'nope'.*sales, other"):
        rows_of(path / "nope")
    typed = workbook(tmp_path / "t.xlsx", s=[["x"], [1.234], ["2,5"], ["3,5"]])
    with pytest.raises(InputError, match="'2,5'"):
        rows_of(typed)
    assert_array_equal(read(rows_of(typed, decimal=","))[:, 0], [1.234, 2.5, 3.5])


def test_workbooks_that_cannot_be_read(tmp_path, saved, monkeypatch):
    path = workbook(tmp_path / "b.xlsx", s=[["x"], [1]])
    with pytest.raises(StorageError, match="check that it is whole"):
        rows_of(saved(path.read_bytes()[:900], "cut.xlsx"))
    monkeypatch.setattr(excel, "MAX_SHARED_TEXT_BYTES", -1)
    with pytest.raises(InputError, match="past the limit"):
        rows_of(path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="pip install openpyxl"):
        rows_of(path)


def test_arrow_keeps_ranks_and_refuses_a_huge_batch(tmp_path, monkeypatch):
    levels, path = ["low", "mid", "high"], tmp_path / "t.feather"
    frame = pd.DataFrame({"size": pd.Categorical(["high", "low"], levels, ordered=True)})
    enum = pl.DataFrame({"size": pl.Series(["high", "low"], dtype=pl.Enum(levels))})
    for write in (frame.to_feather, enum.write_ipc):
        write(path)
        assert rows_of(path, mixed=True).schema.categories == (tuple(levels),)
    pd.DataFrame({"x": np.random.default_rng(0).random(2000)}).to_feather(path)
    monkeypatch.setattr(arrow, "MAX_BATCH_BYTES", 8000)
    with pytest.raises(InputError, match="smaller batches"):
        rows_of(path)


def test_json_keys_and_types_may_turn_up_late(saved, monkeypatch, read):
    monkeypatch.setattr(text, "BLOCK_BYTES", 100)
    early = '{"x": 1, "day": "2020-01-01"}\n\n' * 9
    late = '{"day": "soon", "x": 2.5, "at": {"y": 3}, "e": [0.5, 1]}'
    source = rows_of(saved(early + late, "t.jsonl"))
    assert source.schema.names == ("x", "at.y", "e[0]", "e[1]")
    assert_array_equal(read(source)[-2:], [[1, np.nan, np.nan, np.nan], [2.5, 3, 0.5, 1]])
    assert source.records([0])["day"] == ["2020-01-01"]
    for line, words in (('{"x": "NA"}', "one type"), ('{"x": 1', "not one"), ("[1]", "not one")):
        with pytest.raises(InputError, match=f"(?i)line 19 of .*{words}"):
            rows_of(saved(early + line, "t.jsonl"))
    with pytest.raises(InputError, match=r"Line 1 .* not one JSON object"):
        rows_of(saved('[{"x": 1}]', "t.json"))
    with pytest.raises(InputError, match="one JSON document"):
        rows_of(saved(FRAME.to_json(), "t.json"))


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_an_array_of_a_npz_file(save, tmp_path, read):
    path = tmp_path / "t.npz"
    save(path, X=np.asfortranarray(ROWS), y=np.arange(6), notes=np.array([{}], object))
    source = rows_of(path)
    gc.collect()
    assert_array_equal(read(pickle.loads(pickle.dumps(source))), ROWS)
    found = json.loads(run("fit", path, "-k", 2, "--weights", path / "y", "--json"))
    assert found["cluster_weights"] == [3, 12]
    save(path, X=ROWS, Z=ROWS + 1, O=ROWS.astype(object))
    with pytest.raises(InputError, match=r"pick one of O \(6, 2\), X \(6, 2\), Z"):
        rows_of(path)
    assert_array_equal(read(rows_of(path, array="Z")), ROWS + 1)
    with pytest.raises(InputError, match="object"):
        rows_of(path / "O")


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_the_limit_on_a_row_is_the_stated_one(ending, saved, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 25)
    monkeypatch.setattr(lines, "MAX_LINE_BYTES", 100)

    def opened(length):
        rows = ["x,n", "1,a", "2,b", "3," + "c" * (length - 2), "4,d"]
        return rows_of(saved(ending.join(rows)))

    assert opened(100).n_rows == 4
    with pytest.raises(InputError, match=r"Line 4 .* longer than the limit"):
        opened(102)
