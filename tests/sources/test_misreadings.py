"""Containers that were once read as other data, each with its neighbours."""

import datetime
import json
import warnings

import anndata
import dask.dataframe as dd
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
import xlsxwriter
import zarr
from click.testing import CliRunner
from numpy.testing import assert_array_equal
from scipy import sparse
from support.reading import rows_of

import dkmed
from dkmed import KMedoids
from dkmed.cli import main
from dkmed.errors import InputError, StorageError

X = np.array([[0.0], [1], [2], [10], [11], [12]])
NAMES = [f"cell {letter}" for letter in "fcaebd"]
HEAVY_FIRST = pd.Series([100, 1, 1, 1, 1, 1], NAMES)[::-1]

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def medoids(data, metric="euclidean", **arguments):
    return KMedoids(2, metric=metric).fit(data, **arguments).medoid_indices_.tolist()


def run(command):
    result = CliRunner().invoke(main, command.split())
    assert result.exit_code == 0, result.output
    return result.output


def cells(store=None):
    held = anndata.AnnData(sparse.csr_matrix(X), obs=pd.DataFrame(index=NAMES))
    held.obsm["pca"], held.layers["twice"] = X, 2 * X
    with warnings.catch_warnings(action="ignore"):
        if store:
            (held.write_h5ad if store.endswith("h5ad") else held.write_zarr)(store)
    return store or held


NAMED = {
    "anndata": cells,
    "its obsm": lambda: dkmed.read(cells(), array="obsm/pca"),
    "backed": lambda: anndata.read_h5ad(cells("c.h5ad"), backed="r"),
    "h5ad": lambda: cells("c.h5ad"),
    "into h5ad": lambda: cells("c.h5ad") + "/layers/twice",
    "h5py": lambda: h5py.File(cells("c.h5ad"))["obsm/pca"],
    "zarr": lambda: cells("c.zarr"),
    "into zarr": lambda: cells("c.zarr") + "/obsm/pca",
    "zarr array": lambda: zarr.open_group(cells("c.zarr"), mode="r")["obsm/pca"],
    "xarray": lambda: xr.DataArray(X, {"cell": NAMES}, ("cell", "gene")),
    "dask frame": lambda: dd.from_pandas(pd.DataFrame({"x": X[:, 0]}, NAMES), 2, sort=False),
}


@pytest.mark.parametrize("make", NAMED.values(), ids=NAMED)
def test_rows_keep_their_names(make):
    data = make()
    assert medoids(data, sample_weight=HEAVY_FIRST) == [0, 4]
    model = KMedoids(2).fit(data, fixed=["cell d"])
    assert model.medoid_indices_.tolist() == [1, 5]
    assert model.summary().filter(regex="^(name|cell)_medoid").squeeze().tolist() == NAMES[1::4]


def test_a_series_of_texts_keeps_its_names():
    words = pd.Series(["a", "ab", "abc", "xxxxx", "xxxxy", "xxxyy"], NAMES)
    assert medoids(words, "levenshtein", sample_weight=HEAVY_FIRST) == [0, 4]


@pytest.mark.parametrize("store", ["c.h5ad", "c.zarr"])
def test_the_names_of_cells_reach_a_label_file(store):
    assert "cell c" in run(f"fit {cells(store)} -k 2 --labels out.csv")
    labels = pd.read_csv("out.csv")
    assert labels.columns.tolist() == ["row", "name", "cluster", "distance"]
    assert labels.name.tolist() == NAMES


def test_cells_that_are_only_counted_add_no_column():
    anndata.AnnData(X).write_h5ad("c.h5ad")
    run("fit c.h5ad -k 2 --labels out.csv")
    assert pd.read_csv("out.csv").columns.tolist() == ["row", "cluster", "distance"]


def test_an_array_that_an_anndata_lacks_is_refused():
    with pytest.raises(InputError, match=r"no array 'obsm/umap'.* obsm/pca \(6, 1\)"):
        medoids(dkmed.read(cells(), array="obsm/umap"))


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("array", {"array": "x"}), ("frame", {"delimiter": ";"}), ("x.npy", {"header": True}),
        ("x.csv", {"sheet": "s"}), ("x.csv", {"array": "x"}), ("x.parquet", {"decimal": ","}),
        ("x.zarr", {"array": "x"}), ("x.xlsx", {"encoding": "utf-8"}),
        ("x.jsonl", {"header": False}),
    ],
)  # fmt: skip
def test_an_option_that_means_nothing_gets_a_warning(name, option):
    frame = pd.DataFrame({"x": X[:, 0]})
    write = {
        "x.npy": lambda: np.save(name, X),
        "x.zarr": lambda: zarr.save_array(name, X),
        "x.csv": lambda: frame.to_csv(name, index=False),
        "x.xlsx": lambda: frame.to_excel(name, index=False),
        "x.parquet": lambda: frame.to_parquet(name),
        "x.jsonl": lambda: frame.to_json(name, orient="records", lines=True),
    }
    write.get(name, list)()
    data = {"array": X, "frame": frame}.get(name, name)
    with pytest.warns(UserWarning, match=f"`{next(iter(option))}` is ignored"):
        assert medoids(dkmed.read(data, **option)) == [1, 4]
    assert medoids(dkmed.read(data, scratch=".")) == [1, 4]


@pytest.mark.parametrize(
    ("metric", "rows"), [("levenshtein", ["a", "b"]), ("dtw", [[1], [2, 3, 4]])]
)
def test_a_list_has_no_columns_to_pick(metric, rows):
    with pytest.warns(UserWarning, match="`columns` is ignored"):
        medoids(dkmed.read(rows, columns="a"), metric)


def test_the_sites_do_not_warn_of_the_rows_options():
    pd.DataFrame(X).to_csv("x.csv", sep=";", index=False, header=False)
    assert medoids(dkmed.read("x.csv", delimiter=";"), sites=X) == [1, 4]


@pytest.mark.parametrize("path", ["w.h5/w", "w.nc/deep/w", "w.npz/w", "w.zarr/w"])
def test_weights_at_a_path_into_a_file(path):
    weights = HEAVY_FIRST[::-1].to_numpy()
    for name in ("w.h5", "w.nc"):
        with h5py.File(name, "w") as file:
            file["w"] = file["deep/w"] = weights
    np.savez("w.npz", w=weights, other=weights[::-1])
    zarr.save_group("w.zarr", w=weights, other=weights[::-1])
    assert medoids(dkmed.read(X, weights=path)) == [0, 4]


def test_a_column_may_end_as_a_file_does():
    frame = pd.DataFrame({"x": X[:, 0], "pop.nc": HEAVY_FIRST[::-1].to_numpy()})
    assert medoids(dkmed.read(frame, weights="pop.nc")) == [0, 4]


@pytest.mark.parametrize("consolidated", [False, True])
def test_one_bad_neighbour_in_a_zarr_group(consolidated, tmp_path):
    group = zarr.open_group("g.zarr")
    group.create_array("obsm/pca", data=X)
    group.create_array("uns/odd", data=np.arange(3, dtype="i2"))
    if consolidated:
        with warnings.catch_warnings(action="ignore"):
            zarr.consolidate_metadata("g.zarr")
    for file in tmp_path.rglob("zarr.json"):
        file.write_text(json.dumps(json.loads(file.read_text())).replace('"int16"', '"odd"'))
    assert medoids(dkmed.read("g.zarr", array="obsm/pca")) == [1, 4]
    with pytest.warns(UserWarning, match="uns/odd.* is passed over"):
        assert medoids("g.zarr") == [1, 4]
    with pytest.raises(StorageError, match="uns/odd"):
        medoids(dkmed.read("g.zarr", array="uns/odd"))


def test_a_list_of_masked_rows_keeps_its_masks():
    rows = list(np.ma.masked_equal(X, 12))
    assert KMedoids(2, nan_policy="omit").fit(rows).labels_[-1] == -1


def sheet(rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save("book.xlsx")
    return "book.xlsx"


def test_formulas_that_were_never_calculated_are_refused():
    values = [["x", "y"], *([i, 2 * i] for i in range(4))]
    with pytest.raises(InputError, match=r"Cell A6 of .*book.xlsx/Sheet .* never calculated"):
        medoids(sheet([*values, *([f"=A{i}+9", f"=B{i}"] for i in range(2, 10))]))
    beside = sheet([["x", "Twice x"], *([x, "=2*A2"] for x in X[:, 0])])
    for options in ({}, {"columns": "twice_x"}, {"columns": "x", "weights": "Twice x"}):
        with pytest.raises(InputError, match="Cell B2"):
            medoids(dkmed.read(beside, **options))
    for options in ({"columns": "x"}, {"exclude": "twice_x"}):
        assert medoids(dkmed.read(beside, **options)) == [1, 4]


@pytest.mark.parametrize("is_calculated", [False, True])
def test_the_zeros_that_xlsxwriter_stores_for_formulas_are_no_values(is_calculated):
    with xlsxwriter.Workbook("book.xlsx") as book:
        page = book.add_worksheet()
        page.write(0, 0, "x")
        for i, x in enumerate(X[:, 0], 1):
            page.write_formula(i, 0, f"={x}", value=x if is_calculated else 0)
    if is_calculated:
        assert medoids("book.xlsx") == [1, 4]
    else:
        with pytest.raises(InputError, match="Cell A2"):
            medoids("book.xlsx")


def test_each_merged_cell_has_the_value():
    frame = pd.DataFrame({"region": [*"nnnsss"], "town": [*"aabccd"], "x": X[:, 0]})
    frame.set_index(["region", "town", "x"]).assign(y=1).to_excel("book.xlsx")
    expected = rows_of(frame.assign(y=1), mixed=True)
    assert_array_equal(rows_of("book.xlsx", mixed=True).take(), expected.take())
    titled = [["Survey"], ["a", "b", "c"], [1, 2, 3], [4, 5], [6]]
    rows = rows_of(sheet(titled, ["A1:C1", "B4:C5"])).take()
    assert rows.tolist() == [[1, 2, 3], [4, 5, 5], [6, 5, 5]]


def test_times_in_a_sheet_count_as_in_a_frame():
    frame = pd.DataFrame({"x": X[:, 0]})
    frame["at"] = [datetime.time(hour, 30) for hour in (0, 3, 6, 9, 18, 23)]
    frame["took"] = [datetime.timedelta(hours=6 * hours) for hours in range(6)]
    path = sheet([list(frame), *frame.astype(object).to_numpy().tolist()])
    assert_array_equal(rows_of(path, mixed=True).take(), rows_of(frame, mixed=True).take())
    with pytest.warns(UserWarning, match=r"Left out: at \(dates\), took \(dates\)"):
        assert_array_equal(rows_of(path).take(), X)
    assert rows_of(path, columns="took").take().ravel().tolist() == [i / 4 for i in range(6)]
