"""A folder of labels is what one file of them would be, and is never half there."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from click.testing import CliRunner
from support.cases import blobs, stored
from support.processes import OWN_FOLDER, needs_own_folder
from support.spy import watching

from dkmed.cli import main
from dkmed.errors import StorageError
from dkmed.pipeline import fit, predict
from dkmed.results.store.columns import LabelSink
from dkmed.results.tables import folder as label_folder
from dkmed.results.tables import writing
from dkmed.sources.tables.csv import parts
from dkmed.storage import Location

N = 4000
X = blobs(N)
FRAME = pd.DataFrame(X, columns=list("abcd")).assign(name=[f"shop {n}" for n in range(N)])


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(predict, "stored_chunk_rows", lambda *_: 450)
    stored("x.zarr", X, 150)
    FRAME.to_parquet("x.parquet", row_group_size=300)
    FRAME.to_csv("x.csv", index=False)


def run(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("data", ["x.zarr", "x.parquet", "x.csv", "large x.csv"])
@pytest.mark.parametrize("where", ["threads", "cluster"])
def test_it_holds_what_one_file_does(data, where, cluster, monkeypatch):
    if data.startswith("large"):
        monkeypatch.setattr(parts, "_LARGE_BYTES", 0)
        monkeypatch.setattr(parts, "_CUT_BYTES", (20_000, 20_000))
    data = data.split()[-1]
    run(f"fit {data} -k 3 --labels one.parquet --out result.zarr")
    on = f"--scheduler {cluster.address}" * (where == "cluster")
    if on:  # so that only workers can write
        monkeypatch.setattr(label_folder, "write_parquet", None)
    run(f"fit {data} -k 3 --labels fitted/ {on}")
    run(f"predict result.zarr {data} --out predicted/ {on}")
    for folder in ("fitted", "predicted"):
        assert len(list(Path(folder).glob("*.parquet"))) > 4
        pd.testing.assert_frame_equal(pd.read_parquet(folder), pd.read_parquet("one.parquet"))


def test_it_is_an_input_in_its_turn():
    run("fit x.parquet -k 3 --labels labels/")
    assert json.loads(run("fit labels -k 2 --columns a,b --json").stdout)["n_rows"] == N


def test_only_our_own_folder_is_replaced_and_only_when_asked():
    Path("labels").mkdir()
    run("fit x.zarr -k 3 --labels labels/")
    before = files()
    assert "--overwrite" in run("fit x.zarr -k 2 --labels labels/", 2).stderr
    assert "input" in run("fit labels -k 2 --labels labels/ --overwrite", 2).stderr
    assert files() == before
    run("fit x.csv -k 2 --labels labels/ --overwrite")
    assert pd.read_parquet("labels").cluster.nunique() == 2

    Path("labels/notes.txt").write_text("mine")
    Path("theirs").mkdir()
    FRAME.to_parquet("theirs/part-0.parquet")
    before = files()
    assert "notes.txt" in run("fit x.zarr -k 2 --labels labels/ --overwrite", 2).stderr
    assert "never overwritten" in run("fit x.zarr -k 2 --labels theirs/ --overwrite", 2).stderr
    assert files() == before


def test_it_may_not_lie_where_the_pattern_of_the_input_would_find_it():
    assert "is an input" in run("fit '**/*.parquet' -k 2 --labels labels/", 2).stderr


@pytest.mark.parametrize("labels", ["labels/", "labels.parquet"])
def test_a_column_that_parquet_cannot_hold(labels):
    Path("x.jsonl").write_text("".join(f'{{"a": {n / 7}, "l": [{{}}]}}\n' for n in range(20)))
    assert "as CSV" in run(f"fit x.jsonl -k 2 --labels {labels} --report r.html", 2).stderr
    assert Path("r.html").exists()


def test_a_name_with_no_ending_is_told_of_folders():
    assert "/ for a folder" in run("fit x.zarr -k 3 --labels labels", 2).stderr


def test_no_reader_takes_an_unfinished_folder_for_a_whole_one():
    tried = []

    def read_it(name, _):
        if name == "Labels":
            for draft in Path().glob(".*labels*"):
                if draft.is_dir():
                    with pytest.raises(pa.ArrowInvalid):
                        pd.read_parquet(list(map(str, draft.rglob("*.parquet"))))
                    tried.append(draft)

    with watching(read_it):
        run("fit x.zarr -k 3 --labels labels/ --n-jobs 1")
    assert len(tried) > 4


@needs_own_folder
@pytest.mark.parametrize("output", ["--out result.zarr", "--labels l.zarr", "--labels l/"])
def test_an_output_that_a_worker_cannot_see_is_refused_before_the_fit(
    output, cluster, tmp_path, monkeypatch
):
    monkeypatch.setattr(Location, "resolved", classmethod(lambda cls, *given: cls(*given)))
    monkeypatch.setattr(fit, "stages", None)
    before, (flag, name) = files(), output.split()
    line = f"fit x.zarr -k 3 {flag} {OWN_FOLDER}/{name} --scheduler {cluster.address}"
    assert "A worker cannot see" in run(line, 2).stderr
    assert files() == before


@pytest.mark.parametrize("failing", ["result", "labels"])
def test_an_output_that_fails_late_costs_nothing_else(failing, monkeypatch):
    wanted = json.loads(run("fit x.zarr -k 3 --json").stdout)

    def full(*_):
        raise StorageError("Cannot write it: the disk is full")

    monkeypatch.setattr(
        *{"result": (LabelSink, "write"), "labels": (writing, "write_parquet")}[failing], full
    )
    ended = run("fit x.zarr -k 3 --json --out result --labels labels.parquet --report r.html", 2)
    assert json.loads(ended.stdout) == wanted
    assert "the disk is full" in ended.stderr
    written = {"result": Path("result").exists(), "labels": Path("labels.parquet").exists()}
    assert written == {name: name != failing for name in written}
    assert Path("r.html").exists()
