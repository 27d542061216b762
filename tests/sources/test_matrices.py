"""Matrices of distances and of costs, in the forms that people have them."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform
from support.reading import rows_of

import dkmed
from dkmed import KMedoids
from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.sources.names.lookup import all_of
from dkmed.sources.rows.matrices import pairs

X = np.array([[0.0], [1], [2], [10], [11], [12]])
D = abs(X - X.T)
NAMES, IDS = list("fcaebd"), [str(number) for number in range(101, 107)]
FRAME = pd.DataFrame(D, NAMES, NAMES)
INF = np.inf


def fit(data, metric="precomputed", **arguments):
    return KMedoids(2, metric=metric).fit(data, **arguments)


def opened(data, square=True, **options):
    """The numbers, the rows' names, the columns' names and the notices."""
    notices = []
    kind = RowKind.DISTANCES if square else RowKind.COSTS
    source = rows_of(data, kind=kind, notify=notices.append, **options)
    numbers = source.take()
    rows = next(map(all_of, source.row_names()), None)
    return numbers, rows, source.schema and list(source.schema.names), " ".join(notices)


PARTS = {
    "full": lambda i, j: True,
    "lower": lambda i, j: j <= i,
    "strictly lower": lambda i, j: j < i,
    "upper": lambda i, j: j >= i,
    "strictly upper": lambda i, j: j > i,
}


def as_text(matrix, part="full", blank=None, mark=",", names=None, header=None, count=False):
    lines = [[str(len(matrix))]] * count + ([header] if header else [])
    for i, row in enumerate(matrix):
        cells = [f"{cell:g}" if PARTS[part](i, j) else blank for j, cell in enumerate(row)]
        lines.append((names[i : i + 1] if names else []) + [c for c in cells if c is not None])
    if mark == "aligned":
        return "".join("".join(f"{cell:>9}" for cell in line) + "\n" for line in lines)
    return "".join(mark.join(line) + "\n" for line in lines)


@given(
    st.integers(4, 9), st.sampled_from(list(PARTS)), st.sampled_from([None, "", "0", "NA", "-"]),
    st.sampled_from([",", ";", "\t", " ", "aligned"]), st.sampled_from([None, "s{}", "10{}"]),
    st.sampled_from(["rows", "count", "header", "short", "corner", "id"]),
)  # fmt: skip
def test_every_form_of_a_text_file_gives_the_matrix(
    tmp_path_factory, n, part, blank, mark, pattern, top
):
    matrix = squareform(np.random.default_rng(n).integers(2, 99, n * (n - 1) // 2) + 0.5)
    names = pattern and [pattern.format(i) for i in range(n)]
    if mark in (" ", "aligned"):
        blank, top = blank or None, top.replace("corner", "short")
    corners = {"header": [], "short": [], "corner": [""], "id": ["id"]}
    header = corners[top] + names if names and top in corners else None
    rows = None if top == "header" else names
    path = tmp_path_factory.mktemp("matrix") / "d.txt"
    path.write_text(as_text(matrix, part, blank, mark, rows, header, top == "count"))
    try:
        numbers, found, _, notices = opened(path)
    except InputError as error:
        assert "could be a name or a distance" in str(error)
        assert pattern == "10{}" and top in ("rows", "header") and "strictly" in part
        return
    np.testing.assert_array_equal(np.nan_to_num(numbers), matrix)
    assert found == names
    assert ("mirrored" in notices) == (part != "full")


@pytest.mark.parametrize(
    "text",
    [
        '"f" "c" "a" "e" "b" "d"\n' + as_text(D, mark=" ", names=[f'"{n}"' for n in NAMES]),
        # As R prints a dist, and as PHYLIP wraps its lines.
        "   f  c  a  e  b\nc  1\na  2  1\ne 10  9  8\nb 11 10  9  1\nd 12 11 10  2  1\n",
        "  6\n"
        + "".join(
            f"{n}  {r[0]} {r[1]} {r[2]}\n {r[3]} {r[4]} {r[5]}\n"
            for n, r in zip(NAMES, D, strict=True)
        ),
        "Travel times\n\n" + FRAME.to_csv(),
        FRAME[sorted(NAMES)].to_csv(sep=";", decimal=","),
        FRAME.assign(note="x").to_csv(),
    ],
)
def test_files_of_other_tools(text, saved):
    numbers, rows, _, _ = opened(saved(text))
    assert (np.nan_to_num(numbers).tolist(), rows) == (D.tolist(), NAMES)


@pytest.mark.parametrize("blank", [0, np.nan])
@pytest.mark.parametrize("keep", [np.tril, np.triu])
@pytest.mark.parametrize("offset", [0, 1])
def test_one_triangle_is_mirrored_with_a_warning(blank, keep, offset):
    half = np.where(keep(np.ones((6, 6)), offset if keep is np.triu else -offset), D, blank)
    before = half.copy()
    with pytest.warns(UserWarning, match="mirrored"):
        assert fit(half).inertia_ == 4
    with pytest.warns(UserWarning, match="mirrored"):
        np.testing.assert_array_equal(fit(D).transform(half), D[:, [1, 4]])
    np.testing.assert_array_equal(half, before)


def test_a_matrix_with_an_empty_diagonal_is_predicted_as_it_is_fitted():
    given = np.where(np.eye(6), np.nan, D)
    np.testing.assert_array_equal(fit(given).transform(given), D[:, [1, 4]])
    given[1, 1] = 0
    with pytest.raises(InputError, match="row 0, column 0 is NaN"):
        fit(D).predict(given)


def test_a_matrix_that_is_blank_only_in_its_first_rows_is_not_mirrored():
    matrix = np.tril(np.ones((40, 40)), -1)
    matrix[37, 39] = 5
    assert opened(matrix)[0].tolist() == matrix.tolist()


def test_condensed(tmp_path, saved):
    flat = pdist(X)
    np.save(tmp_path / "d.npy", flat)
    column = "\n".join(map(str, flat))
    files = [saved(column, "a.txt"), saved(f"x\n{column}", "b.csv"), tmp_path / "d.npy"]
    files += [saved(pd.Series(flat, name="d").to_csv(), "c.csv")]
    for data in (flat, flat.tolist(), pd.Series(flat), *files):
        assert opened(data)[0].tolist() == D.tolist()
    model = fit(flat)
    assert model.inertia_ == 4 and model.predict(flat).tolist() == [0, 0, 0, 1, 1, 1]
    assert model.predict(D[4:5]).tolist() == [1]  # six distances could be those of four items


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones(14), "10 for 5 items and 15 for 6"),
        (D[:, :4], "metric='costs'"),
        ("name,a,b\n", "square|no values"),
        (as_text(D[:, :4]), "metric='costs'"),
        (as_text(D[:5]), "metric='costs'"),
        ("1\n.5,1\n.2,.3,1\n.1,.2,.9,1\n", "similarities"),
        (as_text(1 / (1 + D), names=NAMES), "similarities"),
        ("1\n2,5.5\n3,4.5,6.5\n", "could be a name or a distance"),
        (as_text(D, "lower").replace("10,9,8,0", "10,9,0"), "lost line or cell"),
        (as_text(D, "lower").replace("9,8", "9,8km"), "line 4 .*'8km'"),
        (FRAME[sorted(NAMES)].rename(columns={"a": "z"}), "'a' is not on exactly one"),
        (np.where(D == 12, -1, D * 1e5), "row 0, column 5 is -1"),
        (np.where(D > 5, 1e18, np.where(D == 2, -0.01, D)), "is -0.01"),
        (np.where(D == 12, np.nan, D), "row 0, column 5 is NaN"),
    ],
)
def test_what_is_no_matrix_of_distances_is_refused(data, message, saved):
    with pytest.raises(InputError, match=message):
        fit(saved(data) if isinstance(data, str) else data)


def test_a_matrix_too_large_for_memory_is_refused_unread(tmp_path):
    stored = zarr.create_array(tmp_path / "d.zarr", shape=(90_000, 90_000), dtype="f8")
    for matrix in (stored, np.broadcast_to(0.0, stored.shape)):
        with pytest.raises(InputError, match=r"needs at least 60\.\d+ GiB"):
            KMedoids(2, metric="precomputed", memory_limit="2GB").fit(matrix)


def test_columns_are_matched_with_the_rows_and_with_the_model(saved):
    model = fit(FRAME[sorted(NAMES)])
    assert (model.medoid_indices_.tolist(), model.inertia_) == ([1, 4], 4)
    assert model._result.profile.medoid_records == {"name": ["c", "b"]}
    new = FRAME.iloc[[5, 0], ::-1]
    for rows in (new, saved(new.to_csv()), D[[5, 0]]):
        assert np.asarray(model.predict(rows)).tolist() == [1, 0]
    with pytest.raises(InputError, match="'c', but no column"):
        model.predict(new.drop(columns="c"))


def test_new_rows_that_outnumber_the_columns_by_one_have_no_header(saved):
    rows = np.vstack([[3, 2, 1, 7, 8, 9], D + 1])
    assert len(fit(D).predict(saved(as_text(rows))).compute()) == 7


def test_numbers_as_names_beside_a_column_of_weights(saved):
    frame = pd.DataFrame(D, pd.Index(IDS, name="id"), IDS).assign(w=[100, 1, 1, 1, 1, 100])
    model = fit(dkmed.read(saved(frame.to_csv()), weights="w"))
    assert model._result.profile.medoid_records["id"] == ["101", "106"]


UNIT = np.random.default_rng(0).normal(size=(40, 30)).astype(np.float32)
UNIT /= np.linalg.norm(UNIT, axis=1, keepdims=True)
NOISY = 1 - UNIT @ UNIT.T


def test_rounding_noise_in_a_matrix_counts_as_zero():
    assert NOISY.min() < 0 < NOISY.diagonal().max()
    clean, before = NOISY * (1 - np.eye(40, dtype=np.float32)), NOISY.copy()
    model = fit(NOISY)
    assert model.inertia_ == fit(clean).inertia_ and model.transform(NOISY).min() >= 0
    np.testing.assert_array_equal(NOISY, before)


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("items", [range(40), np.arange(40.0)[:, None]])
def test_rounding_noise_from_a_function_counts_as_zero_in_any_batch(k, items):
    def distance(a, b, noise=-2e-7):
        return np.sum(abs(a - b)) / 40 or noise

    model = KMedoids(k, metric=distance, block_size=8).fit(items)
    medoid = model.medoid_indices_[0]
    assert model.transform(items[medoid : medoid + 1])[0, 0] == 0
    with pytest.raises(InputError, match=r"is -0\.01"):
        KMedoids(k, metric=distance, metric_params={"noise": -0.01}).fit(items)


def test_a_matrix_taken_for_points_is_pointed_out(saved):
    one_way = pd.DataFrame(D + np.tril(D), NAMES, NAMES)
    numbered = saved(pd.DataFrame(D, pd.Index(IDS, name="id"), IDS).to_csv(), "ids.csv")
    for data in (D, saved(FRAME.to_csv()), one_way, dkmed.read(numbered, header=True)):
        with pytest.warns(UserWarning, match="precomputed"):
            fit(data, "euclidean")
    with warnings.catch_warnings(action="error"):
        fit(D + np.arange(6), "euclidean")


@pytest.mark.parametrize(
    ("text", "names", "rows"),
    [
        ("   1.500  10.000\n -12.250   3.000\n", None, [[1.5, 10], [-12.25, 3]]),
        (" 1 10\n10  1\n 2 20\n", None, [[1, 10], [10, 1], [2, 20]]),
        ("  1,5   2,5\n  3,5  14,0\n", None, [[1.5, 2.5], [3.5, 14]]),
        ('town     x   y \n"a  b"   1   2 \nc       30  40 \n', ("x", "y"), [[1, 2], [30, 40]]),
        ('"x" "y"\n"1" 5 6\n"2" 7 8\n', ("x", "y"), [[5, 6], [7, 8]]),
        ("x;y\na;5;6\nb;7;8\n", ("x", "y"), [[5, 6], [7, 8]]),
        ("1 2 3\n4 5 6\n" * 9 + "7  9\n", None, [[1, 2, 3], [4, 5, 6]] * 9 + [[7, np.nan, 9]]),
    ],
)
def test_any_table_may_be_aligned_or_have_a_short_header(text, names, rows, saved, read):
    source = rows_of(saved(text))
    np.testing.assert_array_equal(read(source), rows)
    assert (source.schema and source.schema.names) == names


def test_a_short_header_above_commas_is_pointed_out(saved):
    with pytest.warns(UserWarning, match="one cell short"):
        rows_of(saved("town,x\na,1,5\nb,2,5\n"))


COSTS = [[1, 5, INF], [2, 4, 9], [7, INF, 3]]


@pytest.mark.parametrize(
    ("text", "clients", "sites"),
    [
        ("town,A,B,C\nx,1,5,inf\ny,2,4,9\nz,7,Inf,3\n", "x y z", "A B C"),
        (",11,12,13\n4,1,5,\n5,2,4,9\n6,7,,3\n", "4 5 6", "11 12 13"),
        ("tract,11,12,13\n4,1,5,\n5,2,4,9\n6,7,,3\n", "4 5 6", "11 12 13"),
        ("tract,A,B,C\n04,1,5,\n05,2,4,9\n06,7,NA,3\n", "04 05 06", "A B C"),
        ("client_id,A,B,C\n4,1,5,\n5,2,4,9\n6,7,,3\n", "4 5 6", "A B C"),
        ("A,B,C\n1,5,\n2,4,9\n7,,3\n", "", "A B C"),
    ],
)
def test_pivoted_costs(text, clients, sites, saved, read):
    numbers, rows, columns, notices = opened(saved(text), square=False)
    assert (numbers.tolist(), rows or [], columns) == (COSTS, clients.split(), sites.split())
    assert ("cannot serve" in notices) == ("inf" not in text)
    read(rows_of(saved(text), kind=RowKind.COSTS, notify=len))


def test_doubtful_columns_of_costs_are_pointed_out(saved):
    rising = "tract,A,B\n" + "".join(f"{i},2.5,3.5\n" for i in range(1, 8))
    assert "'tract' is taken as a site" in opened(saved(rising), square=False)[3]
    worded = "town,A,B\nx,1,far\ny,2,far\nz,3,4\n"
    assert "not taken as sites: B" in opened(saved(worded), square=False)[3]
    with pytest.raises(InputError, match="header=True"):
        opened(saved("town,11,12\nx,1,5\ny,2,4\n"), square=False)


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 3)), min_size=1, max_size=30))
def test_a_long_table_is_its_pivot(found):
    frame = pd.DataFrame(found, columns=["c", "s"])
    frame = frame.assign(cost=frame.c * 7.5 + frame.s, demand=frame.c + 1)
    numbers, rows, columns, _ = opened(frame, False, pairs=("c", "s", "cost"), weights="demand")
    pivot = frame.drop_duplicates().pivot(index="c", columns="s", values="cost").fillna(INF)
    assert numbers.tolist() == pivot.loc[map(int, rows), map(int, columns)].to_numpy().tolist()


LONG = "c,s,cost,w\n07,A,1,2\n7,A,5,3\n07,B,4,2\n7,B,,3\n8,C,2,1\n07,A,1,2\n"


def long_table(path, **flags):
    return dkmed.read(path, **{"pairs": "c,s,cost", "weights": "w"} | flags)


def test_a_long_table_is_fitted_and_predicted_by_name(saved):
    model = fit(long_table(saved(LONG)), "costs")
    assert (model.inertia_, np.asarray(model.labels_).tolist()) == (2 + 15 + 2, [0, 0, 1])
    new = pd.DataFrame({"c": ["p", "p", "q", "r"], "s": ["C", "A", "Z", "A"], "cost": [1, 2, 1, 1]})
    for table in (new, dd.from_pandas(new, 2)):
        with pytest.warns(UserWarning, match="such as 'Z'"):
            assert model.predict(long_table(table, weights=None)).tolist() == [1, -1, 0]
    assert model.predict(pd.DataFrame({"C": [1], "B": [1], "A": [5]})).tolist() == [1]
    with pytest.raises(InputError, match="read's `pairs`"):
        model.predict(dkmed.read(new, pairs=["s", "c", "cost"]))


@pytest.mark.parametrize(
    ("line", "flags", "message"),
    [
        ("7,A,6,3", {}, "line 3 .* '7' with site 'A' has 5 .* has 6"),
        ("7,C,6,4", {}, "line 3 .* client '7' has 3 in column 'w'.* has 4"),
        ("7,C,-1,3", {}, "line 8 .* 'cost' is negative"),
        ("9,C,1,", {}, "line 8 .* 'w' is empty"),
        (",C,1,3", {}, "line 8 .* 'c' is empty"),
        ("9,C,far,3", {}, "line 8 .* 'far'"),
        ("", {"pairs": "c,s"}, "three columns"),
        ("", {"pairs": "c,s,price"}, "no column 'price'"),
        ("", {"weights": "cost"}, "twice"),
        ("9,D,1,1", {}, "up to 12 pairs"),
    ],
)
def test_faults_of_a_long_table(line, flags, message, saved, monkeypatch):
    monkeypatch.setattr(pairs, "MOST_PAIRS", 12)
    with pytest.raises(InputError, match=message):
        fit(long_table(saved(LONG + line), **flags), "costs")


def test_two_spellings_of_a_site(saved):
    path = saved("c,s,cost\nx,Zo\u00eb,1\ny,Zoe\u0308,2\nx,North,3\ny,north.,4\n")
    _, _, sites, notices = opened(path, False, pairs=("c", "s", "cost"))
    assert len(sites) == 3 and "both 'North' and 'north.'" in notices


def test_pairs_need_costs_and_a_table(saved):
    with pytest.raises(InputError, match="metric='costs'"):
        fit(long_table(saved(LONG)), "euclidean")
    with pytest.raises(InputError, match="is an array"):
        fit(dkmed.read(D, pairs="0,1,2"), "costs")
