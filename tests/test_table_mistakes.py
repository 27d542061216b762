"""Common slips with tables, through the command and in Python."""

import json
import pickle
import shlex
import warnings
from dataclasses import fields
from inspect import signature
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import dkmed
from dkmed import KMedoids
from dkmed.cli import main
from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.metrics.dense.sphere import Haversine
from dkmed.sources.options import ReadOptions
from dkmed.sources.rows.columns.places import place_columns

PLACES = pd.DataFrame(
    {"lon": [-9.1, -3.7, 2.2, 10.8, 18.1, 24.9], "lat": [38.7, 40.4, 41.4, 59.9, 59.3, 60.2]}
)
LAT_LON = PLACES[["lat", "lon"]]
SHOPS = "id,name,x,y\n900,a,0,5\n7,b,1,5\n500,c,2,5\n8,d,10,0\n901,e,11,0\n501,f,12,0\n"
GROUPS = [0, 0, 0, 1, 1, 1]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shops.csv").write_text(SHOPS)


def run(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    assert "dkmed.read" not in result.stderr
    return result


def as_json(line):
    return json.loads(run(f"{line} --json").stdout)


def refusal(line):
    return run(line, 2).stderr


def clusters(path, column="cluster"):
    return pd.read_csv(path)[column].tolist()


@pytest.mark.parametrize(
    "names",
    [
        "lon,lat", "LNG,LAT", "Long,Lat", "Longitude (°),Latitude (°)", "pickup_lon,pickup_lat",
        "decimalLongitude,decimalLatitude", "INTPTLONG,INTPTLAT", "longitud,latitud", "lon,other",
        "Längengrad,Breitengrad", "lon1,lat1",
    ],
)  # fmt: skip
def test_the_usual_spellings_of_a_place(names):
    assert place_columns(names.split(",")) == [1, 0]
    assert place_columns(names.split(",")[::-1]) == [0, 1]


@pytest.mark.parametrize("names", ["0,1", "a,b", "lon1,lon2", "population,elevation"])
def test_other_names_tell_nothing(names):
    assert place_columns(names.split(",")) is None


@pytest.mark.filterwarnings("ignore:Taking 'lat'")
def test_names_put_the_latitude_first():
    right = KMedoids(2, metric="geo").fit(LAT_LON.to_numpy())
    with pytest.warns(UserWarning, match="'lat' as the latitude"):
        model = KMedoids(2, metric="geo").fit(PLACES)
    assert model.inertia_ == right.inertia_
    assert model.feature_names_in_.tolist() == ["lat", "lon"]
    np.testing.assert_array_equal(model.cluster_centers_, right.cluster_centers_)
    respelled = PLACES.set_axis(["Longitude", "Latitude"], axis=1)
    for rows in (PLACES, LAT_LON, respelled):
        assert model.score(rows) == right.score(rows) == pytest.approx(-right.inertia_)
        sited = KMedoids(2, metric="geo").fit(PLACES, sites=rows)
        assert sited.inertia_ == pytest.approx(right.inertia_)
    PLACES.to_csv("places.csv", index=False)
    respelled.assign(people=3).to_csv("new.csv", index=False)
    found = as_json("fit places.csv -k 2 --metric geo --out r.zarr")
    assert (found["cost"], found["columns"]) == (right.inertia_, ["lat", "lon"])
    run("predict r.zarr new.csv --out l.csv")
    assert sum(clusters("l.csv", "distance")) == pytest.approx(right.inertia_)
    with pytest.warns(UserWarning, match="'x' as the latitude, since it comes first"):
        KMedoids(2, metric="geo").fit(PLACES.set_axis(["x", "y"], axis=1))


def test_a_result_that_took_the_longitude_first_predicts_as_it_did(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Haversine, "row_kind", RowKind.NUMBERS)
        old = KMedoids(2, metric="geo").fit(PLACES)
    old.save("old.zarr")
    PLACES.set_axis(["lng", "latitude"], axis=1).to_csv("new.csv", index=False)
    for model in (dkmed.load("old.zarr"), pickle.loads(pickle.dumps(old))):
        for rows in (PLACES, PLACES.to_numpy(), dkmed.read("new.csv", columns="lng,latitude")):
            assert model.score(rows) == pytest.approx(-old.inertia_)


def test_sites_in_a_frame_are_matched_by_name():
    rows = PLACES.set_axis(["a", "b"], axis=1)
    assert KMedoids(6).fit(rows, sites=rows[["b", "a"]]).inertia_ == 0
    with pytest.raises(InputError, match=r"in the sites: There is no column 'a'.*the rows have it"):
        KMedoids(2).fit(rows, sites=rows[["b"]])


def test_a_repeated_flag_adds_to_its_list():
    fit = "fit shops.csv -k 2 --columns x --columns y"
    assert as_json(fit)["columns"] == ["x", "y"]
    assert as_json("fit shops.csv -k 2 --exclude id --exclude y")["columns"] == ["x"]
    for flag in ("--fixed", "--candidates"):
        assert as_json(f"{fit} {flag} a {flag} f")["medoid_indices"] == [0, 5]
    assert "3" in refusal(f"{fit} --init 0 --init 1,2")
    assert as_json("sweep shops.csv -k 2:3 -k 5 --exclude id")["k"] == [2, 3, 5]
    assert "put them all in the file" in refusal(f"{fit} --fixed a --fixed more.csv")
    assert "more than once" in refusal(f"{fit} --sites a.csv --sites b.csv")


def test_columns_can_be_excluded_from_any_input():
    frame = pd.read_csv("shops.csv")
    right = KMedoids(2).fit(frame[["x", "y"]]).inertia_
    lists = pd.DataFrame({"e": list(frame[["id", "x", "y"]].to_numpy(float))})
    for rows in (
        dkmed.read("shops.csv", exclude="ID,name"),
        dkmed.read(frame, exclude=["id", "name"]),
        dkmed.read(frame, columns=["id", "x", "y"], exclude="id"),
        dkmed.read(frame[["id", "x", "y"]].to_numpy(), exclude=0),
        dkmed.read(lists, exclude="e[0]"),
    ):
        assert KMedoids(2).fit(rows).inertia_ == right
    assert as_json("fit shops.csv -k 2 --metric costs --exclude id")["n_sites"] == 2
    assert as_json("fit shops.csv -k 2 --metric dtw --exclude id")["cost"] == right
    frame[["x", "y"]].to_csv("sites.csv", index=False)
    run("fit shops.csv -k 2 --exclude id --sites sites.csv --out r.zarr")
    run("predict r.zarr shops.csv --exclude id --out l.csv")
    assert clusters("l.csv") == GROUPS
    assert "change --exclude" in refusal("predict r.zarr shops.csv --exclude x --out m.csv")
    assert "correct --exclude" in refusal("fit shops.csv -k 2 --exclude nope")
    assert "change --exclude" in refusal("fit shops.csv -k 2 --exclude id,name,x,y")


def test_read_has_a_keyword_for_each_reading_flag():
    keywords = {*signature(dkmed.read).parameters} - {"path"}
    assert keywords == {field.name for field in fields(ReadOptions) if field.repr}
    for command in ("fit", "sweep", "predict"):
        assert keywords - {"weights"} <= {flag.name for flag in main.commands[command].params}


@pytest.mark.parametrize(("k", "ks"), [("2:5", "2:5"), ("2-5", "2:5"), ("auto", "2:20")])
def test_many_values_of_k_point_to_sweep(k, ks):
    assert f"dkmed sweep DATA -k {ks}" in refusal(f"fit shops.csv -k {k}")
    with pytest.raises(InputError, match=r"dkmed\.sweep"):
        KMedoids(k).fit(PLACES)


def test_fitting_a_path_says_what_it_left_out():
    with pytest.warns(UserWarning, match=r"Left out: name \(text\)"):
        model = KMedoids(2).fit(dkmed.read("shops.csv", exclude="id"))
    with warnings.catch_warnings(action="error"):
        KMedoids(2).fit(dkmed.read("shops.csv", exclude="id,name"))
        assert np.asarray(model.predict("shops.csv")).tolist() == GROUPS


def test_a_mostly_empty_column_is_named():
    frame = pd.DataFrame(np.random.default_rng(0).random((50, 4)), columns=[*"abcd"])
    frame.loc[10:, "c"] = np.nan
    frame.to_csv("gaps.csv", index=False)
    count = "'c' is empty or NaN in 40 of 50 rows"
    error = refusal("fit gaps.csv -k 2")
    assert count in error and "--exclude c" in error and "--omit-missing" not in error
    notice = run("fit gaps.csv -k 2 --omit-missing --columns a,c").stderr
    assert count in notice and "out of --columns" in notice
    for rows in (frame, dd.from_pandas(frame, 2)):
        with pytest.raises(InputError, match=rf"{count}.*exclude=\['c'\]"):
            KMedoids(2).fit(rows)
    with pytest.warns(UserWarning, match=count):
        KMedoids(2, nan_policy="omit").fit(frame)
    assert count not in run("fit gaps.csv -k 2 --metric gower").stderr


@pytest.mark.parametrize("cell", ["39.5 mm", "39mm"])
def test_a_unit_among_numbers_is_refused(cell):
    Path("bills.csv").write_text(f"kind,bill\na,38.1\na,{cell}\nb,46.5\nb,50\nb,47\n")
    error = refusal("fit bills.csv -k 2 --metric gower")
    assert "line 3" in error and cell in error and "--metric" not in error
    frame = pd.read_csv("bills.csv")
    with pytest.raises(InputError, match=f"row 1 of the table, '{cell}' in column 'bill'"):
        KMedoids(2, metric="gower").fit(frame)
    for codes in (frame["bill"].astype("category"), ["1", "12a", "2", "3", "4"]):
        assert KMedoids(1, metric="gower").fit(frame.assign(bill=codes)).inertia_ > 0


@pytest.mark.parametrize("dash", ["-", " – ", "—"])
def test_a_dash_is_missing(dash):
    Path("dash.csv").write_text(f"x,y\n0,1\n1,{dash}\n2,1\n9,1\n", encoding="utf-8")
    assert as_json("fit dash.csv -k 2 --omit-missing")["cluster_sizes"] == [2, 1]
    assert "--omit-missing" in refusal("fit dash.csv -k 2")
    with pytest.raises(InputError, match=f"'y' holds text.*such as '{dash}'"):
        KMedoids(2).fit(pd.read_csv("dash.csv"))


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        ("-log10p,y\n0,1\n1,1\n8,1\n9,1\n", ""),
        ("=sign,y\n+ve,1\n+ve,2\n'=x,8\n-ve,9\n", "--metric gower"),
        ("word\n-ing\n-ings\n@home\n@homes\n", "--metric levenshtein"),
        ("x;y\n0,5;1,25\n1,5;1,125\n8,5;1\n9,125;1\n", ""),
        ("0.5,1\n1.5,1\n8.5,1\n9.5,1\n", ""),
    ],
)
def test_its_own_labels_can_be_predicted(table, flags):
    Path("t.csv").write_text(table)
    run(f"fit t.csv -k 2 {flags} --out r.zarr --labels l.csv")
    run("predict r.zarr l.csv --out again.csv")
    first, again = pd.read_csv("l.csv"), pd.read_csv("again.csv")
    pd.testing.assert_frame_equal(again[first.columns], first)
    assert again["distance_2"].tolist() == first["distance"].tolist()


def test_a_fit_on_labels_points_out_their_columns():
    run("fit shops.csv -k 2 --exclude id --labels l.csv")
    assert "--exclude cluster,distance" in run("fit l.csv -k 2").stderr


def test_advice_is_for_its_reader():
    Path("odd.csv").write_text("x,y\n1,2\n3,4,5\n6,7\n8,9\n")
    assert "pass --delimiter or --skip-rows." in refusal("fit odd.csv -k 2")
    assert "pass --skip-rows." in refusal("fit odd.csv -k 2 --delimiter ,")
    with pytest.raises(InputError, match=r"pass dkmed\.read's `delimiter` or `skip_rows`"):
        KMedoids(2).fit("odd.csv")
    for flag in ("--weights", "--candidates"):  # the reading flags are for the data alone
        assert "has 2: save it as UTF-8" in refusal(f"fit shops.csv -k 2 {flag} odd.csv")
    Path("words.csv").write_text("a,b\nup,down\nleft,right\n")
    assert "--metric gower" in refusal("fit words.csv -k 1")
    np.save("x.npy", np.eye(3)[:, :2])
    run("fit x.npy -k 2 --out r.zarr")
    assert "--metric" not in refusal("predict r.zarr words.csv --out l.csv")
    assert "shops.csv gives 3 column(s)" in refusal("predict r.zarr shops.csv --out l.csv")
    assert (
        "2 texts of 2 to 4 letters;"
        in run("fit words.csv -k 1 --metric levenshtein --columns a --dry-run").stdout
    )


@pytest.mark.parametrize("clients", ["ppqq", "1122"])
def test_a_long_table_points_to_pairs(clients):
    pairs = pd.DataFrame({"c": [*clients], "s": [*"ABAB"], "cost": [1, 5, 4, 2]})
    pairs.to_csv("long.csv", index=False)
    run("fit long.csv -k 2 --metric costs --pairs c --pairs s,cost --out r.zarr")
    assert "--pairs c,s,cost" in refusal("predict r.zarr long.csv --out l.csv")
