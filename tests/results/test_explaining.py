"""What the report and the terminal say about a fit."""

import re
from dataclasses import replace

import fsspec
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import dkmed
from dkmed import KMedoids
from dkmed.cli.screen import print_result
from dkmed.errors import ExistingPathError
from dkmed.pipeline.describe.explanation import _file_name
from dkmed.results.pictures.drawing import Canvas
from dkmed.results.pictures.rows import draw_rows
from dkmed.results.record import MAP, Origin
from dkmed.results.wording import describe_loose_bound, describe_tiny_clusters

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_a_report_says_what_was_clustered(tmp_path, capsys):
    at, markup = np.arange(90), "<b>$\\frac{$"
    table = pd.DataFrame({f"extra {j}": at for j in range(14)})
    table = table.assign(
        lat=40 + at % 9 + at // 45 * 20.0, lon=at % 5, name=markup + table["extra 0"].astype(str)
    )
    table.loc[3, "lat"], table.loc[7, "lon"] = np.nan, -170
    fsspec.filesystem("memory").pipe("/hunter2/places.csv", table.to_csv(index=False).encode())
    model = KMedoids(3, metric="geo", nan_policy="omit")
    with pytest.raises(NotFittedError):
        model.report(tmp_path / "page.html")
    model.fit(dkmed.read("memory://hunter2/places.csv", columns="lat,lon"))
    model.report(tmp_path / "page.html")
    with pytest.raises(ExistingPathError):
        model.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    facts = dict(re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", page))
    assert [facts[name] for name in ("Data", "Columns", "Distance", "Rows left out")] == [
        "places.csv", "lat, lon", "geo, in km", "1 of 90, for missing values",
    ]  # fmt: skip
    assert "effort" in facts and not {"delta", "block_size"} & set(facts)
    assert "hunter2" not in page and markup not in page and "&lt;b&gt;$" in page
    assert re.findall('<th class="own[^>]*>([^<]*)', page)[:3] == ["lat", "lon", "extra 0"]
    tiny = f"Cluster {model.labels_[7].compute()} has only one row"
    assert tiny in page and 'id="tiny"' in page
    print_result(model._result)
    printed = capsys.readouterr().out
    assert tiny in printed and re.search("row +lat +lon +extra 0", printed)
    assert re.search(r"The cost is [\d,.]+ km[,.]", printed)


def test_a_column_of_weights_is_named_as_such(tmp_path, capsys):
    table = pd.DataFrame(
        {"lat": [1, 2, 9], "lon": [0, 1, 3], "people": [5, 6, 7], "id": list("abc")}
    )
    model = KMedoids(2, metric="geo").fit(dkmed.read(table, columns="lat,lon", weights="people"))
    model.save(tmp_path / "result.zarr")
    dkmed.load(tmp_path / "result.zarr").report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    facts = dict(re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", page))
    assert (facts["Weights"], facts["Not clustered"]) == ("column people", "id")
    print_result(model._result)
    (cost,) = re.findall("The cost is .*", capsys.readouterr().out)
    assert " km" not in cost  # it is in person-kilometres


@pytest.mark.parametrize(
    ("paths", "name"),
    [
        (["/home/me/Sales.csv", "/home/me/b.csv"], "Sales.csv and 1 more"),
        (["rows.zarr/"], "rows.zarr"),
        (["https://me:pass/word@host/in/a.csv;key=1?token=a/b#c"], "a.csv"),
        (["https://host/share/f00dfeed"], None),
    ],
)
def test_a_files_name_holds_no_folder_or_secret(paths, name):
    assert _file_name(paths) == name


@pytest.mark.parametrize(
    ("share", "certify", "can_certify", "start", "advises"),
    [
        (0.164, False, True, "The lower bound is loose: .* at least 16% of", True),
        (0.5, True, True, "The lower bound is loose", False),
        (1e-9, False, False, "The lower bound is loose", False),
        (None, False, True, "This fit has no lower bound", True),
        (0, False, False, "This fit has no lower bound", False),
    ],
)
def test_a_loose_bound_blames_itself(make_result, share, certify, can_certify, start, advises):
    result = make_result()
    assert describe_loose_bound(result, "--certify") is None
    profile = replace(result.profile, origin=Origin(None, None, None, None, can_certify))
    changes = {"lower_bound": share and share * result.cost, "options": {"certify": certify}}
    words = describe_loose_bound(replace(result, profile=profile, **changes), "--certify")
    assert re.match(start, words)
    assert ("--certify" in words) == advises


def test_each_reader_is_told_of_certify_in_their_own_terms(make_result, tmp_path, capsys):
    result = replace(make_result(), lower_bound=None)
    print_result(result)
    assert "--certify" in capsys.readouterr().out
    print_result(result, certify=None)
    assert "certify" not in capsys.readouterr().out
    KMedoids()._hold(result, None).report(tmp_path / "page.html")
    assert "certify=True" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("sizes", "weights", "start"),
    [
        ([1, 97, 2, 0], None, "Clusters 0 and 2 have only one or two rows each"),
        ([1] * 7 + [999], None, "Clusters 0, 1, 2, 3, 4 and 2 more have only one row each"),
        ([1] * 30 + [40] * 30, None, "Clusters 0, 1, 2, 3, 4 and 25 more have only one row each"),
        ([3, 97], None, ""),
        ([1, 2, 1, 9], None, ""),
        ([1, 99], [500, 99], ""),
    ],
)
def test_tiny_clusters(make_result, sizes, weights, start):
    result = make_result(k=len(sizes))
    profile = replace(result.profile, sizes=np.array(sizes))
    result = replace(result, profile=profile, cluster_weights=np.array(weights or sizes, float))
    assert (describe_tiny_clusters(result) or "").partition(":")[0] == start


def test_a_map_follows_the_bulk_and_its_numbers_keep_apart(make_result):
    result, random = make_result(k=12), np.random.default_rng(0)
    rows = random.uniform((150, 60), (210, 90), (1000, 2))  # across the date line, up to the pole
    rows[:4] = 20, -40
    rows[:, 0] = (rows[:, 0] + 180) % 360 - 180
    medoids = random.normal((170, 75), 0.3, (12, 2))
    profile = replace(result.profile, sample_xy=rows, medoid_xy=medoids, axes=MAP)
    drawn = draw_rows(replace(result, profile=profile), Canvas())
    (axes,) = drawn.figure.axes
    assert drawn.n_outside == 4
    assert np.ptp(axes.get_xlim()) < 130 and 55 < axes.get_ylim()[0] < axes.get_ylim()[1] <= 90
    drawn.figure.draw_without_rendering()
    boxes = [text.get_bbox_patch().get_window_extent().padded(-2) for text in axes.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 12


def test_a_pipeline_shows_no_secret():
    secrets = {"storage_options": {"secret": "hunter2"}, "checkpoint": "s3://me:hunter2@bucket/c"}
    model = KMedoids(**secrets, scheduler="tls://me:hunter2@host:8786")
    for shown in (model, make_pipeline(model), GridSearchCV(make_pipeline(model), {})):
        for text in (repr(shown), shown._repr_html_(), repr(clone(shown))):
            assert "hunter2" not in text and "s3://bucket/c" in text
    assert secrets.items() <= clone(model).get_params().items()
