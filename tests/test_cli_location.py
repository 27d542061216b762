"""Caps, coverage, opening costs and sizes, as the command and the report show them."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from dkmed.cli import main

SHOPS = "name,x,people,rent\na,0,1,1\nb,1,1,9\nc,2,1,9\nd,10,1,9\ne,11,1,9\nf,12,2,2\ng,500,3,99\n"
FIT = "fit shops.csv --columns x --weights people"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shops.csv").write_text(SHOPS + "h,,1,9\n")


def run(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line + " -q"), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def test_the_cost_comes_in_its_parts():
    line = f"{FIT} --max-distance 5 --opening-cost rent --omit-missing"
    printed = run(f"{line} --labels labels.csv --report page.html --out m.zarr")
    left_out = "1 row is left out, with no medoid within 5: 30% of the weight."
    assert "8 rows (1 left out for missing values)" in printed and left_out in printed
    assert "Its parts: serving 6, opening 3, left out 15." in printed
    found = json.loads(run(f"{line} --json").splitlines()[-1])
    assert found["cost_parts"] == {"serving": 6, "opening": 3, "left_out": 15}
    assert [found[f"unserved_{name}"] for name in ("rows", "weight", "share")] == [1, 3, 0.3]
    page = Path("page.html").read_text()
    assert left_out in page and "serving 6 + opening 3 + left out 15" in page
    assert "1 of 8, for missing values; 1 of 8, as too far" in page
    run("predict m.zarr shops.csv --out again.csv")
    for name in ("labels.csv", "again.csv"):
        labels = pd.read_csv(name)
        assert labels.cluster.tolist() == [0, 0, 0, 1, 1, 1, -1, -1]
        assert labels.distance[6] == 488 and labels.distance.isna().sum() == 1


def test_coverage_and_its_sweep():
    Path("shops.csv").write_text(SHOPS)
    flags = "--objective coverage --max-distance 1"
    printed = run(f"{FIT} -k 2 {flags} --report page.html")
    assert "The other 70% is covered." in printed and "the weight left out, is 3," in printed
    assert "missing" not in printed + Path("page.html").read_text()
    printed = run(f"{FIT.replace('fit', 'sweep')} -k 1:4 {flags} --plot curve.svg")
    assert re.findall(r"\d+%", printed) == ["40%", "70%", "100%", "100%"]
    assert "Suggested k: 3" in printed and "Covered, %" in Path("curve.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "Missing option '-k'"),
        ("-k 2 --max-distance -1", "--max-distance must be a number above 0"),
        ("-k 2 --max-distance nan", "--max-distance must be a number above 0"),
        ("-k 2 --objective coverage", "give --max-distance"),
        ("--opening-cost -3", "--opening-cost must be a finite number"),
        ("--opening-cost rant", "'rant'"),
        ("--opening-cost name", "'name'"),
        ("--opening-cost rents.csv", "rents.csv"),
    ],
)
def test_mistakes(flags, words):
    assert words in run(f"{FIT} --omit-missing {flags}", status=2)


def test_warnings_name_flags():
    assert "--max-distance 0.01 is so small" in run(f"{FIT} --omit-missing -k 2 --max-distance .01")
    assert "raise -k" in run(f"{FIT} --omit-missing -k 2 --opening-cost 1")


def test_sizes_are_kept_in_every_output():
    line = "fit shops.csv -k 2 --exclude rent --omit-missing --max-distance 20"
    line += " --weights people --demand people --capacity 3"
    printed = run(f"{line} --labels labels.csv --report page.html --out m.zarr")
    assert "that has room (4 for want of room alone)" in printed and "load  most" in printed
    labels = pd.read_csv("labels.csv")
    assert labels.groupby("cluster").people.sum().tolist()[1:] == [3, 3]
    run(f"{line} --labels parts/")
    assert pd.read_parquet("parts").cluster.tolist() == labels.cluster.tolist()
    assert json.loads(run(f"{line} --json").splitlines()[-1])["cluster_loads"] == [3, 3]
    assert "<button>Load</button>" in Path("page.html").read_text()
    Path("uneven.csv").write_text("x,y\n0,0\n1,0\n2,0\n3,0\n10,0\n11,0\n")  # 3 must join 10 and 11
    printed = run("fit uneven.csv -k 2 --equal-sizes --report equal.html")
    for text in (printed, Path("equal.html").read_text()):
        assert "1 row is not at its nearest medoid" in text
    assert "hold 4, but the rows' demand is 7" in run(f"{FIT} --omit-missing -k 2 --size-max 2", 2)
