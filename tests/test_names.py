"""Names of rows and sites: in arguments, in flags and in what is shown."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import dkmed
from dkmed import KMedoids
from dkmed.cli import main
from dkmed.errors import InputError
from dkmed.sources.names import matching

X = np.array([[0.0], [1], [2], [10], [11], [12]])
NAMES = list("fcaebd")
FRAME = pd.DataFrame(abs(X - X.T), NAMES, NAMES)
POINTS = pd.DataFrame({"x": X[:, 0]}, NAMES)
WEIGHTS = pd.Series([100, 1, 1, 1, 1, 100], NAMES, name="w").sort_index()
MASK = [0, 1, 0, 0, 1, 1]
ROUTES = "from,to,km\nx,=A,1\ny,=A,2\ny,<b>,1\nz,<b>,4\nz,C,3\nlost,C,\n"
COSTS = "fit routes.csv --metric costs --pairs from,to,km"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("d.csv")
    POINTS.assign(kind="shop").rename_axis("name").reset_index()[["kind", "name", "x"]].to_csv(
        "points.csv", index=False
    )
    WEIGHTS.to_csv("w.csv")
    Path("routes.csv").write_text(ROUTES)


def medoids(data, **arguments):
    metric = "precomputed" if data is FRAME or str(data) == "d.csv" else "euclidean"
    return KMedoids(2, metric=metric).fit(data, **arguments).medoid_indices_.tolist()


def run(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def as_json(line):
    return json.loads(run(f"{line} --json").stdout, parse_constant=pytest.fail)


@pytest.mark.parametrize("data", [FRAME, "d.csv", POINTS, "points.csv"], ids=range(4))
def test_weights_are_matched_by_name(data):
    for weights in (WEIGHTS, WEIGHTS.to_dict(), WEIGHTS.to_frame(), WEIGHTS.reset_index(), "w.csv"):
        assert medoids(data, sample_weight=weights) == [0, 5]
    assert medoids(data, sample_weight=pd.Series(WEIGHTS.to_numpy(), range(5, -1, -1))) == [3, 5]


def test_weights_that_stay_in_their_order():
    heavy_ends = [100, 1, 1, 1, 1, 100]
    assert medoids(X, sample_weight=pd.Series(heavy_ends, sorted(NAMES))) == [0, 5]
    twins = list("aabbcc")
    assert medoids(POINTS.set_axis(twins), sample_weight=pd.Series(heavy_ends, twins)) == [0, 5]
    with pytest.warns(UserWarning, match="order given"):
        assert medoids("points.csv", sample_weight=pd.Series(heavy_ends, list("uvwxyz"))) == [0, 5]


def test_weights_for_rows_that_have_numbers_for_names():
    ids = [16, 13, 11, 15, 12, 14]
    matrix, weights = pd.DataFrame(FRAME.to_numpy(), ids, ids), WEIGHTS[NAMES].set_axis(ids)
    weights.sort_index().rename_axis("id").to_csv("ids.csv")
    model = KMedoids(2, metric="precomputed")
    assert model.fit(matrix, sample_weight="ids.csv").inertia_ == 6
    with pytest.warns(UserWarning, match="index of integers"):
        assert model.fit(matrix, sample_weight=weights.sort_index()).inertia_ == 28


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sample_weight": WEIGHTS.drop("e")}, r"lack 'e' \(row 3\)"),
        ({"sample_weight": WEIGHTS.rename({"e": "ee"})}, "'ee', but no row .* mean 'e'"),
        ({"sample_weight": WEIGHTS.rename({"e": "a"})}, "'a' more than once"),
        ({"sample_weight": WEIGHTS.rename(str.upper)}, "'A', but no row"),
        ({"fixed": ["z"]}, "fixed has the name 'z'"),
        ({"fixed": ["a", "a"]}, "'a' more than once"),
        ({"fixed": ["a", 3]}, "mixes names"),
        ({"fixed": "a"}, "flat list"),
        ({"init": np.array(MASK, bool)}, "where it is true"),
        ({"candidates": [True, False, True]}, "mask of 3 values"),
    ],
)
def test_names_that_do_not_fit(arguments, message):
    with pytest.raises(InputError, match=message):
        medoids(POINTS, **arguments)


def test_names_need_named_rows_and_only_so_many_are_reordered(monkeypatch):
    for arguments in ({"fixed": ["a"]}, {"sample_weight": WEIGHTS.to_dict()}):
        with pytest.raises(InputError, match="rows have no names"):
            medoids(X, **arguments)
    with pytest.raises(InputError, match="6 rows share"):
        medoids("points.csv", fixed=["shop"])
    monkeypatch.setattr(matching, "MOST_REORDERED", 5)
    assert medoids(POINTS, sample_weight=WEIGHTS[NAMES]) == [0, 5]
    with pytest.raises(InputError, match="sort both alike"):
        medoids(POINTS, sample_weight=WEIGHTS)


def test_masks_and_names_as_candidates():
    named = pd.Series(MASK, NAMES).sort_index()
    for given in (MASK, np.array(MASK, bool), np.array(MASK, float), named, named > 0, {*"cbd"}):
        assert medoids(FRAME, candidates=given) == [1, 4]
    assert KMedoids(2).fit(X[:2], candidates=[0, 1]).inertia_ == 0
    assert medoids("points.csv", fixed=["f"], init=pd.Index(["d"])) == [0, 4]


@pytest.mark.parametrize(
    "content",
    ["f\nd\n", "name\nf\nd\n", "0\n5\n", "row\n0\n5\n", "0.0e+00\n5.0e+00\n", "1\n0\n0\n0\n0\n1\n",
     "ok\nTRUE\nFALSE\nFALSE\nFALSE\nFALSE\nTRUE\n", "n,ok\na,0\nb,0\nc,0\nd,1\ne,0\nf,1\n",
     ",0\n0,0\n1,5\n"],
)  # fmt: skip
def test_a_file_of_candidates(content):
    Path("c.csv").write_text(content)
    found = as_json("fit d.csv -k 2 --metric precomputed --candidates c.csv")
    assert found["medoids"] == {"name": ["f", "d"]}


def test_a_number_in_a_flag_is_a_name_where_the_sites_have_numbers_for_names():
    Path("n.csv").write_text("id,1,2,3\n7,1,5,9\n8,1,5,9\n")
    done = run("fit n.csv -k 1 --metric costs --fixed 2 --json")
    assert json.loads(done.stdout)["medoid_indices"] == [1] and "read as names" in done.stderr
    assert "no site has it" in run("fit n.csv -k 1 --metric costs --fixed 0", 2).stderr
    assert as_json("fit d.csv -k 1 --metric precomputed --fixed 2")["medoid_indices"] == [2]


def test_read_is_taken_wherever_an_input_is():
    Path("sites.txt").write_text("Depots\nplace|x|rent\nwest|1,5|9\neast|10,5|9\nfar|50,5|9\n")
    sites = dkmed.read("sites.txt", delimiter="|", decimal=",", skip_rows=1, columns=["x"])
    rows = dkmed.read("points.csv", columns="x")
    model = KMedoids(2).fit(rows, sites=sites, fixed=["far"], sample_weight=dkmed.read("w.csv"))
    assert model.medoid_indices_[1] == 2 and model.predict(sites).compute().tolist() == [0, 0, 1]
    assert medoids(dkmed.read("points.csv", weights="w.csv")) == [0, 5]
    assert dkmed.sweep(rows, [2], sites=sites).costs.tolist() == [5]
    assert repr(dkmed.read("s3://me:secret@b/x.csv?key=secret")).count("secret") == 0
    with pytest.raises(InputError, match="Both"):
        model.fit(dkmed.read("points.csv", weights="x"), sample_weight=WEIGHTS)


def test_unserved_rows_and_names_in_every_output():
    done = run(f"{COSTS} -k 2 --fixed C --labels l.csv --report r.html --out m.zarr")
    assert "2 of 3 sites for 4 rows.\n1 row cannot be served" in done.stdout
    assert "other rows cost 6" in done.stdout and "missing" not in done.stdout
    lines = ["from,cluster,distance,site", "x,0,1,'=A", "y,0,2,'=A", "z,1,3,C", "lost,-1,,"]
    assert Path("l.csv").read_text().splitlines() == lines
    run("predict m.zarr routes.csv --pairs from,to,km --out p.parquet")
    assert pd.read_parquet("p.parquet").site.tolist()[:3] == ["=A", "=A", "C"]
    run("report m.zarr --out again.html")
    page = Path("again.html").read_text("utf-8")
    assert page == Path("r.html").read_text("utf-8")
    assert "1 row cannot be served" in page and 'id="loads"' in page and "left out" not in page
    found = as_json(f"{COSTS} -k 2 --init '=A,<b>' --candidates '=A,<b>'")
    assert (found["cost"], found["unserved_rows"], found["cluster_costs"]) == (None, 1, [1, 5])
    assert found["medoids"] == {"name": ["=A", "<b>"]}


def test_sites_on_the_command_line():
    Path("sites.csv").write_text("depot,x\nwest,1\nmiddle,6\neast,11\n")
    found = as_json("fit points.csv -k 2 --sites sites.csv --fixed middle")
    assert (found["n_sites"], found["cost"], "middle" in found["medoids"]["depot"]) == (3, 17, True)
    swept = as_json("sweep points.csv -k 1:2 --sites sites.csv --candidates west,east --fixed east")
    assert swept["medoid_names"] == [["east"], ["west", "east"]] and swept["cost"] == [32, 4]
    assert (
        as_json("sweep routes.csv -k 1:2 --metric costs --pairs from,to,km")["cost"] == [None] * 2
    )
    assert (
        "input"
        in run("fit points.csv -k 2 --sites sites.csv --labels sites.csv --overwrite", 2).stderr
    )


def test_the_stores_of_san_francisco(data_dir):
    path = data_dir / "csv" / "sf_stores.csv"
    flags = "-k 4 --metric costs --weights demand"
    found = as_json(f"fit {path} {flags} --pairs DestinationName,name,distance --fixed Store_1")
    assert sorted(found["medoids"]["name"]) == [f"Store_{n}" for n in (1, 11, 12, 15)]
    assert found["cost"] == pytest.approx(2_995_175_649.4)
    long = pd.read_csv(path, dtype={"DestinationName": str})
    wide = long.pivot(index=["DestinationName", "demand"], columns="name", values="distance")
    wide.to_csv("wide.csv")
    assert as_json(f"fit wide.csv {flags}")["cost"] == pytest.approx(2_848_268_129.7)
