"""What was read is said first, slips are pointed out before the work, and clean data is let be."""

import gzip
import pickle
import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist, pdist
from support.fields import COUNTS, DAYS, METERS, S, X, as_file, command, heard, long_table
from support.inside import outline_of

from dkmed import KMedoids, read, sweep
from dkmed.errors import InputError

RNG = np.random.default_rng(1)
WALKS = RNG.normal(size=(40, 30)).cumsum(axis=1)
SPARSE_BITS = RNG.random((40, 256)) < 0.2
WIDE = pd.DataFrame(S, columns=["h0", "h1", "h2", "h3"])
IN_COLUMNS = pd.DataFrame({"date": DAYS} | dict(zip(METERS, S, strict=True)))
TRIPS = pd.DataFrame(
    [(a, b, 3 * abs(a - b) + a % 2) for a in range(8) for b in range(5)], columns=["p", "q", "mins"]
)
SITES = pd.DataFrame({"town": METERS, "s": X, "t": 12 - X})
WORDS = pd.DataFrame({"word": ["cat", "cot", "cut", "dog", "dig"], "kg": [1, 2, 3, 4, 5.5]})
NORMAL = pd.DataFrame(RNG.normal(size=(60, 3)), columns=[*"abc"])
EMBEDDED = pd.DataFrame({"n_tokens": RNG.integers(9, 999, 30), "e": list(WALKS[:30])})


def with_class(rows, at=0):
    return pd.DataFrame(np.insert(rows, at, np.arange(len(rows)) % 3, axis=1))


SLIPS = {
    "long": (long_table(), "dtw", "--series id,t,value"),
    "long, by time": (long_table().sort_values("t"), "msm", "--series id,t,value"),
    "long, dated": (long_table(S, METERS, DAYS), "dtw", "--series id,t,value"),
    "long, ID last": (long_table()[["t", "value", "id"]], "dtw", "--series id,t,value"),
    "long, uneven times": (
        long_table().assign(t=np.arange(24) * 1.5),
        "dtw",
        "--series id,t,value",
    ),
    "long, odd names": (long_table().set_axis([*"abc"], axis=1), "dtw", "--series a,b,c"),
    "one step": (long_table()[["value"]], "dtw", "over 1 step.*--series.*--transpose"),
    "in columns": (IN_COLUMNS, "dtw", "--transpose"),
    "in columns, counted": (IN_COLUMNS.assign(date=range(4)), "dtw", "--transpose"),
    "in columns, bare": (pd.DataFrame(WALKS[:8].T).add_prefix("m"), "dtw", "--transpose"),
    "ID first": (
        pd.concat([pd.Series(range(1100, 1700, 100), name="meter_id"), WIDE], axis=1),
        "dtw",
        "an ID.*--exclude meter_id",
    ),
    "ID last": (WIDE.assign(meter=range(1100, 1700, 100)), "dtw", "an ID.*--exclude meter"),
    "class by name": (WIDE.assign(label=[0, 1] * 3), "dtw", "a class.*--exclude label"),
    "class first": (with_class(WALKS).add_prefix("v"), "dtw", "a class.*--exclude v0"),
    "class last": (with_class(WALKS, 30).add_prefix("v"), "msm", "a class.*--exclude v30"),
    "date as a step": (WIDE.assign(on=range(20240101, 20240107)), "dtw", "a date.*--exclude on"),
    "class among numbers": (NORMAL.assign(target=np.arange(60) % 3), "euclidean", "a class"),
    "date among numbers": (NORMAL.assign(date=20240101 + np.arange(60) % 9), "cosine", "a date"),
    "counts": (pd.DataFrame(COUNTS, columns=[*"abc"]), "tanimoto", "--metric-param counts=True"),
    "bytes": (pd.DataFrame(np.packbits(SPARSE_BITS, 1)).add_prefix("b"), "hamming", "packed=True"),
    "trips": (TRIPS, "costs", "--pairs p,q,mins"),
    "trips, shuffled": (
        TRIPS.sample(frac=1, random_state=0)[["mins", "q", "p"]],
        "costs",
        "--pairs p,q,mins",
    ),
    "trips, one name": (
        TRIPS.assign(q=TRIPS.q.map("s{}".format), n=TRIPS.p),
        "costs",
        "--pairs p,q,mins",
    ),
    "demand": (SITES.assign(demand=1), "costs", "--weights demand"),
    "ID last among sites": (SITES.assign(town_id=range(6)), "costs", "--exclude town_id"),
    "degrees": (pd.DataFrame({"lat": X, "lon": X}), "euclidean", "--metric geo"),
    "recurring ID": (
        NORMAL.assign(bird_id=[f"N{i // 2}" for i in range(60)]),
        "gower",
        "--exclude bird_id",
    ),
    "restarting ID": (
        NORMAL.assign(sample_number=np.arange(60) % 30),
        "gower",
        "--exclude sample_number",
    ),
    "nearly empty": (NORMAL.assign(notes=["odd", "wet"] + [None] * 58), "gower", "--exclude notes"),
    "IDs for texts": (WORDS.set_axis(["id", "code"], axis=1), "levenshtein", "--columns"),
}


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_is_pointed_out_in_a_dry_run(slip, suffix, tmp_path):
    frame, flags, words = SLIPS[slip]
    printed, said = command(as_file(frame, tmp_path, suffix), f"--metric {flags} --dry-run")
    assert re.search(f"Warning: .*{words}", said)
    assert said.startswith(f"Read {printed['read']}.\n")


@pytest.mark.parametrize(
    ("data", "metric", "words"),
    [
        (long_table().to_numpy(), "dtw", "`series`"),
        (IN_COLUMNS.set_index("date"), "dtw", "transpose=True"),
        (WALKS[:8].T, "dtw", "transpose=True"),
        (with_class(WALKS).to_numpy(), "dtw", "column '0' looks like a class"),
        (with_class(WALKS).to_numpy(), "euclidean", "column '0' looks like a class"),
        ([[i % 2, *row[: 9 + i]] for i, row in enumerate(WALKS[:9])], "dtw", "first 1 .* a class"),
        (pd.DataFrame({"s": list(with_class(WALKS, 30).to_numpy())}), "dtw", "last 1 .* a class"),
        (np.column_stack([NORMAL, range(60)]), "euclidean", "column '3' looks like an ID"),
        (TRIPS.to_numpy(), "costs", "`pairs`"),
        (np.int8([[-1], [-2], [-4], [-128], [-127], [-125]]), "hamming", "'packed': True"),
        (np.packbits(SPARSE_BITS, 1).view(np.int8), "tanimoto", "'packed': True"),
        (np.packbits(SPARSE_BITS, 1).view(np.uint32), "hamming", "view the words as uint8"),
        (np.packbits(SPARSE_BITS, 1).view(np.int64), "tanimoto", "view the words as uint8"),
        (np.where(SPARSE_BITS, 1, -1), "tanimoto", "-1 too"),
        (csr_array(COUNTS), "jaccard", "'counts': True"),
        (EMBEDDED, "cosine", r"'n_tokens' .*columns=\['e'\]"),
        ([">a", "ACGT", "AC", ">b", "GGT", "A"], "levenshtein", "FASTA"),
        (np.array([1, 2, 1, 10, 9, 8, 11, 10, 9, 1, 12, 11, 10, 2, 1]), "precomputed", "'lower'"),
    ],
)
def test_the_same_slips_in_memory(data, metric, words):
    assert re.search(words, heard(data, metric)[1])


@pytest.mark.parametrize(
    ("frame", "words"), [(long_table(S, METERS), "series="), (IN_COLUMNS, "transpose")]
)
def test_a_frame_that_is_refused_names_the_layout(frame, words):
    with pytest.raises(InputError, match=words):
        heard(frame, "dtw")


def test_a_stored_array_and_a_sweep_are_checked_too(tmp_path):
    zarr.create_array(tmp_path / "x.zarr", data=with_class(WALKS).to_numpy(), chunks=(9, 31))
    assert "--exclude 0" in command(tmp_path / "x.zarr", "--metric dtw")[1]
    assert "Warning" not in command(tmp_path / "x.zarr", "--metric dtw --exclude 0")[1]
    with pytest.warns(UserWarning) as caught:
        sweep(tmp_path / "x.zarr", [2, 3], metric="dtw")
    assert "looks like a class" in str(caught[0].message)


def test_the_warning_comes_before_any_pass():
    rows = NORMAL.assign(id=range(60), a=[*range(59), np.nan])
    with pytest.warns(UserWarning, match="an ID"), pytest.raises(InputError, match="row 59"):
        KMedoids(2).fit(rows)


@pytest.mark.parametrize(
    ("name", "text", "flags", "words"),
    [
        ("x.csv", "r,x\nNA,1\nEU,2\nAS,3\nNA,4\n", "gower", "code like AS, pass --missing ''"),
        ("x.csv", "w,kg\n,kg\na,1\nb,2\nc,3\n", "levenshtein", "Error: .*line 2 .*row of units"),
        ("x.csv", "n,h0,h1\n,-,-\na,1,2\nb,3,4\n", "dtw", "Error: .*line 2 .*row of units"),
        ("x.csv", "x,y\nm,kg\n1,1\n2,2\n3,3\n", "euclidean", "line 2 .*row of units"),
        ("x.csv", "c,s,d\n,,km\na,s,1\nb,s,2\n", "costs --pairs c,s,d", "line 2 .*row of units"),
        ("x.csv", "c,s,d\na,s,1\nb,t,2\nTotal,,3\n", "costs --pairs c,s,d", "line 4 .*of totals"),
        ("x.csv", "c,s,d\na,s,1\na,t,2\na,Sum,3\n", "costs --pairs c,s,d", "line 4 .*of totals"),
        ("x.csv", "w,kg\na,1\nb,2\nc,3\nTotal,6\n", "levenshtein", "line 5 .*of totals"),
        ("x.csv", "n,w\n1,a\n2,b\n3,c\nSum,\n", "levenshtein", "Error: .*line 5 .*of totals"),
        ("x.txt", "ab\t1\nac\t2\nad\t3\nae\t4\n", "levenshtein", "--delimiter tab"),
        ("x.txt", "w,n\nab,1\nac,2\nad,3\nae,4\n", "levenshtein", "--delimiter ,"),
        ("x.smi", "CC(=O)O a\nC1CC1 b\nC#N c\nc1ccccc1 d\n", "levenshtein", "--delimiter space"),
        ("x.csv", 'n,e\n1,"[1, 2]"\n5,"[3, 4]"\n', "cosine", "--columns e"),
        ("x.csv", "x,y\n\n1,1\n2,\n3,3\n", "euclidean", "Error: line 4 of .*column 'y' is NaN"),
        ("x.csv", "x,y\n1,1\n0,0\n3,3\n", "cosine", "Error: line 3 of .* all zeros"),
        ("x.csv", "x,y,z\n1,1,1\n2,,2\n3,3,3\n", "dtw", "series in line 3 of .* a gap"),
        ("x.csv", "w,n\na,1\n,2\nc,3\n", "levenshtein", "text in line 3 of .* missing"),
        ("x.csv", 'w\na\n \n\nb\n""\n', "levenshtein", "text in line 6 of .* missing"),
        ("x.csv", "x,w\n1,1\n2,-1\n3,3\n", "euclidean --weights w", "weight of line 3 of"),
        ("x.csv", ",a,b,c\na,0,1,2\nb,1,0,\nc,2,1,0\n", "precomputed", "line 3 of .* NaN"),
        ("x.csv", "t,a,b\nx,1,2\ny,-3,4\n", "costs", "line 3 of .* -3"),
    ],
)
def test_text_files(name, text, flags, words, tmp_path):
    (tmp_path / name).write_text(text)
    assert re.search(words, command(tmp_path / name, f"--metric {flags}")[1])


def test_each_file_has_its_own_lines(tmp_path):
    for name, text in {
        "x": "x\n1\n2\n3\n",
        "w": "w\n\n1\n1\n-1\n",
        "s": "x\n\n\n\n1\nNA\n",
    }.items():
        (tmp_path / f"{name}.csv").write_text(text)
    assert re.search(
        r"line 5 of \S*w.csv", command(tmp_path / "x.csv", f"--weights {tmp_path}/w.csv")[1]
    )
    assert re.search(
        r"line 6 of \S*s.csv", command(tmp_path / "x.csv", f"--sites {tmp_path}/s.csv")[1]
    )


def test_a_position_that_is_also_a_name():
    costs = pd.DataFrame({"1": X, "2": 12 - X}, METERS)
    model, said = heard(costs, "costs", 1, fixed=[1])
    assert model.medoid_indices_.tolist() == [1]
    assert "which is the site named '2': for the site named 1, pass the text '1'" in said
    assert heard(costs, "costs", 1, fixed=["1"])[1] == ""


@pytest.mark.parametrize(("n", "metric"), [(30, "jaccard"), (300, "jaccard"), (200, "sqeuclidean")])
def test_the_order_of_a_flat_list_shows_where_no_triangle_breaks(n, metric):
    rng = np.random.default_rng(n)
    rows = (rng.random((8, 300)) < 0.1)[rng.integers(0, 8, n)] ^ (rng.random((n, 300)) < 0.02)
    lower = cdist(rows, rows, metric)[np.tril_indices(n, -1)]
    assert "'lower'" in heard(lower, "precomputed")[1]
    assert heard(lower, "precomputed", params={"triangle": "upper"})[1] == ""
    assert heard(pdist(rows, metric), "precomputed")[1] == ""


@pytest.mark.parametrize(
    ("data", "flags", "account"),
    [
        (np.ones((1200, 1)), "euclidean", "1,200 rows of 1 column"),
        (
            np.packbits(SPARSE_BITS, 1),
            "hamming --metric-param packed=true",
            "40 rows of 256 packed bits",
        ),
        (np.ones((3, 2)), "geo", "3 places"),
        (pdist(S), "precomputed", "the distances among 6 items"),
        (
            np.where(np.arange(700)[:, None] % 3 < np.arange(4), np.nan, 1),
            "dtw",
            "700 series of up to 4 steps",
        ),
    ],
)
def test_what_was_read(data, flags, account, tmp_path):
    np.save(tmp_path / "x.npy", data)
    assert command(tmp_path / "x.npy", f"--metric {flags} --dry-run")[1].startswith(
        f"Read {account}."
    )


def clean(kind, rng):
    n, width = int(rng.integers(8, 90)), int(rng.integers(4, 40))
    walks = rng.normal(size=(n, width)).cumsum(axis=1)
    shapes = np.sin(np.arange(width) * rng.random((3, 1)) * 3)[np.sort(rng.integers(0, 3, n))]
    costs = cdist(rng.random((n, 2)), rng.random((width % 12 + 2, 2)))
    days = pd.DataFrame(walks).add_prefix("h").set_index(pd.date_range("2024", periods=n))
    return {
        "walks": (walks, "dtw"),
        "walks from zero": (walks - walks[:, :1], "dtw"),
        "whole walks": (np.rint(5 * walks), "msm"),
        "sorted by class": (shapes + rng.normal(0, 0.1, shapes.shape), "dtw"),
        "events": (rng.poisson(1, (n, width)), "dtw"),
        "a row for each day": (days, "dtw"),
        "ragged": ([row[: 3 + i % width] for i, row in enumerate(walks)], "dtw"),
        "long": (read(long_table(walks, range(n), range(width)), series="id,t,value"), "dtw"),
        "costs": (pd.DataFrame(costs).add_prefix("s"), "costs"),
        "minutes": (np.rint(20 * costs), "costs"),
        "distances": (pdist(walks), "precomputed"),
        "no metric": (rng.random(n * (n - 1) // 2), "precomputed"),
        "bits": (rng.random((n, width)) < 0.3, "tanimoto"),
        "masks": (255 * np.uint8(rng.random((n, width)) < 0.3), "tanimoto"),
        "codes": (rng.integers(-1, 20, (n, width), np.int8), "hamming"),
        "numbers": (walks, "euclidean"),
        "names": ([f"Smith{i}, Ann" for i in range(n)], "levenshtein"),
    }[kind]


CLEAN = (
    *("walks", "walks from zero", "whole walks", "sorted by class", "events", "a row for each day"),
    *("ragged", "long", "costs", "minutes", "distances", "no metric", "bits", "masks", "codes"),
    *("numbers", "names"),
)


@pytest.mark.parametrize("kind", CLEAN)
def test_clean_data_raises_no_alarm(kind):
    assert [heard(*clean(kind, np.random.default_rng(seed)), 1)[1] for seed in range(8)] == [""] * 8


STEPS = long_table(WALKS[:20], range(20), range(30))
PLAN = pd.DataFrame(
    [(a, b, RNG.random()) for a in range(4) for b in range(12)], columns=["client", "site", "mins"]
)
THREE = long_table(RNG.random((3, 21_000)), range(3), range(21_000))


@pytest.mark.parametrize(
    ("data", "metric", "words"),
    [
        (pd.concat([STEPS, STEPS[:1]]), "dtw", "series="),
        (dd.from_pandas(STEPS, 20), "dtw", "series="),
        (THREE, "dtw", "series="),
        (STEPS.set_index("id"), "dtw", r"series=\['id', 't', 'value'\]"),
        (STEPS, "euclidean", "series="),
        (STEPS.assign(**{c: RNG.random(600) for c in "abcdefghijkl"}), "dtw", "series="),
        (STEPS.assign(t=np.arange(600) * 1.1).rename(columns={"id": "patient"}), "dtw", "series="),
        (PLAN, "costs", r"pairs=\['client', 'site', 'mins'\]"),
        (PLAN.set_index(["client", "site"]), "costs", "pairs="),
    ],
)
def test_long_tables_that_are_harder_to_tell(data, metric, words):
    with pytest.warns(UserWarning, match=words):
        outline_of(data, n_clusters=1, metric=metric)


@pytest.mark.parametrize(
    ("data", "metric"),
    [
        (csr_array(SPARSE_BITS * 1.0), "hamming"),
        (csr_array(WALKS), "canberra"),
        (pd.DataFrame(WALKS, pd.date_range("2024", periods=40)).add_prefix("load_"), "dtw"),
        (pd.DataFrame({"e": list(abs(WALKS)), "far": 9}), "costs"),
        (
            read(pd.DataFrame({"e": list(WALKS[:2]), "a": [0, 1], "b": [1, 0]}), columns="a,b"),
            "precomputed",
        ),
        (read(pd.DataFrame({"t": list(WALKS[:9, :3])}), transpose=True), "dtw"),
    ],
)
def test_odd_but_clean_inputs(data, metric):
    assert heard(data, metric)[1] == ""


@pytest.mark.parametrize(
    ("name", "text", "metric"),
    [
        ("x.csv", "a,b,c\n1,2,3\n1,,3\n", "euclidean"),
        ("x.csv.gz", "a,b,c\n1,2,3\n1,,3\n", "dtw"),
        ("x.ts", "@data\n1,2,3\n1,?,3\n", "dtw"),
    ],
)
def test_lazy_labels_give_the_line_too_wherever_they_are_computed(name, text, metric, tmp_path):
    (tmp_path / name).write_bytes(gzip.compress(text.encode()) if "gz" in name else text.encode())
    labels = KMedoids(1, metric=metric).fit(WALKS[:3, :3]).predict(tmp_path / name)
    for lazy in (labels, pickle.loads(pickle.dumps(labels))):
        with pytest.raises(InputError, match="line 3 of"):
            lazy.compute()


@pytest.mark.parametrize("name", ["", " sugar"])
def test_molecules_with_many_bracketed_atoms(name, tmp_path):
    (tmp_path / "x.smi").write_text("".join(f"C{'[C@@H](O)' * n}{name}\n" for n in range(36, 40)))
    said = command(tmp_path / "x.smi", "--metric levenshtein --dry-run")[1]
    assert said.startswith("Read 4 texts")
    assert ("--delimiter space" in said) == bool(name)
