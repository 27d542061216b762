"""An ID, or a column that outweighs the others, is pointed out; an ordinary table is not."""

import warnings
from unittest.mock import patch

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn import datasets

import dkmed
from dkmed import KMedoids
from dkmed.cli import main
from dkmed.runtime.runner import Runner

N = 120
RANDOM = np.random.default_rng(0)
COUNTER, NOISE = np.arange(N), RANDOM.normal(size=(3, N))
SHUFFLED, TEXTS = RANDOM.permutation(N), [f"C{i}" for i in range(N)]
DECLINING = RANDOM.normal(size=(N, 8)) / 2.5 ** np.arange(8)
GOWER, SCALED = {"metric": "gower"}, {"standardize": True}


def table(n=N, **columns):
    random = np.random.default_rng(n)
    points = 10 * np.eye(3, 2)[random.integers(3, size=n)] + random.normal(size=(n, 2))
    return pd.DataFrame(columns | {"a": points[:, 0], "b": points[:, 1]})


def heard(X, **options):
    """The warnings of a fit, which must be those of a sweep."""
    options |= {"refine": False, "n_jobs": 1}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        KMedoids(2, **options).fit(X)
        count = len(caught)
        dkmed.sweep(X, [3], **options)
    messages = [str(warning.message) for warning in caught]
    assert messages[:count] == messages[count:]
    return messages[:count]


@pytest.mark.parametrize(
    ("name", "values", "options"),
    [
        ("customer_id", SHUFFLED, {}),
        ("customer_id", SHUFFLED, SCALED),
        ("customer_id", SHUFFLED // 3, {}),
        ("CustomerID", 10**12 + 7919 * SHUFFLED, {"metric": "cosine"}),
        ("Order No.", SHUFFLED**2, {"metric": "canberra"}),
        ("Unnamed: 0", COUNTER, {}),
        ("kunde", 50_000 + SHUFFLED * 3 // 2, SCALED),
        ("id", np.where(COUNTER == 5, np.nan, COUNTER), {"nan_policy": "omit"}),
        ("id", COUNTER, GOWER),
        ("customer", TEXTS, GOWER),
    ],
)
def test_an_id(name, values, options):
    (message,) = heard(table(**{name: values}), **options)
    assert message.startswith(f"column {name!r} looks like an ID")
    assert message.endswith("drop it from the frame.")


def test_a_table_larger_than_the_sample():
    n = 9000
    frame = table(n, visit=np.arange(n) + 7, income=RANDOM.normal(5e4, 1e4, n).round())
    first, second = heard(dd.from_pandas(frame, npartitions=3), block_size=1000)
    assert "'visit' looks like an ID" in first and "'income' varies" in second


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev", "sqeuclidean"])
def test_one_column_decides(metric):
    (message,) = heard(table(income=1e4 * NOISE[0]), metric=metric)
    assert "column 'income' varies" in message and "standardize=True" in message


def test_two_columns_decide_together():
    (message,) = heard(table(income=1e4 * NOISE[0], debt=5e3 * NOISE[1]))
    assert "columns 'income' and 'debt' vary" in message


def test_real_tables_in_mixed_units():
    wine = datasets.load_wine(as_frame=True).data
    assert "'proline' varies" in heard(wine)[0]
    assert not heard(wine, **SCALED)


ORDINARY = {
    "iris": (datasets.load_iris(as_frame=True).data, {}),
    "an array": (table(income=1e4 * NOISE[0]).to_numpy(), {}),
    "no names": (pd.DataFrame(table(income=1e4 * NOISE[0]).to_numpy()), {}),
    "one column": (pd.DataFrame({"id": COUNTER}), {}),
    "beside a constant": (pd.DataFrame({"a": NOISE[0], "b": 0.1}), {}),
    "groups on a line": (pd.DataFrame({"a": COUNTER % 6 * 100 + NOISE[0], "b": NOISE[1]}), {}),
    "one far cell": (table(c=np.where(COUNTER, NOISE[0], 1e5)), {}),
    "a gradual decline": (pd.DataFrame(DECLINING).add_prefix("pc"), {}),
    "years": (table(built=1900 + COUNTER), SCALED),
    "even steps": (table(depth_m=COUNTER), SCALED),
    "sorted measurements": (table(mass=np.cumsum(RANDOM.integers(1, 30, N))), SCALED),
    "counts": (table(page_number=RANDOM.poisson(20, N)), {}),
    "dates": (table(seen=pd.date_range("2020-01-01", periods=N)), GOWER),
    "an ID that is a category": (table(shop_id=COUNTER // 3), GOWER),
    "an ID with no weight": (table(id=TEXTS), GOWER | {"metric_params": {"weights": {"id": 0}}}),
    "units under Gower": (table(income=1e4 * NOISE[0]), GOWER),
    "units under Canberra": (table(income=1e4 * NOISE[0]), {"metric": "canberra"}),
    "a function": (table(30, id=COUNTER[:30]), {"metric": lambda u, v: abs(u[1] - v[1])}),
}  # fmt: skip


@pytest.mark.parametrize(("X", "options"), ORDINARY.values(), ids=ORDINARY)
def test_no_false_alarm(X, options):
    assert not heard(X, **options)


def test_the_result_and_the_reads_are_those_of_an_array():
    frame, found = table(id=SHUFFLED), []
    counting = patch.object(Runner, "read", autospec=True, side_effect=Runner.read)
    for X in (frame, frame.to_numpy()):
        with warnings.catch_warnings(action="ignore"), counting as read:
            found.append(
                (KMedoids(3).fit(X).inertia_, *dkmed.sweep(X, [2, 3]).costs, read.call_count)
            )
    assert found[0] == found[1]


@pytest.mark.parametrize("command", ["fit", "sweep"])
def test_the_advice_suits_its_reader(command, tmp_path):
    path = tmp_path / "shops.csv"
    table(**{"shop id": SHUFFLED, "income": 1e4 * NOISE[0]}).to_csv(path)
    assert "dkmed.read(..., exclude=['shop id'])" in heard(path)[0]

    def said(*flags):
        return CliRunner().invoke(main, [command, str(path), "-k", "3", "-q", *flags]).stderr

    assert "with --exclude 'shop id'." in said() and "pass --standardize to" in said()
    assert "--standardize" not in said("--standardize")
    assert "take it out of --columns." in said("--columns", "shop id,a")
    assert "add it to --exclude." in said("--exclude", "shop id")
    assert "Warning" not in said("--exclude", "shop id,income")


def test_a_thin_country_is_not_badly_scaled():
    (said,) = heard(pd.DataFrame({"lat": 15 * NOISE[0], "lon": NOISE[1] / 2}))
    assert "metric='geo'" in said
