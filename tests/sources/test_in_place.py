"""Tables that tasks read where they lie give what the same rows give from memory."""

import gzip
import json
import os
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st
from support.cases import blobs, fit_bits
from support.inside import outline_of, streaming
from support.processes import OWN_FOLDER, needs_own_folder, until
from support.reading import rows_of
from support.server import Server

import dkmed
from dkmed import KMedoids
from dkmed.errors import InputError, MissingPathError
from dkmed.sources import base, sampling
from dkmed.sources.crew import Crew, working_with
from dkmed.sources.tables import parquet
from dkmed.sources.tables.csv import parts
from dkmed.sources.tables.csv.delimited import _Part

RANDOM = np.random.default_rng(0)
N = 3000
X = blobs(N).astype(float)
NUMBERS = pd.DataFrame(X, columns=list("abcd"))
WORDS = [f"{n * n:o}" for n in range(N)]
SERIES = [RANDOM.random(n) for n in RANDOM.integers(3, 9, N)]
KINDS = {
    "numbers": (NUMBERS, "euclidean"),
    "lists": (pd.DataFrame({"x": list(X)}), "cosine"),
    "series": (pd.DataFrame({"x": SERIES}), "dtw"),
    "texts": (pd.DataFrame({"x": WORDS}), "levenshtein"),
    # Each part has other categories, and meets them in another order.
    "mixed": (NUMBERS.assign(kind=[f"k{(N - n) // 200}" for n in range(N)]), "gower"),
}
OPTIONS = {"n_clusters": 4, "block_size": 170, "effort": 0.2}
NOWHERE = "/nowhere"  # as a scratch folder, it stops any copy


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    monkeypatch.setattr(base, "CELLS_A_PIECE", 2**12)  # which the checks read beforehand
    monkeypatch.setattr(sampling, "_PASSED_BYTES", 2**17)
    monkeypatch.setattr(parquet, "_SMALL_BYTES", 0)
    monkeypatch.setattr(parquet, "_PART_BYTES", 10_000)
    monkeypatch.setattr(parts, "_LARGE_BYTES", 0)
    monkeypatch.setattr(parts, "_CUT_BYTES", (5000, 5000))


def as_files(frame, folder, suffix="parquet", edges=(0, 1, 700, 700, 1900, N)):
    folder.mkdir()
    whole = pa.Table.from_pandas(frame, preserve_index=False) if suffix == "parquet" else None
    for lo, (number, hi) in zip(edges, enumerate(edges[1:]), strict=False):
        path = folder / f"{number}.{suffix}"
        if whole:
            pq.write_table(whole[lo:hi], path, row_group_size=130)
        elif suffix == "jsonl" and lo < hi:
            lines = (json.dumps(row, default=list) for row in frame[lo:hi].to_dict("records"))
            path.write_text("\n".join(lines))
        elif lo < hi:
            frame[lo:hi].to_csv(path, index=False)
    return folder


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("where", ["threads", "cluster"])
def test_parquet_needs_no_copy(kind, where, cluster, tmp_path):
    frame, metric = KINDS[kind]
    wanted = fit_bits(frame, **OPTIONS, metric=metric)
    table = dkmed.read(as_files(frame, tmp_path / "parts"), scratch=NOWHERE)
    scheduler = cluster.client if where == "cluster" else None
    with streaming():
        assert fit_bits(table, **OPTIONS, metric=metric, scheduler=scheduler) == wanted
    assert outline_of(table, **OPTIONS, metric=metric)["n_rows"] == N


@pytest.mark.parametrize(
    ("kind", "suffix"),
    [("numbers", "csv"), ("numbers", "csv.gz"), ("mixed", "csv"), ("series", "jsonl")],
)
@pytest.mark.parametrize("kept", [True, False])
def test_text_that_workers_parse_gives_the_same_bits(kind, suffix, kept, cluster, tmp_path):
    frame, metric = KINDS[kind]
    wanted = fit_bits(frame, **OPTIONS, metric=metric)
    folder = as_files(frame, tmp_path / "parts", suffix)
    (scratch := tmp_path / "scratch").mkdir()
    with streaming(not kept), Client(cluster.address):
        model = KMedoids(**OPTIONS, metric=metric).fit(dkmed.read(folder, scratch=scratch))
        assert model.medoid_indices_.tolist() == wanted["medoids"]
        assert model.inertia_ == wanted["cost"]
    until(lambda: not any(files for _, _, files in os.walk(scratch)))


def test_the_calling_process_parses_only_a_sample(cluster, tmp_path, monkeypatch):
    frame, parsed, parse = pd.concat([NUMBERS] * 100), [], _Part.parse
    frame.to_csv(path := tmp_path / "rows.csv", index=False)
    monkeypatch.setattr(parts, "_CUT_BYTES", (200_000, 200_000))
    monkeypatch.setattr(_Part, "parse", lambda *given: parsed.append(parse(*given)) or parsed[-1])
    KMedoids(2, refine=False, scheduler=cluster.client).fit(path)
    assert 0 < sum(map(len, parsed)) < len(frame) / 3


@pytest.mark.parametrize("group_rows", [500, N])
def test_a_column_whose_gaps_come_late_is_named(group_rows, tmp_path):
    frame = NUMBERS.assign(t=np.where(np.arange(N) < 1800, 1.5, np.nan))
    frame.to_parquet(path := tmp_path / "rows.parquet", row_group_size=group_rows)
    with pytest.raises(InputError, match="'t' is empty or NaN in 1,200 of 3,000"):
        KMedoids(2).fit(path)


@pytest.mark.parametrize("suffix", ["parquet", "csv", "jsonl"])
def test_the_checks_look_all_through_a_sorted_table(suffix, cluster, tmp_path):
    frame = NUMBERS.assign(year=np.maximum(np.arange(N) // 250, 3) * 1000.5)
    with pytest.warns(UserWarning, match="'year' varies"):
        KMedoids(2, scheduler=cluster.client).fit(as_files(frame, tmp_path / "parts", suffix))


@pytest.mark.parametrize(
    ("early", "late"), [("7", "0,5"), ("pending", "7"), ("7", "pending"), ("abc", "é")]
)
def test_a_later_file_is_judged_as_the_first_is(early, late, tmp_path):
    files = [["1;2;" + (early if late == "é" else "7")] * 3] * 4 + [
        [f"{n};1;{early if n < 9000 else late}" for n in range(30_000)]
    ]
    (tmp_path / "parts").mkdir()
    for name, lines in [*enumerate(files), ("../whole", [line for own in files for line in own])]:
        (tmp_path / f"parts/{name}.csv").write_text("\n".join(["a;b;c", *lines]), "cp1252")
    found = []
    for name in ("parts", "whole.csv"):
        try:
            found.append(rows_of(tmp_path / name, mixed=late == "é", notify=len).take())
        except InputError as error:
            found.append(re.sub(r"line \d+ of \S+", "", str(error)))
    np.testing.assert_equal(*found)


def test_weights_and_missing_rows_keep_their_positions(cluster, tmp_path):
    frame = NUMBERS.assign(w=RANDOM.random(N))
    frame.loc[[0, 699, 700, 2500], "b"] = np.nan
    options = OPTIONS | {"nan_policy": "omit"}
    wanted = fit_bits(dkmed.read(frame, weights="w"), **options)
    for suffix in ("parquet", "csv"):
        table = dkmed.read(as_files(frame, tmp_path / suffix, suffix), weights="w")
        assert fit_bits(table, **options, scheduler=cluster.client) == wanted


@pytest.mark.parametrize(
    ("suffix", "cell", "place"),
    [
        ("csv", "oops", "line 602 of .*4.csv"),
        ("csv", np.nan, "line 602 of .*4.csv"),
        ("jsonl", None, "line 601 of .*4.jsonl"),
        ("parquet", np.inf, "row 2,?500"),
    ],
)
def test_a_bad_cell_is_named_as_on_threads(suffix, cell, place, cluster, tmp_path):
    frame = NUMBERS.astype(float if suffix == "parquet" else object)
    frame.loc[2500, "c"] = cell
    folder, said = as_files(frame, tmp_path / "parts", suffix), []
    for scheduler in (None, cluster.client):
        with pytest.raises(InputError, match=place) as caught:
            KMedoids(**OPTIONS, scheduler=scheduler).fit(folder)
        said.append(str(caught.value))
    assert said[0] == said[1]


# Categories take a read to list, and Gower another for its scales.
@pytest.mark.parametrize(("kind", "reads"), [("numbers", 3), ("series", 3), ("mixed", 5)])
def test_remote_parquet_is_read_as_often_as_was_planned(kind, reads, cluster, tmp_path):
    frame, metric = KINDS[kind]
    frame = pd.concat([frame] * 60, ignore_index=True) if kind != "series" else frame
    if kind == "series":
        frame = pd.DataFrame({"x": [RANDOM.random(12) for _ in range(60_000)]})
    (folder := tmp_path / "parts").mkdir()
    pq.write_table(
        pa.Table.from_pandas(frame), folder / "0.parquet", 500,
        use_dictionary=False, compression=None,
    )  # fmt: skip
    options = {"n_clusters": 2, "metric": metric, "refine": False, "scheduler": cluster.client}
    with Server(tmp_path) as server, streaming():
        table = dkmed.read(f"{server.url}/parts/0.parquet", scratch=NOWHERE)
        KMedoids(**options).fit(table)
        fetched = server.sent.total() / (folder / "0.parquet").stat().st_size
        assert outline_of(table, **options)["reads"] == reads
    assert reads <= fetched < reads + 0.5


def cut_and_whole(path, **flags):
    """The rows, or the error, and the notices, with workers and without."""
    found = []
    for crew in (Crew(lambda f, some: (f(pickle.loads(pickle.dumps(p))) for p in some)), None):
        said = []
        try:
            with working_with(crew) if crew else warnings.catch_warnings():
                source = rows_of(path, mixed=True, notify=said.append, **flags)
                assert source.table.stays == bool(crew)
                last = source.n_rows - 1
                found.append((source.take(), source.schema, source.place(last), sorted(said)))
        except InputError as error:
            found.append(str(error))
    np.testing.assert_equal(*found)
    return found[0]


CELLS = st.sampled_from(["a", "é", "", '"b,c"', '"d\n1,2,e\n3,4,f"', '"""g"""', '"\n\n"'])


@given(
    st.lists(CELLS, min_size=5, max_size=40),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "cp1252"]),
    st.integers(30, 400),
)
def test_a_text_file_may_be_cut_anywhere(tmp_path_factory, cells, end, encoding, size):
    lines = [f"{n},{n / 7},{cell}" for n, cell in enumerate(["a"] * 40 + cells * 3)]
    path = tmp_path_factory.mktemp("cut") / "rows.csv"
    path.write_bytes(end.join(["n,x,kind", *lines]).encode(encoding))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parts, "_CUT_BYTES", (size, size))
        rows = cut_and_whole(path)[0]
    np.testing.assert_array_equal(rows[:, 0], range(len(lines)))


@pytest.mark.parametrize("fault", ["1,2,3,4", '1,2,"open', "1,2,\xff\xfe\xfd\xfc", "x,2,a"])
def test_the_fault_nearest_the_top_is_named_with_its_line(fault, tmp_path):
    lines = ["n,x,kind", *(f"{n},{n / 7},a" for n in range(9000))]
    lines[7000] = lines[8500] = fault
    (path := tmp_path / "rows.csv").write_bytes("\n".join(lines).encode("latin-1"))
    found = cut_and_whole(path, columns=["n", "x"] if fault[0] == "1" else None)
    assert "7001" in str(found).replace(",", "")


def test_one_compressed_file_is_parsed_here(cluster, tmp_path):
    (path := tmp_path / "rows.csv.gz").write_bytes(
        gzip.compress(NUMBERS.to_csv(index=False).encode())
    )
    assert fit_bits(path, **OPTIONS, scheduler=cluster.client) == fit_bits(NUMBERS, **OPTIONS)


@needs_own_folder
@pytest.mark.parametrize("suffix", ["parquet", "csv", "jsonl"])
@pytest.mark.parametrize("kind", ["numbers", "texts"])
def test_a_table_that_workers_cannot_see(suffix, kind, cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame, metric = KINDS[kind]
    frame = frame if kind == "numbers" else "w" + frame
    as_files(frame, tmp_path / "parts", suffix)
    wanted = fit_bits(frame, **OPTIONS, metric=metric)

    def fitted(scratch):
        table = dkmed.read(OWN_FOLDER / "parts", scratch=scratch)
        with Client(cluster.address):
            model = KMedoids(**OPTIONS, metric=metric).fit(table)
        return model.medoid_indices_.tolist(), model.inertia_

    with Client(cluster.address):
        table = dkmed.read(OWN_FOLDER / "parts", scratch=OWN_FOLDER)
        assert fit_bits(table, **OPTIONS, metric=metric) == wanted
    monkeypatch.setattr(base, "_SENT_COPIES", 2**40)  # too large to be sent
    assert fitted(tmp_path) == (wanted["medoids"], wanted["cost"])
    with pytest.raises(MissingPathError, match=r"worker cannot see .*scratch"):
        fitted(OWN_FOLDER)


def test_a_file_that_changes_during_a_fit_is_refused(tmp_path):
    source = rows_of(as_files(NUMBERS, tmp_path / "parts"))
    NUMBERS[:5].to_parquet(tmp_path / "parts/4.parquet")
    with pytest.raises(dkmed.errors.UserError, match=r"4\.parquet"):
        source.take()
