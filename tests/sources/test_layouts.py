"""Long tables, columns as items, stated missing values, and rows that are folded into one cell."""

import re
import tracemalloc
from itertools import combinations

import dask.dataframe as dd
import h5py
import naive
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
import zarr
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist, pdist
from support.fields import BITS, DAYS, METERS, S, X, as_file, command, heard, long_table
from support.reading import rows_of

import dkmed
from dkmed import KMedoids, read
from dkmed.cli import main
from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.metrics.table import metric_class
from dkmed.sources.rows import long_series, transposed
from dkmed.sources.tables import table

SERIES = "--metric dtw --series id,t,value"
HOLDERS = {
    "pandas": lambda frame, _: frame,
    "polars": lambda frame, _: pl.from_pandas(frame),
    "dask": lambda frame, _: dd.from_pandas(frame.reset_index(drop=True), 3),
    "csv": as_file,
    "parquet": lambda frame, folder: as_file(frame, folder, "parquet"),
    "xlsx": lambda frame, folder: as_file(frame, folder, "xlsx"),
}
TIMES = {
    "numbers": [-1, 2, 10, 100.5],
    "dates": DAYS,
    "texts": ["28.12.2023", "31.12.2023", "01.01.2024", "13.01.2024"],
    "clock": ["08:00:00", "09:30:00", "10:00:00", "23:00:00"],
}


@pytest.mark.parametrize("order", ["together", "by time", "backwards"])
@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize("holder", HOLDERS)
def test_a_long_table_of_series(holder, times, order, tmp_path):
    frame = long_table(names=METERS, times=TIMES[times])
    places = {"together": range(24), "backwards": np.arange(24) ^ 3}
    frame = frame.iloc[places.get(order, np.arange(24).reshape(6, 4).T.ravel())]
    data = read(HOLDERS[holder](frame, tmp_path), series=["id", "t", "value"])
    model, said = heard(data, "dtw", fixed=["m3"])
    plain = KMedoids(2, metric="dtw").fit(S, fixed=[3])
    assert (model.inertia_, said) == (plain.inertia_, "")
    np.testing.assert_array_equal(model.cluster_centers_, plain.cluster_centers_)


@given(st.integers(0, 10_000), st.booleans())
def test_series_of_any_lengths_and_channels_in_small_pieces(seed, is_shuffled):
    rng = np.random.default_rng(seed)
    lines = [
        (i, t, *rng.random(2)) for i in range(7) for t in rng.permutation(rng.integers(1, 200))
    ]
    lines = [lines[i] for i in rng.permutation(len(lines))] if is_shuffled else lines
    expected = {}
    for name, *step in lines:
        expected.setdefault(name, []).append(step)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table, "CELLS_A_PIECE", 1)
        frame = pd.DataFrame(lines, columns=[*"itab"])
        found = rows_of(frame, kind=RowKind.SERIES, series=[*"itab"]).take()
    assert np.diff(found.starts).tolist() == [len(steps) for steps in expected.values()]
    assert found.entries.tolist() == [s[1:] for steps in expected.values() for s in sorted(steps)]


def test_channels_are_kept_saved_reported_and_predicted(tmp_path):
    frame = long_table(names=METERS).assign(
        other=lambda f: -f.value, w=lambda f: 1 + (f.id == "m0")
    )
    path, flags = as_file(frame, tmp_path), "--series id,t,value,other"
    outputs = f"--out {tmp_path}/r.zarr --report {tmp_path}/r.html --labels {tmp_path}/l.csv"
    printed, said = command(path, f"--metric dtw {flags} --weights w {outputs}")
    cube, weights = np.stack([S, -S], 2), [2, 1, 1, 1, 1, 1]
    plain = heard(cube, "dtw", params={"channel_axis": 2}, weights=weights)[0]
    assert printed["cost"] == plain.inertia_
    assert said.startswith("Read 6 series of 4 steps in 2 channels.\n")
    assert "<dd>6 series of 4 steps in 2 channels</dd>" in (tmp_path / "r.html").read_text("utf-8")
    np.testing.assert_array_equal(
        dkmed.load(tmp_path / "r.zarr").cluster_centers_, plain.cluster_centers_
    )
    CliRunner().invoke(main, f"predict {tmp_path}/r.zarr {path} {flags} --out {tmp_path}/p.csv")
    for name in ("l.csv", "p.csv"):
        labels = pd.read_csv(tmp_path / name)
        assert (labels.id.tolist(), labels.cluster.tolist()) == (METERS, plain.labels_.tolist())
    assert "2 channels, and --metric msm takes one" in command(path, f"--metric msm {flags}")[1]


def test_series_of_one_length_serve_any_metric_on_numbers():
    data = read(long_table(), series="id,t,value")
    assert KMedoids(2).fit(data).inertia_ == KMedoids(2).fit(S * 1.0).inertia_
    with pytest.raises(InputError, match="3 to 4 steps"):
        KMedoids(2).fit(read(long_table()[1:], series="id,t,value"))


@pytest.mark.parametrize(
    ("line", "text", "words"),
    [
        (7, "1,0,3", "line 7 of .*series '1' has a second line for one 't'"),
        (7, "1,1,", "line 7 of .*series '1' has a missing or infinite value.*--omit-missing"),
        (7, "1,,3", "line 7 of .*column 't' is empty"),
        (7, ",1,3", "line 7 of .*column 'id' is empty"),
        (7, "1,1,high", "line 7 of .*'high' in column 'value'"),
        (2, ",s,kW\n0,0,0", "line 2 of .*row of units"),
        (2, ",,-\n0,0,0", "line 2 of .*row of units"),
        (1, "Details,,Values\nid,t,value", "Read 6 series of 4 steps"),
        (26, "a,0,1\nA,1,1", "both 'a' and 'A'"),
        (26, "Total,,111", "line 26 of .*'Total' is a row of totals"),
        (26, "Total,36,111", "Warning: on line 26 of .*'Total' looks like a row of totals"),
    ],
)
def test_faults_in_a_long_table_are_given_with_their_line(line, text, words, tmp_path):
    lines = long_table().to_csv(index=False).splitlines()
    lines[line - 1 : line] = [text]
    (tmp_path / "x.csv").write_text("\n".join(lines))
    assert re.search(words, command(tmp_path / "x.csv", SERIES)[1])


def test_only_scattered_series_are_held(tmp_path, monkeypatch):
    count = 1_200_000
    frame = pd.DataFrame({"id": np.arange(count) // 100, "t": np.arange(count) % 100, "value": 0.5})
    monkeypatch.setattr(long_series, "MOST_SCATTERED", 1000)
    path = as_file(frame, tmp_path, "parquet", row_group_size=20_000)
    tracemalloc.start()
    try:
        assert rows_of(path, kind=RowKind.SERIES, series="id,t,value").n_rows == count // 100
        assert tracemalloc.get_traced_memory()[1] < 8 * count
    finally:
        tracemalloc.stop()
    with pytest.raises(InputError, match=r"over 1,000 lines.*sort it by column 'id'"):
        rows_of(frame.sort_values("t"), kind=RowKind.SERIES, series="id,t,value")


@pytest.mark.parametrize("beside", [{"date": DAYS}, {"step": range(4)}, {"what": [*"abcd"]}, {}])
@pytest.mark.parametrize("holder", HOLDERS)
def test_series_in_columns(holder, beside, tmp_path):
    frame = pd.DataFrame(beside | dict(zip(METERS, S, strict=True)))
    data = read(HOLDERS[holder](frame, tmp_path), transpose=True)
    model, said = heard(data, "dtw", weights=dict.fromkeys(METERS[::-1], 1))
    assert (model.inertia_, said) == (4, "")
    assert np.asarray(model.predict(data)).tolist() == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("form", ["array", "sparse", "npy", "zarr", "picked"])
def test_an_array_whose_columns_are_the_items(form, tmp_path, monkeypatch):
    monkeypatch.setattr(transposed, "_BAND_BYTES", 200)
    rows = np.random.default_rng(0).random((23, 5))
    np.save(tmp_path / "npy.npy", rows.T)
    zarr.create_array(tmp_path / "zarr", data=rows.T, chunks=(2, 7))
    held = {"array": rows.T, "sparse": csr_array(rows.T), "npy": tmp_path / "npy.npy"}
    data = np.vstack([rows, rows[:1]]).T if form == "picked" else held.get(form, tmp_path / form)
    found = rows_of(data, transpose=True, exclude=[23] * (form == "picked")).take()
    np.testing.assert_array_equal(found.toarray() if form == "sparse" else found, rows)


def test_costs_with_a_line_for_each_site(tmp_path):
    costs = pd.DataFrame(abs(X[:, None] - [1, 6, 11]), [*"abcdef"], ["west", "mid", "east"])
    printed, said = command(as_file(costs.T, tmp_path, index=True), "--metric costs --transpose")
    assert (printed["cost"], printed["medoids"]) == (4, {"name": ["west", "east"]})
    assert said.startswith("Read 6 clients and 3 sites.")


def test_layouts_exclude_each_other():
    with pytest.raises(InputError, match="different layouts"):
        read(long_table(), series="id,t,value", transpose=True)
    with pytest.raises(InputError, match="is an array"):
        KMedoids(2, metric="dtw").fit(read(S, series="0,1,2"))


@pytest.mark.parametrize("holder", ["pandas", "dask", "csv", "parquet", "xlsx"])
def test_stated_missing_texts_replace_the_usual_ones(holder, tmp_path):
    frame = pd.DataFrame({"region": ["NA", "EU", "AS", "?", "NA"], "x": [1, 2, -999, 4, 5.5]})
    source = rows_of(HOLDERS[holder](frame, tmp_path), mixed=True, missing=["?", -999])
    assert source.schema.categories[0] == ("AS", "EU", "NA")
    np.testing.assert_equal(source.take().T, [[2, 1, 0, np.nan, 2], [1, 2, np.nan, 4, 5.5]])


def test_missing_as_a_flag(tmp_path):
    (path := tmp_path / "x.csv").write_text(
        "x,y\n1,gone\n2,gone\n3,gone\n4,NA\n5,5\n6,\n7,1\n8,2\n"
    )
    assert re.search(
        "line 5 .*'NA' .*add it to --missing", command(path, "--missing gone --omit-missing")[1]
    )
    assert sum(command(path, "--missing gone --missing NA --omit-missing")[0]["cluster_sizes"]) == 3
    assert "`missing` is ignored" in heard(read(S, missing=[0]))[1]


def pairs_of(names):
    lines = [(names[i], names[j], X[j] - X[i]) for i, j in combinations(range(6), 2)]
    return pd.DataFrame(lines, columns=[*"abd"])


@pytest.mark.parametrize("names", [range(6), "uvwxyz"])
@pytest.mark.parametrize("holder", HOLDERS)
def test_a_list_of_distances(holder, names, tmp_path):
    data = read(HOLDERS[holder](pairs_of(names), tmp_path), pairs="a,b,d")
    model, said = heard(data, "precomputed")
    assert (model.inertia_, model.medoid_indices_.tolist(), said) == (4, [1, 4], "")
    assert np.asarray(model.predict(data)).tolist() == [0, 0, 0, 1, 1, 1]
    assert "metric='precomputed'" in heard(data, "costs")[1]


def test_directions_absent_pairs_and_new_items():
    lines = [("a", "b", 1), ("b", "a", 5), ("c", "a", 2), ("d", "d", 0)]
    frame = pd.DataFrame(lines, columns=[*"abd"])
    found = rows_of(frame, kind=RowKind.DISTANCES, pairs="a,b,d").take()
    no = np.inf
    assert found.tolist() == [[0, 1, 2, no], [5, 0, no, no], [2, no, 0, no], [no, no, no, 0]]
    model = heard(read(pairs_of("uvwxyz"), pairs="a,b,d"), "precomputed")[0]
    new = pd.DataFrame([("p", "v", 9), ("y", "p", 1), ("q", "v", 2)], columns=[*"abd"])
    assert model.transform(read(new, pairs="a,b,d")).tolist() == [[9, 1], [2, no]]


@pytest.mark.parametrize("names", [range(6), "uvwxyz"])
def test_a_list_of_distances_with_no_pairs(names, tmp_path):
    said = command(as_file(pairs_of(names)[::-1], tmp_path), "--metric precomputed")[1]
    assert "--pairs a,b,d" in said


def test_a_client_with_no_line_can_be_given_one():
    frame = pd.DataFrame([(c, s, 1) for c in "ABD" for s in "st"], columns=[*"csd"])
    weights = dict.fromkeys("ABCD", 1)
    with pytest.raises(InputError, match=r"'C'.*give it a line with an empty cost"):
        heard(read(frame, pairs="c,s,d"), "costs", 1, weights=weights)
    frame.loc[9] = "C", "s", np.nan
    assert heard(read(frame, pairs="c,s,d"), "costs", 1, weights=weights)[0].labels_[3] == -1


@given(st.integers(0, 1000), st.integers(3, 12))
def test_a_flat_list_in_either_order(seed, n):
    points = np.random.default_rng(seed).random((n, 2))
    square = cdist(points, points)
    for order, flat in ("upper", pdist(points)), ("lower", square[np.tril_indices(n, -1)]):
        model = heard(flat, "precomputed", 1, {"triangle": order})[0]
        np.testing.assert_allclose(model.inertia_, naive.optimum(square, np.ones(n), 1))


EMBEDDINGS = np.random.default_rng(1).integers(-128, 128, (30, 8), dtype=np.int8)
CELLS = {
    "arrays": list(EMBEDDINGS * 1.0),
    "lists": (EMBEDDINGS * 1.0).tolist(),
    "int8": list(EMBEDDINGS),
    "json": [str(row.tolist()) for row in EMBEDDINGS * 1.0],
    "numpy": [np.array2string(row * 1.0, max_line_width=20) for row in EMBEDDINGS],
}


@pytest.mark.parametrize("cells", CELLS)
@pytest.mark.parametrize("form", ["series", "frame", "polars", "file", "named"])
def test_embeddings_in_other_forms(form, cells, tmp_path):
    data = frame = pd.DataFrame({"e": CELLS[cells]})
    suffix = "csv" if cells in ("json", "numpy") else "parquet"
    if form in ("series", "polars"):
        data = frame.e if form == "series" else pl.from_pandas(frame)["e"]
    elif form == "file":
        data = as_file(frame, tmp_path, suffix)
    elif form == "named":
        data = read(as_file(frame.assign(n=range(30)), tmp_path, suffix), columns="e")
    (model, said), plain = heard(data, "cosine", 3), heard(EMBEDDINGS * 1.0, "cosine", 3)[0]
    assert (model.inertia_, said) == (pytest.approx(plain.inertia_), "")
    np.testing.assert_array_equal(model.predict(data), plain.labels_)


@pytest.mark.parametrize(
    ("cell", "words"),
    [("[1, 2]", "length, 3"), ("[1 ... 3]", "not a whole list"), ("[1, x, 3]", "not a whole list")],
)
def test_a_bad_list_in_a_cell(cell, words, tmp_path):
    frame = pd.DataFrame({"e": ["[1, 2, 3]"] * 70 + [cell]})
    assert re.search(f"line 72 .*{words}", command(as_file(frame, tmp_path), "")[1])


def test_series_in_the_cells_of_a_text_file(tmp_path):
    frame = pd.DataFrame(
        {"name": METERS, "steps": [str([*row, 0][: 4 + (row[0] == 0)]) for row in S.tolist()]}
    )
    printed, said = command(as_file(frame, tmp_path), "--metric dtw")
    assert (printed["cost"], said.splitlines()[0]) == (4, "Read 6 series of 4 to 5 steps.")


@pytest.mark.parametrize("form", ["list", "series", "frame", "csv", "beside an id", "lines"])
def test_bits_as_text(form, tmp_path):
    frame = pd.DataFrame({"fp": BITS})
    data = {"list": BITS, "series": frame.fp, "frame": frame}.get(form)
    if form == "beside an id":
        data = read(as_file(frame.assign(id=range(6)), tmp_path), exclude="id")
    elif data is None:
        data = as_file(frame, tmp_path, header=form == "csv")
    model, said = heard(data, "tanimoto")
    assert (model.medoid_indices_.tolist(), model.inertia_) == ([2, 5], pytest.approx(4 / 3))
    assert (np.asarray(model.predict(data)).tolist(), said) == ([0, 0, 0, 1, 1, 1], "")


@pytest.mark.parametrize("end", ["\n\n\n", "\r\n\r\n", "\n  \n\n", ""])
def test_blank_lines_at_the_end_are_no_texts(end, tmp_path):
    (tmp_path / "x.txt").write_bytes(f"ab\n\nabc {end}".encode())
    said = command(tmp_path / "x.txt", "--metric levenshtein")[1]
    assert said.startswith("Read 3 texts of 0 to 4 letters.")


@pytest.mark.parametrize(
    ("top", "row", "flags"),
    [
        ("Staff list\nsurname", "{}", "--columns surname"),
        ("Staff, 2024\n\nid,surname", "1,{}", "--columns surname"),
        ("Staff list,\nage,surname", "1,{}", ""),
        ("# exported\nsurname;town", "{};Hull", "--columns surname"),
    ],
)
def test_a_title_above_a_column_of_text(top, row, flags, tmp_path):
    names = ["Smith", "Smyth", "Smithe", "Jones", "Jonas", "Janes"]
    (tmp_path / "x.csv").write_text("\n".join([top, *map(row.format, names)]))
    printed, _ = command(tmp_path / "x.csv", f"--metric levenshtein {flags}")
    assert (printed["n_rows"], printed["cost"]) == (6, 4)


@pytest.mark.parametrize("hold", [list, np.array, lambda rows: pd.DataFrame({"t": rows})])
def test_the_advice_for_lists_of_tokens_works(hold):
    rows = [["EM", "EM", "UN"], ["EM", "UN", "UN"], ["EM", "SC", "UN"]]
    with pytest.raises(InputError) as refused:
        KMedoids(1, metric="levenshtein").fit(hold(rows))
    exec(re.search("`(letters.*)`", str(refused.value))[1], names := {"rows": rows})
    assert KMedoids(1, metric="levenshtein").fit(names["texts"]).inertia_ == 2


@pytest.mark.parametrize("holder", ["pandas", "csv"])
def test_a_map_among_other_columns(holder, tmp_path):
    frame = pd.DataFrame({"name": METERS, "flat": 1, "lon": X, "lat": 50 - X, "alt": X * 99})
    data = HOLDERS[holder](frame, tmp_path)
    (model, said), plain = heard(data, "geo"), heard(frame[["lat", "lon"]], "geo")[0]
    assert model.inertia_ == plain.inertia_
    assert "'lat' as the latitude and 'lon' as the longitude. Left out: name, flat, alt" in said
    np.testing.assert_array_equal(model.predict(data), plain.labels_)


@pytest.mark.parametrize("group", ["matrix", "GRCh38"])
def test_the_counts_of_10x_genomics(group, tmp_path):
    cells = csr_array(S.astype(np.int32))
    with h5py.File(tmp_path / "x.h5", "w") as file:
        for name in ("data", "indices", "indptr"):
            file[f"{group}/{name}"] = getattr(cells, name)
        file[f"{group}/shape"], file[f"{group}/barcodes"] = (4, 6), np.array(METERS, "S")
        file[f"{group}/features/id"] = np.array([*"abcd"], "S")
    printed, said = command(tmp_path / "x.h5", "--fixed m0")
    assert said.startswith("Read 6 cells of 4 columns.")
    assert printed["cost"] == KMedoids(2).fit(cells, fixed=[0]).inertia_


def test_short_codes_of_0_and_1_stay_codes_beside_other_columns(tmp_path):
    (tmp_path / "x.csv").write_text("a,b\n00,1000\n01,1001\n11,1000\n")
    assert command(tmp_path / "x.csv", "--metric hamming")[0]["columns"] == ["a", "b"]


def test_new_rows_and_sites_follow_the_layout_of_the_fit(tmp_path):
    frame = long_table().assign(b=lambda table: 9 - table.value)
    heard(read(frame, series="id,t,value,b"), "dtw")[0].save(tmp_path / "r.zarr")
    for data in (frame, read(frame, series="id,t,b,value"), frame.set_index(["id", "t"])):
        assert dkmed.load(tmp_path / "r.zarr").predict(data).tolist() == [0, 0, 0, 1, 1, 1]
    assert heard(read(frame, series="id,t,value"), "dtw", sites=frame)[0].inertia_ == 4
    model = heard(read(columns := pd.DataFrame(S.T * 1.0), transpose=True), "dtw")[0]
    with pytest.warns(UserWarning, match="The fit took each column as an item"):
        model.predict(columns)


@pytest.mark.parametrize(
    ("before", "after", "count", "words"),
    [
        ({"year": 2024, "month": [1, 1, 2, 2], "day": [30, 31, 1, 2]}, {}, 6, None),
        ({}, {"id": range(4)}, 6, None),
        ({"Key": [3, 1, 4, 1]}, {"Day": [5, 9, 2, 6]}, 8, None),
        ({"date": DAYS[[2, 0, 3, 1]]}, {}, 6, "not in the order of 'date'"),
        ({}, {"Total": S.sum(axis=0)}, 7, "looks like totals"),
        ({}, {"short": [1, 2, None, None]}, 7, None),
        ({}, {"gap": [1, None, 2, None]}, None, "line 3 of .*column 'gap' has a missing value"),
    ],
)
def test_what_stands_beside_series_in_columns(before, after, count, words, tmp_path):
    frame = pd.DataFrame(before | dict(zip(METERS, S, strict=True)) | after)
    printed, said = command(as_file(frame, tmp_path), "--metric dtw --transpose")
    assert (printed and printed["n_rows"]) == count
    assert re.search(words, said) if words else not re.search("Warning|looks|order", said)


def test_a_stray_word_does_not_lose_a_series():
    frame = pd.DataFrame(dict(zip(METERS, S, strict=True)) | {"m2": [0, 7, "err", 0]})
    with pytest.raises(InputError, match="'err'"):
        heard(read(frame, transpose=True), "dtw")


def test_cells_that_only_look_like_a_row_keep_their_meaning(tmp_path):
    with pytest.raises(InputError, match="holds text"):
        heard(pd.DataFrame({"x": X, "bin": pd.cut(X, 3).astype(str)}))
    frame = pd.DataFrame({"a": [0, 1, 1], "b": [1, 1, 0], "list": [[1], [0], [1]], "note": "[1]"})
    assert command(as_file(frame, tmp_path, "parquet"), "--metric jaccard")[0]["columns"] == [*"ab"]


@pytest.mark.parametrize("metric", ["costs", "dtw"])
def test_the_names_of_an_arrays_rows_do_not_outlive_its_turning(metric):
    data = xr.DataArray(S.T * 1.0, {"step": [*"abcd"]}, ["step", "item"])
    assert rows_of(data, kind=metric_class(metric).row_kind, transpose=True).row_names() == []
