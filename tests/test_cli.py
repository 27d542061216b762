import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr
from click.testing import CliRunner

import dkmed
from dkmed.cli import demo, main

SHOPS = "name,x,y,people\na,0,5,1\nb,1,5,1\nc,2,5,9\nd,10,0,1\ne,11,0,1\nf,12,0,1\n"
FIT = "fit shops.csv -k 2 --columns x,y"
X = np.random.default_rng(0).normal(size=(120, 3))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shops.csv").write_text(SHOPS)
    np.save("x.npy", X)


def run(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def as_json(line):
    return json.loads(run(f"{line} --json").stdout)


def python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, capture_output=True, text=True,
        check=True,
    ).stdout  # fmt: skip


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_every_option_of_the_estimator_has_a_flag():
    flags = {flag for parameter in main.commands["fit"].params for flag in parameter.opts}
    assert {f"--{name.replace('_', '-')}" for name in dkmed.KMedoids().get_params()} <= flags


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--metric cosine --objective means", {"metric": "cosine", "objective": "means"}),
        (
            "--algorithm guha --delta 3 --no-refine",
            {"algorithm": "guha", "delta": 3, "refine": False},
        ),
        ("--merge full --block-size 30", {"merge": "full", "block_size": 30}),
        ("--effort 0.25", {"effort": 0.25}),
        ("--certify --standardize", {"certify": True, "standardize": True}),
        ("--omit-missing --threads 1 --memory-limit 2GB --checkpoint kept", {"nan_policy": "omit"}),
    ],
)
def test_flags_give_what_the_options_give(flags, options):
    printed = as_json(f"fit x.npy -k 4 --out out.zarr {flags}")
    model = dkmed.KMedoids(4, **options).fit(X)
    assert dkmed.load("out.zarr").get_params() == model.get_params()
    assert [printed[key] for key in ("n_rows", "k", "cost", "lower_bound", "medoid_indices")] == [
        120, 4, model.inertia_, model.lower_bound_, model.medoid_indices_.tolist(),
    ]  # fmt: skip
    assert (zarr.open_group("out.zarr")["labels"][:] == model.labels_).all()


def test_json_is_alone_on_standard_output_and_the_same_in_another_process():
    here = run("fit shops.csv -k 2 --json --out one.zarr")
    there = python("-m", "dkmed", *shlex.split("fit shops.csv -k 2 --json --out two.zarr"))
    assert here.stdout == there
    assert json.loads(there)["columns"] == ["x", "y", "people"]
    assert "name" in here.stderr


def test_the_summary_shows_the_users_own_rows_and_quiet_shows_no_progress():
    result = run(f"{FIT} --certify -q")
    assert re.search(r"cost is 4, .*best possible", result.stdout)
    _, table, apart = result.stdout.split("\n\n")
    assert table.splitlines()[-1].split() == ["1", "3", "4", "11", "0", "e", "1"]
    assert "1  high x (11); low y (0)" in apart
    assert result.stderr == "Read 6 rows of 2 columns.\n"


def test_a_warning_is_one_plain_line():
    assert re.fullmatch(
        r"Read .*\nWarning: only 2 of [^\n]*\n", run("fit shops.csv -k 3 --columns y -q").stderr
    )


def test_labels_and_a_report():
    run(f"{FIT} --out out.zarr --labels labels.csv --report page.html")
    labelled = pd.read_csv("labels.csv")
    assert list(labelled) == ["name", "x", "y", "people", "cluster", "distance"]
    assert labelled.cluster.tolist() == [0, 0, 0, 1, 1, 1]
    assert labelled.distance.tolist() == [1, 0, 1, 1, 0, 1]
    run("report out.zarr --out again.html")
    assert Path("again.html").read_text() == Path("page.html").read_text()


@pytest.mark.parametrize("target", ["--out r.zarr", "--labels l.zarr", "--labels l.csv"])
def test_output_is_replaced_only_with_overwrite(target):
    run(f"{FIT} {target}")
    before = files()
    assert "--overwrite" in run(f"{FIT} -k 3 {target}", 2).stderr
    assert files() == before
    run(f"{FIT} -k 3 {target} --overwrite")
    assert files() != before


@pytest.mark.parametrize("out", ["new.csv", "new.parquet", "new.zarr"])
def test_predict_matches_columns_by_name(out):
    run(f"{FIT} --standardize --out out.zarr")
    Path("more.csv").write_text("y,extra,x\n0,7,9\n5,7,3\nNA,7,1\n")
    assert re.search(
        "line 4 of .*, column 'y'", run(f"predict out.zarr more.csv --out {out}", 2).stderr
    )
    assert not Path(out).exists()
    run(f"predict out.zarr more.csv --out {out} --omit-missing")
    if out.endswith("zarr"):
        labels = zarr.open_group(out)["labels"][:]
    else:
        labels = (pd.read_csv if out.endswith("csv") else pd.read_parquet)(out).cluster
    assert labels.tolist() == [1, 0, -1]


@pytest.mark.parametrize("weights", ["people", "w.npy", "w.csv"])
def test_weights_from_a_column_or_a_file(weights):
    np.save("w.npy", [1, 1, 9, 1, 1, 1])
    Path("w.csv").write_text("w\n1\n1\n9\n1\n1\n1\n")
    printed = as_json(f"{FIT} --weights {weights}")
    assert (printed["medoid_indices"], printed["cluster_weights"]) == ([2, 4], [11, 3])


@pytest.mark.parametrize("candidates", ["5,0", "c.npy", "c.csv"])
def test_candidates_from_a_list_or_a_file(candidates):
    np.save("c.npy", [0, 5])
    Path("c.csv").write_text("0\n5\n")
    assert as_json(f"{FIT} --candidates {candidates}")["medoid_indices"] == [0, 5]


def test_a_dry_run_prints_the_plan_and_writes_nothing():
    before, line = files(), "fit x.npy -k 2 --block-size 30 --out r.zarr --checkpoint c --dry-run"
    assert "4 of up to 30 rows" in run(line).stdout
    assert as_json(line)["blocks"] == 4
    assert files() == before


def test_sweep():
    printed = as_json("sweep shops.csv --columns x,y -k 1:3 --plot sweep.png")
    assert (printed["k"], printed["cost"][1], printed["suggested_k"]) == ([1, 2, 3], 4, 2)
    assert Path("sweep.png").read_bytes().startswith(b"\x89PNG")
    assert "Suggested k: 2" in run("sweep shops.csv --columns x,y -k 2,3").stdout


def test_the_demo_finds_its_groups_and_leaves_nothing(monkeypatch):
    monkeypatch.setattr(demo, "_ROWS", 3000)
    before = files()
    assert "12 of the 12 groups" in run("demo").stdout
    assert files() == before


MISTAKES = {
    "--frobnicate": "frobnicate",
    "fti x.npy": "fti",
    "fit": "DATA",
    "fit x.npy": "-k",
    "fit x.npy -k many": "many",
    "fit x.npy -k 0": "k=0",
    "fit x.npy -k 121": "120 rows",
    "fit x.npy -k 99999999999999999999": "120 rows",
    "fit x.npy -k 2 --columns 0 1": "1",
    "fit absent.csv -k 2": "absent.csv",
    "fit '' -k 2": "path",
    "fit . -k 2": "",
    "fit nosuch://data.zarr -k 2": "nosuch",
    "fit empty.csv -k 2": "empty",
    "fit header.csv -k 2": "no values",
    "fit words.csv -k 2": "gower",
    "fit stray.csv -k 2": "oops",
    "fit gaps.csv -k 2": "--omit-missing",
    "fit junk.npy -k 2": "junk.npy",
    "fit junk.parquet -k 2": "junk.parquet",
    "fit junk.xlsx -k 2": "junk.xlsx",
    "fit flat.npy -k 2": "1D",
    "fit model.zarr -k 2": "--array",
    "fit x.npy -k 2 --metric euclidian": "euclidian",
    "fit x.npy -k 2 --metric geo": "two columns",
    "fit x.npy -k 2 --metric precomputed": "square",
    "fit x.npy -k 2 --metric mahalanobis": "scale",
    "fit x.npy -k 2 --objective mean": "means",
    "fit x.npy -k 2 --delta 1": "delta",
    "fit x.npy -k 2 --block-size 0": "block",
    "fit x.npy -k 2 --threads 0": "threads",
    "fit x.npy -k 2 --memory-limit lots": "2GB",
    "fit x.npy -k 2 --memory-limit 1MB": "memory",
    "fit x.npy -k 2 --storage-options [1]": "JSON",
    "fit x.npy -k 2 --checkpoint shops.csv": "shops.csv",
    "fit x.npy -k 2 --omit-missing --nan-policy raise": "--omit-missing",
    "fit x.npy -k 2 --columns a": "column",
    "fit x.npy -k 2 --weights people": "weights",
    "fit x.npy -k 2 --weights flat.npy": "120 rows",
    "fit x.npy -k 2 --weights absent.npy": "absent.npy",
    "fit x.npy -k 2 --candidates 1,500": "500",
    "fit x.npy -k 2 --candidates 1,two": "--candidates",
    "fit x.npy -k 2 --candidates ''": "--candidates",
    "fit x.npy -k 2 --candidates x.npy": "one column",
    "fit x.npy -k 2 --candidates 1,2 --algorithm guha": "candidates",
    "fit x.npy -k 2 --out ''": "--out",
    "fit x.npy -k 2 --out out.csv": "--labels",
    "fit x.npy -k 2 --out x.npy --overwrite": "x.npy",
    "fit x.npy -k 2 --out . --overwrite": "",
    "fit x.npy -k 2 --out shops.csv/r.zarr": "shops.csv",
    "fit x.npy -k 2 --out a.zarr --labels a.zarr": "overlap",
    "fit x.npy -k 2 --labels labels.xls": ".csv",
    "fit x.npy -k 2 --labels shops.csv/l.csv": "shops.csv",
    "fit x.npy -k 2 --report shops.csv/r.html": "shops.csv",
    "fit x.npy -k 2 --report x.npy --overwrite": "x.npy",
    "fit shops.csv -k 2 --labels shops.csv --overwrite": "shops.csv",
    "fit shops.csv -k 2 --columns x,z": "z",
    "fit shops.csv -k 2 --columns x,x": "named once",
    "fit shops.csv -k 2 --columns ''": "--columns",
    "fit shops.csv -k 2 --columns x,name": "name",
    "fit shops.csv -k 2 --weights name": "name",
    "fit shops.csv -k 2 --weights nobody": "nobody",
    "fit shops.csv -k 2 --encoding klingon": "klingon",
    "fit shops.csv -k 2 --delimiter abc": "delimiter",
    "fit shops.csv -k 2 --decimal abc": "decimal",
    "fit shops.csv -k 2 --skip-rows 99": "",
    "predict model.zarr shops.csv": "--out",
    "predict absent.zarr shops.csv --out l.csv": "absent.zarr",
    "predict shops.csv model.zarr --out l.csv": "shops.csv",
    "predict model.zarr x.npy --out l.csv": "x.npy gives 3 column",
    "predict model.zarr words.csv --out l.csv": "x",
    "predict model.zarr shops.csv --out model.zarr --overwrite": "model.zarr",
    "predict model.zarr shops.csv --out ''": "--out",
    "sweep x.npy -k 2-5": "2:50",
    "sweep x.npy -k 5:2": "no k",
    "sweep x.npy -k 2:5:0": "2:50",
    "sweep x.npy -k 0:5": "from 1",
    "sweep x.npy -k 2:500": "120 rows",
    "sweep x.npy -k 2:5 --plot plot.bmp": ".png",
    "report absent.zarr --out page.html": "absent.zarr",
    "report x.npy --out page.html": "x.npy",
    "report model.zarr --out shops.csv": "shops.csv",
    "report model.zarr --out model.zarr/zarr.json --overwrite": "zarr.json",
}


@pytest.fixture(scope="module")
def saved_model(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "model.zarr"
    dkmed.KMedoids(1).fit(pd.DataFrame({"x": [0, 1], "y": [0, 1]})).save(path)
    return path


@pytest.mark.parametrize(("line", "cause"), MISTAKES.items(), ids=MISTAKES)
def test_a_mistake_is_one_line_and_status_2_and_changes_no_file(line, cause, saved_model):
    shutil.copytree(saved_model, "model.zarr")
    np.save("flat.npy", np.arange(5))
    texts = {
        "empty.csv": "", "header.csv": "a,b\n", "words.csv": "a,b\nu,v\nw,u\n",
        "stray.csv": "a,b\n1,2\n3,oops\n5,6\n7,8\n", "gaps.csv": "a,b\n1,2\n3,\n5,6\n",
    } | dict.fromkeys(["junk.npy", "junk.parquet", "junk.xlsx"], "PK\3\4\0\0junk")  # fmt: skip
    for name, text in texts.items():
        Path(name).write_text(text)
    before = files()
    result = run(line + " -q" * line.startswith(("fit", "predict", "sweep")), 2)
    assert re.fullmatch(r"(Read .*\n)?((Using|Reading) .*\n)?Error: .+\n", result.stderr)
    assert cause in result.stderr.splitlines()[-1]
    assert result.stdout == ""
    assert files() == before


def test_the_bare_command_shows_its_help():
    assert "\nCommands:\n" in run("", 2).output


@pytest.mark.parametrize("data", ["parts", "'parts/*.parquet'", "parts/a.parquet parts/b.parquet"])
def test_labels_never_replace_one_of_many_input_files(data):
    Path("parts").mkdir()
    for name, half in zip("ab", np.split(X, 2), strict=True):
        pd.DataFrame(half, columns=list("xyz")).to_parquet(f"parts/{name}.parquet")
    before = files()
    assert "is an input" in run(f"fit {data} -k 2 --labels parts/b.parquet --overwrite", 2).stderr
    assert files() == before
    assert as_json(f"fit {data} -k 2")["cost"] == dkmed.KMedoids(2).fit(X).inertia_


def test_an_interrupt_is_status_130(monkeypatch):
    def interrupted(*_, **more):
        raise KeyboardInterrupt

    monkeypatch.setattr("dkmed.pipeline.fit.running", interrupted)
    assert run(f"{FIT} -q", 130).stderr == "Read 6 rows of 2 columns.\nInterrupted.\n"


@pytest.mark.parametrize(
    ("name", "flags", "text", "k"),
    [
        ("airports.csv", "--metric geo --columns lat,lon", "name", 12),
        ("penguins-raw.csv", "--metric gower", "Individual ID", 3),
    ],
)
def test_real_tables_show_their_own_rows(name, flags, text, k, data_dir):
    path = data_dir / "csv" / name
    printed = run(f"fit {shlex.quote(str(path))} -k {k} {flags} --out out.zarr").stdout
    lines = printed.split("\n\n")[1].splitlines()
    shown = pd.read_csv(path)[text][dkmed.load("out.zarr").medoid_indices_]
    assert len(shown) == k
    assert all(cell[:30] in line for cell, line in zip(shown, lines[-k:], strict=True))


def test_importing_and_help_load_no_heavy_library():
    script = """
import sys, dkmed
from dkmed.cli import main
for command in ([], *([name] for name in main.commands)):
    main([*command, "--help"], standalone_mode=False)
print(sorted({"numpy", "numba", "dask", "sklearn", "zarr", "pandas", "rich"} & set(sys.modules)))
"""
    assert python("-c", script).endswith("\n[]\n")


@pytest.mark.parametrize("command", ["fit", "sweep", "predict"])
def test_the_help_groups_the_flags(command):
    _, *parts = re.split(r"\n([A-Z][a-z ]+):\n", run(f"{command} --help").stdout)
    groups = {
        name: re.findall(r"(?m)^  -", part)
        for name, part in zip(parts[::2], parts[1::2], strict=True)
    }
    assert len(groups.pop("Help")) == 1  # which would take any flag without a heading
    assert len(groups) >= 3 and max(map(len, groups.values())) < 20
