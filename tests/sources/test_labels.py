import csv

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from support.reading import rows_of

from dkmed.errors import ExistingPathError, InputError, MissingPathError
from dkmed.results.tables.labels import write_table
from dkmed.results.tables.writing import check_target
from dkmed.sources.tables.csv import text

LABELS, DISTANCES = np.array([1, -1, 0]), np.array([0.5, np.nan, 0.0])


def pieces():
    return [(LABELS[a:b], DISTANCES[a:b]) for a, b in ((0, 1), (1, 1), (1, 3))]


def test_an_array_gets_row_numbers(tmp_path):
    write_table(tmp_path / "l.tsv", rows_of(np.zeros((3, 2))), pieces(), overwrite=False)
    expected = "row\tcluster\tdistance\n0\t1\t0.5\n1\t-1\t\n2\t0\t0\n"
    assert (tmp_path / "l.tsv").read_text() == expected


def test_cells_stay_as_written(saved, tmp_path):
    source = rows_of(saved('zip,x,cluster\n02134,1.50,"a, ""b"""\n10001,NA,\n9,-2,c\n'))
    write_table(tmp_path / "l.csv", source, pieces(), overwrite=False)
    assert (tmp_path / "l.csv").read_text().splitlines() == [
        "zip,x,cluster,cluster_2,distance",
        '02134,1.50,"a, ""b""",1,0.5',
        "10001,NA,,-1,",
        "9,-2,c,0,0",
    ]
    write_table(tmp_path / "l.parquet", source, pieces(), overwrite=False)
    assert pq.read_table(tmp_path / "l.parquet").to_pydict() == {
        "zip": ["02134", "10001", "9"],
        "x": [1.5, None, -2],
        "cluster": ['a, "b"', "", "c"],
        "cluster_2": [1, -1, 0],
        "distance": [0.5, None, 0],
    }


def test_formulas_stay_text(tmp_path):
    frame = pd.DataFrame({"=a": ["=1+1", "@x", "-2+3"], "b": ["-1.5", " +SUM(A1)", "x;=1"]})
    write_table(tmp_path / "l.csv", rows_of(frame, mixed=True), pieces(), overwrite=False)
    with (tmp_path / "l.csv").open() as file:
        rows = [row[:2] for row in csv.reader(file)]
    assert rows == [["'=a", "b"], ["'=1+1", "-1.5"], ["'@x", "' +SUM(A1)"], ["'-2+3", "x;=1"]]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_pieces_of_any_size_line_up(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 700)
    frame = pd.DataFrame({"x": np.arange(500), "kind": ["a", "b"] * 250})
    frame.to_csv(tmp_path / "in.csv", index=False)
    runs = np.split(np.arange(500), [3, 4, 290])
    target = tmp_path / f"out.{suffix}"
    for data in (tmp_path / "in.csv", frame, dd.from_pandas(frame, npartitions=4)):
        source = rows_of(data, mixed=True)
        write_table(target, source, ((run % 7, run / 4) for run in runs), overwrite=True)
        found = getattr(pd, f"read_{suffix}")(target).to_dict("list")
        assert found == frame.assign(cluster=frame.x % 7, distance=frame.x / 4).to_dict("list")


def test_a_failed_write_leaves_the_old_file(saved, tmp_path):
    target = saved("old", "l.csv")
    with pytest.raises(ValueError, match="fewer labels"):
        write_table(target, rows_of(np.zeros((9, 1))), pieces(), overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_bad_targets(saved, tmp_path):
    existing = saved("x\n1\n")
    (tmp_path / "link.csv").symlink_to(existing)
    (tmp_path / "folder.parquet").mkdir()
    check_target(existing, overwrite=True, inputs=[None, np.zeros(2), tmp_path / "table"])
    for path, options, error, message in [
        ("l.xls", {}, InputError, "end it in"),
        ("absent/l.csv", {}, MissingPathError, "create it first"),
        ("table.csv", {"overwrite": False}, ExistingPathError, "--overwrite"),
        ("link.csv", {"inputs": [existing]}, ExistingPathError, "is an input"),
        ("new.parquet", {"inputs": [tmp_path]}, ExistingPathError, "lies in one"),
        ("folder.parquet", {}, ExistingPathError, "is a folder"),
    ]:
        with pytest.raises(error, match=message):
            check_target(tmp_path / path, **{"overwrite": True, **options})
