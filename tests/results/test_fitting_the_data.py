"""What the report, the pictures and the terminal show of tables, maps, embeddings and plans."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

import dkmed
from dkmed import KMedoids
from dkmed.cli import main
from dkmed.cli.screen import print_result
from dkmed.errors import InputError
from dkmed.results.store.packing import pack
from dkmed.results.subject import are_opaque
from dkmed.results.traits import others
from dkmed.sources.base import Schema

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
RANDOM = np.random.default_rng(0)
GROUP = np.arange(90) % 3
MARKUP = "<b>$\\frac{$"
TABLE = pd.DataFrame(
    {
        "x": 10 * GROUP + RANDOM.normal(size=90),
        "species": np.where(np.arange(90) < 3, "odd", np.array(["a", "b", MARKUP])[GROUP]),
        "mass": np.where(np.arange(90) % 7, GROUP + RANDOM.random(90), np.nan),
        "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(GROUP * 50, "D"),
        "target": GROUP,
        "row_id": np.arange(90),
        "serial": np.arange(90),
        "name": [f"n{i}" for i in range(90)],
        "same": "z",
        "prose": ["words " * 20, "more " * 20] * 45,
    }
)
TOWNS = pd.DataFrame(RANDOM.uniform((59, 10), (61, 14), (60, 2)), columns=["lat", "lon"])
SITES = TOWNS[:8].assign(name=[f"{MARKUP} site {i}" for i in range(8)])


def page_of(model, tmp_path):
    """Of the stored result, without its pictures."""
    model.save(tmp_path / "m.zarr")
    dkmed.load(tmp_path / "m.zarr").report(tmp_path / "page.html")
    page = re.sub(r'"data:[^"]*"', "", (tmp_path / "page.html").read_text("utf-8"))
    assert MARKUP not in page
    return page


@pytest.mark.parametrize("form", ["frame", "csv"])
def test_columns_that_were_not_clustered(form, tmp_path, capsys):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    model = KMedoids(3).fit(
        dkmed.read(TABLE if form == "frame" else tmp_path / "t.csv", columns="x")
    )
    summary, groups = model.summary(), TABLE.groupby(np.asarray(model.labels_))
    added = list(summary)[list(summary).index("prose_medoid") + 1 :]
    assert {name.rpartition("_")[0] for name in added} == {"species", "mass", "day", "target"}
    assert summary.mass_median.tolist() == pytest.approx(groups.mass.median().tolist())
    assert summary.day_median.tolist() == groups.day.median().tolist()
    assert summary.species_commonest.tolist() == [own.mode()[0] for _, own in groups.species]
    assert summary.species_share.tolist() == pytest.approx([29 / 30] * 3)
    assert summary.target_share.tolist() == [1] * 3
    assert summary.attrs["all_rows"]["mass_median"] == pytest.approx(TABLE.mass.median())
    agreement = "87 of 90 rows have the commonest “species” of their cluster."
    page = page_of(model, tmp_path)
    assert agreement in page and 'id="silhouettes"' in page
    print_result(model._result)
    printed = capsys.readouterr().out
    assert agreement in printed and re.search(r"\d  high x \(.*\) \| not clustered: ", printed)


def test_weights_stated_gaps_and_the_limit_of_that_read(monkeypatch, tmp_path):
    table = pd.DataFrame({"x": [0, 1, 2, 3], "W": [1, 1, 1, 9], "age": [-999, 10, 20, 30]})
    rows = dkmed.read(table, columns="x", weights="w", missing=-999)
    summary = KMedoids(1).fit(rows).summary()
    assert summary.age_median.tolist() == [30] and summary.age_q1.tolist() == [30]
    assert "W_median" not in summary
    rows = dkmed.read(table, columns="x", missing=-999)
    assert KMedoids(1).fit(rows).summary().age_median.tolist() == [20]
    monkeypatch.setattr(others, "_MOST_CELLS", 7)
    model = KMedoids(1).fit(rows)
    assert "W_median" in model.summary() and "age_median" not in model.summary()
    assert "too large for 1 of its" in page_of(model, tmp_path)


def test_a_dry_run_counts_them_and_days_are_local(tmp_path):
    days = pd.to_datetime(["2024-01-01"] * 2 + ["2024-06-01"]).tz_localize("Europe/Berlin")
    pd.DataFrame({"x": [0, 1, 9], "day": days}).to_parquet(path := tmp_path / "t.parquet")
    printed = CliRunner().invoke(main, f"fit {path} -k 2 --dry-run".split()).stdout
    assert "and one of 1 other column" in printed
    found = KMedoids(2).fit(dkmed.read(path, columns="x")).summary().day_median
    assert found.tolist() == days.tz_localize(None)[1:].tolist()


def test_a_survey_is_no_embedding_and_a_date_no_name(capsys):
    answers = pd.DataFrame(RANDOM.integers(2, 4, (90, 40)), columns=[f"Q{i}" for i in range(1, 41)])
    print_result(KMedoids(3).fit(answers.assign(Q7=5 * GROUP))._result)
    assert "high Q7 (10)" in capsys.readouterr().out
    towns = TOWNS.assign(opened=pd.date_range("2020-01-01", periods=60))
    print_result(KMedoids(3, metric="geo").fit(dkmed.read(towns, columns="lat,lon"))._result)
    assert "Chosen" not in capsys.readouterr().out


def test_names_with_dollar_signs_on_every_line_of_panels():
    rows = pd.DataFrame(RANDOM.normal(size=(30, 8)), [f"US$5_${i}" for i in range(30)])
    figure = KMedoids(2).fit(rows).plot("traits")
    figure.draw_without_rendering()
    assert "US$5_$" in figure.axes[4].get_yticklabels()[2].get_text()


def test_the_silhouette_curves_are_the_rows_own():
    rows = RANDOM.normal(size=(400, 2))
    model = KMedoids(3, block_size=64).fit(rows)
    first, second, _ = np.sort(cdist(rows, model.cluster_centers_)).T
    for label, *curve in model._result.profile.silhouette_curves:
        own = (1 - first / second)[model.labels_ == label]
        wanted = np.quantile(own, (np.arange(40) + 0.5) / 40, method="averaged_inverted_cdf")
        np.testing.assert_allclose(curve, wanted, atol=1e-3)
    assert len(model.plot("silhouette").axes[0].collections) == 3


@given(st.integers(0, 99), st.sampled_from([16, 50, 200]))
def test_neighbours_are_the_nearest_rows_that_are_no_copies(seed, block_size):
    rows = np.random.default_rng(seed).integers(0, 3, (120, 32)).astype(float)
    rows[60:] = rows[:60]
    model = KMedoids(4, metric="manhattan", block_size=block_size, refine=False).fit(rows)
    found, costs = (
        model._result.profile.neighbours,
        cdist(rows, model.cluster_centers_, "cityblock"),
    )
    for label in range(4):
        own = np.flatnonzero((model.labels_ == label) & (costs[:, label] > 0))
        wanted = [own[costs[own, label] == cost][0] for cost in np.unique(costs[own, label])[:3]]
        assert [r for j, r in zip(found.labels, found.rows, strict=True) if j == label] == wanted


def test_embeddings_lead_with_their_texts(tmp_path, capsys):
    vectors = np.eye(3, 8)[GROUP] + RANDOM.normal(0, 0.1, (90, 8))
    texts = [f"{MARKUP} text {i} about topic {group}." for i, group in enumerate(GROUP)]
    table = pd.DataFrame({"e": list(vectors), "key": TABLE.name, "text": texts})
    model = KMedoids(3, metric="cosine").fit(dkmed.read(table, columns="e"))
    page = page_of(model, tmp_path)
    assert re.findall("<h2>(.*?)<", page)[0] == "What each cluster is about"
    assert "e[" not in page.partition("<details>")[0].partition("<body>")[2]
    cards = re.findall("<section.*?</section>", page, re.DOTALL)
    for card, medoid in zip(cards, model.medoid_indices_, strict=True):
        nearest = np.argsort(cdist(vectors[[medoid]], vectors, "cosine")[0])[:4]
        assert list(map(int, re.findall(r"text (\d+) about", card))) == nearest.tolist()
    print_result(model._result)
    assert "[" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("names", "are"),
    [
        ([f"e[{i}]" for i in range(8)], True),
        ([f"dim_{i}" for i in range(40)], True),
        ([f"e[{i}]" for i in range(2)], False),
        ([f"q{i}" for i in range(1, 9)], False),
        ([str(year) for year in range(1960, 2020)], False),
        (["gene " + "x" * i for i in range(99)], False),
    ],
)
def test_which_columns_mean_nothing_alone(names, are):
    assert are_opaque(Schema.of_numbers(names), len(names)) == are


@pytest.mark.parametrize("how", ["sites", "candidates"])
def test_a_map_names_marks_joins_and_has_a_scale(how, tmp_path):
    rows = pd.concat([SITES, TOWNS[8:].assign(name=[f"t{i}" for i in range(52)])])
    where = {"sites": SITES} if how == "sites" else {"candidates": range(8)}
    model = KMedoids(3, metric="geo").fit(dkmed.read(rows, columns="lat,lon"), fixed=[2], **where)
    (axes,), xy = model.plot().axes, TOWNS[["lon", "lat"]].to_numpy()
    axes.figure.savefig(tmp_path / "map.svg")  # where a dollar sign would begin a formula
    chosen = model.medoid_indices_
    assert [t.get_text() for t in axes.texts] == [
        f"{j}: {SITES.name[at]}" for j, at in enumerate(chosen)
    ]
    assert [t.get_text() for t in axes.get_legend().texts] == ["chosen", "fixed", "not chosen"]
    (lines,) = (one for one in axes.collections if isinstance(one, LineCollection))
    wanted = np.stack([xy, xy[chosen[model.labels_]]], axis=1)
    np.testing.assert_allclose(lines.get_segments(), wanted, atol=1e-4)
    marks = [one.get_offsets() for one in axes.collections]
    for places in (xy[[2]], np.delete(xy[:8], chosen, axis=0)):
        assert any(m.shape == places.shape and np.allclose(m, places, atol=1e-4) for m in marks)
    (bar,) = axes.artists
    km, degrees = float(bar.txt_label.get_text()[:-3]), bar.size_bar.get_children()[0].get_width()
    assert km / degrees == pytest.approx(111.2 / 2, rel=0.02)  # at 60° north

    page = page_of(model, tmp_path)
    assert re.findall("<dt>(.*?)</dt><dd>([^<]*)", page)[0] == (
        "Mean trip",
        f"{model.inertia_ / 60:.4g}",
    )
    assert page.index("site 2 <small>fixed") < page.index("<h2>") and 'id="loads"' in page
    assert not re.search("(low|high) l(at|on)", page)


def test_a_cluster_and_a_checkpoint_describe_as_threads_do(cluster, tmp_path):
    rows = TOWNS.assign(e=list(RANDOM.normal(size=(60, 4))), text=TABLE.name, kind=TABLE.species)
    rows.to_parquet(path := tmp_path / "t.parquet", row_group_size=7)
    for columns, metric in (("lat,lon", "geo"), ("e", "cosine")):
        stored = set()
        for how in ({}, *[{"scheduler": cluster.client, "checkpoint": tmp_path / "kept"}] * 2):
            model = KMedoids(3, metric=metric, block_size=16, **how)
            model.fit(dkmed.read(path, columns=columns), candidates=range(9))
            stored.add(pack(model._result)[0]["digest"])
        profile = model._result.profile
        assert len(stored) == 1 and (profile.site_xy or profile.neighbours.texts)


MODELS = {
    "table": lambda: KMedoids(3, metric="gower").fit(TABLE[["x", "species", "day"]]),
    "series": lambda: KMedoids(5, metric="dtw").fit(RANDOM.normal(size=(30, 9))),
    "texts": lambda: KMedoids(2, metric="levenshtein").fit([MARKUP, "a", "東京"]),
    "wide": lambda: KMedoids(2, equal_sizes=True, refine=False).fit(RANDOM.normal(size=(30, 40))),
    "costs": lambda: KMedoids(2, metric="costs").fit(cdist(TOWNS, TOWNS[:8])),
}


@pytest.mark.parametrize("name", MODELS)
def test_each_picture_draws_in_the_users_axes(name):
    model = MODELS[name]()
    figure = Figure(figsize=(9, 20))
    kinds = ["traits", "silhouette", "medoids", "loads", "rows"]
    for kind, axes in zip(kinds, figure.subplots(5), strict=True):
        place, before = axes.get_position().padded(1e-6), set(figure.axes)
        if (name, kind) == ("costs", "rows"):
            with pytest.raises(InputError, match="does not say where"):
                model.plot(kind, axes)
            continue
        assert model.plot(kind, axes) is figure and axes.has_data()
        for own in {axes, *figure.axes} - (before - {axes}):
            assert place.count_contains(own.get_position().corners()) == 4
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.draw_without_rendering()
    with pytest.raises(InputError, match="'rows', 'traits', 'silhouette', 'medoids' or 'loads'"):
        model.plot("map")


def test_a_sweep_gives_savings_all_names_and_near_ties(tmp_path):
    places = np.array([0, 1, 30, 31, 100, 101, 130, 131.0])
    names = [f"The depot at kilometre {place:g} on the long road" for place in places]
    costs = pd.DataFrame(abs(places[:, None] - places), columns=names)
    found = dkmed.sweep(costs, [1, 2, 4, 6], metric="costs")
    frame = found.to_frame()
    assert frame.cost.tolist() == [400, 120, 4, 2]
    assert frame.saves.tolist()[1:] == [280, 58, 1] and frame.mean_trip[1] == 15
    assert frame.k[frame.suggested].tolist() == [found.suggested_k]
    assert frame.medoid_names[3] == [names[j] for j in found.medoid_indices[3]]
    assert (found.suggested_k, found.near_ties) == (6, (4,))
    assert dkmed.sweep(costs, [2, 4], metric="costs").near_ties == ()
    costs.to_csv(path := tmp_path / "costs.csv", index=False)
    printed = CliRunner().invoke(main, f"sweep {path} -k 1,2,4,6 --metric costs".split()).stdout
    assert ", ".join(frame.medoid_names[3]) in " ".join(printed.split())
    assert re.search(r"\n4 +4 +58 +0.5 .* near tie", printed) and "near tie with k=4" in printed


def test_the_penguins(data_dir, capsys):
    columns = "Culmen Length (mm),Culmen Depth (mm),Flipper Length (mm),Body Mass (g)"
    path = data_dir / "csv" / "penguins-raw.csv"
    model = KMedoids(3, standardize=True, nan_policy="omit").fit(dkmed.read(path, columns=columns))
    counts = pd.crosstab(np.asarray(model.labels_), pd.read_csv(path).Species).drop(-1)
    print_result(model._result)
    assert (
        f"{counts.max(axis=1).sum()} of 342 rows have the commonest “Species”"
        in capsys.readouterr().out
    )
