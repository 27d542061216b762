import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from support.reading import rows_of

from dkmed.errors import InputError
from dkmed.sources.tables.csv import text

CLEAN = "town,height,slope\nZürich,1408,2.5\nBern,540,-0.25\nGenève,2375,10\nChur,593,7.125\n"
VALUES = [[1408, 2.5], [540, -0.25], [2375, 10], [593, 7.125]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("table.csv", content)
    return file.getvalue()


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1408", "1.408"),
    "thousands spaces": EUROPEAN.replace("1408", "1\u00a0408"),
    "thousands commas": CLEAN.replace("1408", '"1,408"'),
    "minus sign": CLEAN.replace("-", "−"),
    "title": 'Towns, 5" map\n\n' + CLEAN,
    "padded title": "Towns,,\n,,\n" + CLEAN,
    "comments": "# one\n# two\n# three\n# four\n# five\n# six\n" + CLEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "empty rows": CLEAN.replace("\nBern", "\n\n,,\n  \nBern") + ",,\n\n",
    "padded": CLEAN.replace(",", " , "),
    "padded quotes": CLEAN.replace(",540", ', "540"'),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "trailing commas in rows only": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(CLEAN),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_saved_forms_give_the_clean_result(content, saved, read):
    source = rows_of(saved(content, "TOWNS.CSV"))
    assert source.schema.names == ("height", "slope")
    assert_array_equal(read(source), VALUES)
    records = source.records([2, 0])
    assert (records["town"], records["height"]) == (["Genève", "Zürich"], [2375, 1408])


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1,2\n3,4\n5,6\n", {}, [[1, 2], [3, 4], [5, 6]]),
        ("0\n1\n2\n", {}, [[0], [1], [2]]),
        ("1,5;2,5\n3,5;4\n", {}, [[1.5, 2.5], [3.5, 4]]),
        ("# x y\n1.5e0 2.0\n3.0 4.0\n", {}, [[1.5, 2], [3, 4]]),
        ("x y\n1 2\n3 4\n", {}, [[1, 2], [3, 4]]),
        ('n,x\n5" pipe,1\n"a\nb",2\n"Big" one,3\n', {}, [[1], [2], [3]]),
        ("a,1,2\nb,3,4\n", {}, [[1, 2], [3, 4]]),
        (",0,1\n0,0.5,2\n1,3,4\n", {}, [[0.5, 2], [3, 4]]),
        ("x,y\n7,8\n", {}, [[7, 8]]),
        ("x,y\nNA, n/a \n1,2\n#N/A,\n", {}, [[np.nan] * 2, [1, 2], [np.nan] * 2]),
        ("n,x,y\na,,\nb,1,2\nc,3,4\n", {}, [[np.nan] * 2, [1, 2], [3, 4]]),
        ("x,ok\n1,TRUE\n2,false\n", {}, [[1, 1], [2, 0]]),
        ("x,y\n1.234,2\n5.678,3\n", {}, [[1.234, 2], [5.678, 3]]),
        ('x\n"1,234"\n5\n', {"thousands": ","}, [[1234], [5]]),
        ('x\n"1,234"\n5\n', {"decimal": ","}, [[1.234], [5]]),
        ("x\n1,5\n2,5\n", {"delimiter": ";"}, [[1.5], [2.5]]),
        ("n,2019,2020\na,1,2\n", {"header": True}, [[1, 2]]),
        ("x,y\nm,kg\n1,2\n", {"skip_rows": 2, "header": False}, [[1, 2]]),
        ("город,x\nОмск,1\n".encode("cp1251"), {"encoding": "cp1251"}, [[1]]),
        ("Lat,Lon Deg,z\n1,2,w\n", {"columns": ("lon_deg", "lat")}, [[2, 1]]),
    ],
)
def test_small_files(content, options, expected, saved, read):
    assert_array_equal(read(rows_of(saved(content), **options)), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('x,y\n"1,234",2\n5,3\n', "line 2 .*'1,234'.*decimal=','.* or .*thousands=','"),
        ("x;y\n1;2\n1.234;3\n", "line 3 .*decimal='.'.* or .*thousands='.'"),
        ("x;y\n1,5;2\n2,5;3\n3.5;4\n", "line 4 .*not written like the other numbers"),
        ('n,x\n"a\nb",1\n\nc,oops\nd,3\n', "line 5 .*'oops' in column 'x'"),
        ("x,y\n1,2\n3,oops\n", "line 3 .*'oops'"),
        ("x,y\n(1),2\n(3),4\n", r"line 2 .*'\(1\)'"),
        ("x,y\nm,kg\n1,2\n3,4\n", "line 2 .*row of units"),
        ("x,y\n1,2\n3\n5,6\n", "Line 3 .* 1 cells where the table has 2"),
        ("x,y\n1,2,3\n4,5\n6,7\n", "Line 2 .* 3 cells"),
        ("x,y,z\n1,2\n4,5,6\n6,7,8\n", "Line 2 .* 2 cells"),
        ("1,2,3\n4,5\n6,7\n", "Line 1 .*skip_rows=1"),
        ("x\n1,5\n2,5\n", "delimiter=';'"),
        ("x,y\na,1,2\na,3,4\n", "Line 1 "),
        ("1,oops,3\n4,5,6\n7,8,9\n", "header=True.* or .*header=False"),
        ("n,2019,2020\na,1,2\nb,3,4\n", "header=True.* or .*header=False"),
        ("0,1,2\n0.5,1.5,2.5\n", "header=True.* or .*header=False"),
        ('x,n\n1,a\n2,"b\n3,c\n4,d\n', "line 3 .*quote"),
        ('x,n\n1,a\n2,"b\n3,"c\n4,d\n', "line 3 .*quote"),
        ("n,x\na,1\nb,2\nTotal,3\n", "line 4 .*totals"),
        ("x,x\n1,2\n", "2 columns .* named 'x'"),
        ("n,m\na,b\nc,d\n", "gower"),
        ("x,y\n", "no values"),
        ("", "no rows"),
        ("x,город\n1,Омск\n".encode("cp1251"), "Line 1 .*`encoding`"),
        ("x,n\n1,é\n".encode() + "2,é\n".encode("cp1252"), "Line 3 .*`encoding`"),
        (bytes(range(32)) * 9, "not text"),
        pytest.param("1," * 20_001 + "\n", "limit for a table is 20,000", id="wide"),
        pytest.param("1" * (17 << 20), "longer than the limit of 16 MB", id="long"),
    ],
)
def test_refusals_name_the_cause(content, message, saved, tmp_path):
    with pytest.raises(InputError, match=message):
        rows_of(saved(content), scratch=str(tmp_path))
    assert not list(tmp_path.glob("dkmed-*"))


def test_the_user_hears_what_was_chosen(saved):
    notes = []
    rows_of(saved("Towns\n" + CLEAN + ",,\n"), notify=notes.append)
    assert "title above line 2" in notes[0]
    assert notes[1] == "Using 2 columns: height, slope. Left out: town (text)."
    assert "Skipped 1 empty row" in notes[2]


def test_what_turns_up_late_in_a_long_file(saved, monkeypatch, read):
    monkeypatch.setattr(text, "BLOCK_BYTES", 500)
    lines = ["n,x,late"] + [f"a,{i}," for i in range(400)] + ["é,0.5,7"]
    source = rows_of(saved("\r\n".join(lines).encode("cp1252")))
    assert_array_equal(read(source)[-2:], [[399, np.nan], [0.5, 7]])
    assert source.records([400, 3]) == {"n": ["é", "a"], "x": [0.5, 3], "late": [7, None]}
    for cell, problem in (("oops", "not a plain number"), ('"1,234"', "thousands=")):
        with pytest.raises(InputError, match=f"line 403 .*{problem}"):
            rows_of(saved("\r\n".join([*lines, f"b,{cell},1"])))


@given(
    cells=st.lists(st.text('ab,"\n\r ;', max_size=6), min_size=1, max_size=12),
    block=st.integers(20, 60),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_quoted_cells_survive_any_cut(cells, block, ending, tmp_path_factory):
    path = tmp_path_factory.mktemp("cuts") / "table.csv"
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator=ending, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([("x", "n"), *enumerate(cells)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_BYTES", block)
        source = rows_of(path, columns=("x",), header=True)
        found = [cell for part in source.table.cells() for cell in part[1].to_pylist()]
    assert found == cells


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%Y-%m-%dT%H:%M:%SZ"]
)
def test_dates_count_as_days(form, saved, read):
    dates = pd.to_datetime(["1970-01-02", "1970-01-31"]).strftime(form)
    source = rows_of(saved("day,x\n" + "".join(f"{d},1\n" for d in dates)), mixed=True)
    assert_array_equal(read(source)[:, 0], [1, 30])


def test_dates_that_read_both_ways_are_refused(saved):
    with pytest.raises(InputError, match=r"line 3 .*day or the month first"):
        rows_of(saved("day,x\n01/01/2020,1\n01/02/2020,2\n"), mixed=True)


@pytest.mark.parametrize("name", ["airports.csv", "penguins-raw.csv"])
def test_real_files_read_as_pandas_reads_them(name, data_dir, read):
    path = data_dir / "csv" / name
    frame = pd.read_csv(path, float_precision="round_trip")
    assert_array_equal(read(rows_of(path)), frame.select_dtypes("number"))
    if "Date Egg" in frame:
        frame["Date Egg"] = pd.to_datetime(frame["Date Egg"])
    from_file, from_frame = rows_of(path, mixed=True), rows_of(frame, mixed=True)
    assert from_file.schema == from_frame.schema
    assert_array_equal(read(from_file), read(from_frame))
