"""FASTA, .fps and .ts."""

import bz2
import gzip
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.fields import S, command, heard
from support.reading import rows_of

from dkmed.sources.records import table

FASTA = ">one first of all\nACGT\nAC\n\n>two\nACGTAA\n; a remark\n>three x\nGG GG\n>four\nGGG\nGT\n"
FPS = "#FPS1\n#num_bits=10\n#type=x\n0300\ta\n0600\tb\n0700\tc\t5\n0003\td\n8001\te\n8003\tf f\n"
HEAD = "# a remark\n@problemName x\n@univariate true\n@classLabel true 1 200\n@data\n"
TS = HEAD + "".join(f"{','.join(map(str, row))}:{1 + 199 * (i % 2)}\n" for i, row in enumerate(S))
PACKINGS = {"": bytes, ".gz": gzip.compress, ".bz2": bz2.compress}


def written(folder, name, text, packing=""):
    (path := folder / f"{name}{packing}").write_bytes(PACKINGS[packing](text.encode()))
    return path


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize(
    ("name", "text", "flags", "account", "cost", "column", "cells"),
    [
        (
            "x.fasta",
            FASTA,
            "levenshtein --fixed two",
            "4 sequences of 4 to 6 letters",
            2,
            "name",
            "one two three four",
        ),
        (
            "x.fps",
            FPS,
            "tanimoto --fixed c",
            "6 fingerprints of 10 bits",
            4 / 3,
            "name",
            "a b c d e f f",
        ),
        ("x.ts", TS, "dtw", "6 series of 4 steps", 4, "class", "1 200 1 200 1 200"),
    ],
)
def test_each_format(name, text, flags, account, cost, column, cells, packing, end, tmp_path):
    path = written(tmp_path, name, text.replace("\n", end), packing)
    outputs = f"--labels {tmp_path}/l.csv --report {tmp_path}/r.html"
    printed, said = command(path, f"--metric {flags} {outputs}")
    assert (said.splitlines()[0], printed["cost"]) == (f"Read {account}.", pytest.approx(cost))
    assert "Warning" not in said
    assert " ".join(pd.read_csv(tmp_path / "l.csv", dtype=str)[column]) == cells
    assert f"<dd>{account}</dd>" in (tmp_path / "r.html").read_text("utf-8")


@given(st.integers(0, 1000), st.integers(1, 70))
def test_the_bits_of_fps_count_from_the_low_end_of_each_byte(tmp_path_factory, seed, n_bits):
    bits = np.random.default_rng(seed).random((9, n_bits)) < 0.4
    numbers = (sum(2**j for j in range(n_bits) if row[j]) for row in bits)
    lines = [f"{n.to_bytes(-(-n_bits // 8), 'little').hex()}\tx" for n in numbers]
    path = written(
        tmp_path_factory.mktemp("fps"), "x.fps", "\n".join([f"#num_bits={n_bits}", *lines])
    )
    np.testing.assert_array_equal(rows_of(path).take(), bits)


def test_a_folder_of_them_in_small_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "_PART_VALUES", 8)
    written(tmp_path, "a.ts", TS)
    written(tmp_path, "b.ts", TS)
    assert command(tmp_path, "--metric dtw")[0]["cost"] == 8
    written(tmp_path, "b.ts", TS.replace("0,7,0", "0,?,0"))
    assert re.search(r"series in line 8 of .*b\.ts has a gap", command(tmp_path, "--metric dtw")[1])
    assert sum(command(tmp_path, "--metric dtw --omit-missing")[0]["cluster_sizes"]) == 11


def test_channels_unequal_lengths_and_time_stamps(tmp_path):
    lines = ["(0,1),(1,2):(0,3),(1,4):0.5", "(2007-01-01 00:00:00,5):(2007-01-01 00:00:00,6):9.5"]
    text = "\n".join(
        ["@timeStamps true", "@univariate false", "@targetlabel true", "@data", *lines]
    )
    model, _ = heard(path := written(tmp_path, "x.ts", text), "dtw")
    np.testing.assert_equal(model.cluster_centers_, [[[1, 3], [2, 4]], [[5, 6], [np.nan] * 2]])
    assert np.asarray(model.predict(path)).tolist() == [0, 1]


def test_series_of_one_length_are_rows_of_numbers_too(tmp_path):
    assert heard(written(tmp_path, "x.ts", TS))[0].inertia_ == heard(S * 1.0)[0].inertia_


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("x.fa", "ACGT\n" + FASTA, "Line 1 .* before any title"),
        ("x.fa", FASTA + ">big\n" + "A" * 60_000 + "\n" + "A" * 60_000, "Line 13 .* the limit"),
        ("x.fa", "\n\n", "no records"),
        ("x.fps", FPS + "03\tshort\n", "Line 10 .* 10 bits"),
        ("x.fps", FPS + "0304\tone bit too far\n", "Line 10 .* 10 bits"),
        ("x.fps", FPS + "zz00\tq\n", "Line 10 .* not start with a fingerprint"),
        ("x.fps", FPS + "#num_bits=12\n", "Line 10 .* 12 bits"),
        ("x.ts", TS + "1,2,3\n", "Line 12 .* and then its class"),
        ("x.ts", TS + "1,two,3:1\n", "Line 12 .*'two' among its steps"),
        ("x.ts", "const x = 1;\n", "Line 1 .* no @data"),
        ("x.ts", "@data\n1,2:3,4\n1,2:3\n", "line 3 .* channels differ in length"),
    ],
)
def test_a_bad_record_is_refused_with_its_line(name, text, words, tmp_path):
    metric = {"x.fa": "levenshtein", "x.fps": "tanimoto", "x.ts": "dtw"}[name]
    printed, said = command(written(tmp_path, name, text), f"--metric {metric}")
    assert printed is None
    assert re.search(words, said)
