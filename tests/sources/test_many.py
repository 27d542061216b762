"""Many files as one input, and columns of lists."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal
from support.reading import rows_of, weights_of

import dkmed
from dkmed.errors import InputError, MissingPathError, StorageError
from dkmed.results.tables.labels import write_table

X = np.random.default_rng(0).normal(size=(60, 3)).astype(np.float32)
PARTS = {"part-2": X[:25], "part-9": X[:0], "part-10": X[25:26], "part-11": X[26:]}
LISTS = [pa.list_(pa.float32(), 3), pa.list_(pa.float32()), pa.large_list(pa.float32())]


def save(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".npy":
        np.save(path, rows)
    else:
        pd.DataFrame(rows).add_prefix("x").to_parquet(path)
    return path


@pytest.mark.parametrize("suffix", [".npy", ".parquet"])
@pytest.mark.parametrize("where", ["local", "web"])
def test_folders_patterns_and_lists(where, suffix, web, tmp_path, read):
    for name, rows in {**PARTS, "_note": X, ".hidden/part-1": X}.items():
        save(tmp_path / f"all/run [1]/{name}{suffix}", rows)
    (tmp_path / "all/README.txt").write_text("not data")
    root = f"{tmp_path}/all" if where == "local" else f"{web.url}/all"
    for path in ("", "/", "/*/part-*", f"/**/*{suffix}", "/r*/part-[129]*", "/run [1]"):
        assert_array_equal(read(rows_of(root + path)), X)
    listed = [f"{root}/run [1]/{name}{suffix}" for name in reversed(PARTS)]
    assert_array_equal(read(rows_of(listed)), np.vstack([*PARTS.values()][::-1]))
    assert_array_equal(read(rows_of(listed[0])), PARTS["part-11"])
    for data in (f"{root}/*{suffix}", f"{root}/none/*", [*listed, f"{root}/none{suffix}"]):
        with pytest.raises(MissingPathError, match="does not exist"):
            rows_of(data)


def test_a_pattern_below_a_folder_whose_name_looks_like_one(tmp_path, read):
    for name, rows in PARTS.items():
        save(tmp_path / f"run[1]/{name}.npy", np.asfortranarray(rows))
    (tmp_path / "link").symlink_to(tmp_path / "run[1]")
    for pattern in ("run[1]/*.npy", "l*/*.npy"):
        assert_array_equal(read(rows_of(tmp_path / pattern)), X)
    assert_array_equal(read(rows_of(tmp_path / "run[1]/part-1?.npy")), X[25:])


def test_a_folder_that_cannot_be_listed_is_not_passed_over(web, tmp_path):
    for name in ("a", "b"):
        save(tmp_path / f"all/{name}/x.npy", X)
    web.fail("all/b/?$", 403)
    with pytest.raises(StorageError, match="denied"):
        rows_of(f"{web.url}/all")


def test_weights_and_what_a_task_is_sent(tmp_path, read):
    rows = [save(tmp_path / f"rows/{i}.npy", X[i : i + 1]) for i in range(60)]
    source = rows_of(rows)
    weights = [save(tmp_path / f"w{i}.npy", X[i : i + 30, 0]) for i in (0, 30)]
    assert_array_equal(read(weights_of(weights, source)), X[:, :1])
    sent = pickle.dumps(source.graph("k", 10, 12)["k"]())
    assert len(sent) < len(pickle.dumps(source)) / 10
    rows[12].unlink()
    assert_array_equal(pickle.loads(sent).reader(10, 12).read(10, 12), X[10:12])
    with pytest.raises(MissingPathError, match=r"cannot see .*12\.npy"):
        source.reader(10, 13)


@pytest.mark.parametrize(
    ("first", "second", "rows", "words"),
    [
        ("a.npy", "b.npy", X[:, :2], r"b\.npy has 2 column.*a\.npy has 3"),
        ("a.npy", "b.npy", X.astype("f8"), r"b\.npy has .* float64, but .* float32"),
        ("a.npy", "b.npy", X[:, 0], r"b\.npy has 1 column.*a\.npy has 3"),
        ("a.npy", "b.parquet", X, r"b\.parquet is a Parquet file, but"),
        ("a.parquet", "b.parquet", X[:, :2], r"b\.parquet, not all have 'x2'"),
        ("a.parquet", "b.parquet", X.astype(str), r"one table \(at .*b\.parquet"),
    ],
)
def test_files_that_do_not_match(first, second, rows, words, tmp_path):
    with pytest.raises(InputError, match=words):
        rows_of([save(tmp_path / first, X), save(tmp_path / second, rows)])


def test_lists_of_other_things(saved):
    with pytest.raises(InputError, match=r"b\.h5 cannot be read among many"):
        rows_of([saved("x\n1\n", "a.csv"), saved("x\n2\n", "b.h5")])
    with pytest.raises(InputError, match="Texts and objects need"):
        rows_of(["cat", "dog"])


def test_folders_named_for_a_column_below_a_pattern(tmp_path, read):
    for site in ("a", "b%20c"):
        save(tmp_path / f"year=2020/site={site}/0.parquet", X[:1])
    source = rows_of(tmp_path / "year=2020/*/*.parquet", mixed=True)
    assert source.records([0, 1])["site"] == ["a", "b c"]


@pytest.mark.parametrize("kind", LISTS)
def test_a_column_of_lists_counts_as_many(kind, tmp_path, read):
    table = pa.table({"text": ["t"] * 60, "e": pa.array(X.tolist(), kind), "w": X[:, 0]})
    pq.write_table(table, tmp_path / "x.parquet", row_group_size=25)
    for data in (tmp_path / "x.parquet", table, table.to_pandas()):
        source = rows_of(data, columns=("e",), weights="w")
        assert (read(source).tobytes(), source.schema.names) == (
            X.tobytes(),
            ("e[0]", "e[1]", "e[2]"),
        )
    said = []
    source = rows_of(tmp_path / "x.parquet", notify=said.append)
    assert said == ["Using 4 columns: e (lists of 3), w. Left out: text (text)."]
    assert_array_equal(
        read(rows_of(tmp_path / "x.parquet", like=source.schema)), X[:, [0, 1, 2, 0]]
    )
    assert_array_equal(read(rows_of(table, columns=("e[2]",))), X[:, 2:])
    write_table(tmp_path / "out.parquet", source, [(np.zeros(60), np.ones(60))], overwrite=False)
    assert pq.read_table(tmp_path / "out.parquet")["e"].to_pylist() == X.tolist()
    with pytest.raises(InputError, match="holds lists"):
        rows_of(table, weights="e")


def test_missing_and_uneven_lists(tmp_path, read):
    def saved(name, *lists):
        pq.write_table(pa.table({"e": list(lists), "x": [1.0] * len(lists)}), tmp_path / name)
        return tmp_path / name

    gaps = saved("gaps.parquet", None, [1.0, None], [2.0, 3.0])
    assert_array_equal(read(rows_of(gaps))[:, :2], [[np.nan] * 2, [1, np.nan], [2, 3]])
    assert rows_of(saved("uneven.parquet", [1.0], [1.0, 2.0, 3.0])).schema.names == ("x",)
    with pytest.raises(InputError, match=r"row 1 of .*wide\.parquet, 'a list of 3'.* length, 2"):
        rows_of([gaps, saved("wide.parquet", [1.0, 2.0], [1.0, 2.0, 3.0])])


def test_a_fit_on_embeddings_in_many_files(tmp_path):
    (tmp_path / "parquet").mkdir()
    for name, rows in PARTS.items():
        table = pa.table({"e": pa.array(rows.tolist(), LISTS[0])})
        pq.write_table(table, tmp_path / f"parquet/{name}.parquet")
    listed = [save(tmp_path / f"{name}.npy", rows) for name, rows in PARTS.items()]
    expected = dkmed.KMedoids(3).fit(X)
    for data in (listed, tmp_path / "parquet"):
        model = dkmed.KMedoids(3).fit(data)
        assert model.inertia_ == expected.inertia_
        assert_array_equal(model.predict(data), expected.labels_)
