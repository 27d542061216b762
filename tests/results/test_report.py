"""The report, as a real browser shows it."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from dkmed.errors import ExistingPathError, InputError
from dkmed.results.pictures.sweep import draw_sweep, save_plot
from dkmed.results.report.page import check_report_target, write_report
from dkmed.results.wording import describe_gap
from dkmed.sources.base import Schema

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--window-size=1200,900"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
OBSERVER = """<script>onload = () => {
  const texts = (id) => [...document.getElementById(id).rows].map(
    (row) => [...row.cells].map((cell) => cell.textContent));
  const root = document.documentElement;
  const seen = {
    text: document.body.innerText, clusters: texts("clusters"), farthest: texts("farthest"),
    images: [...document.images].map((image) => image.naturalWidth),
    height: root.scrollHeight, overflows: root.scrollWidth > root.clientWidth,
    links: [...document.querySelectorAll("[src], [href]")].map(
      (element) => (element.src || element.href).slice(0, 14)),
  };
  document.querySelectorAll("th button")[2].click();
  seen.sorted = texts("clusters");
  parent.document.body.textContent = JSON.stringify(seen);
}</script>"""


@pytest.fixture
def page_of(tmp_path):
    def write(result):
        write_report(result, tmp_path / "report.html", overwrite=True)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return write


@pytest.fixture
def browse(tmp_path, page_of):
    if CHROMIUM is None:
        pytest.skip("needs Chromium")

    def observe(result, width=1200):
        page = tmp_path / "observed.html"
        inner = html.escape(page_of(result) + OBSERVER)  # a window cannot be as narrow as a phone
        frame = f'<iframe width={width} height=900 srcdoc="{inner}"></iframe>'
        page.write_text(f"<meta charset=utf-8>{frame}", encoding="utf-8")
        command = [CHROMIUM, *FLAGS, f"--user-data-dir={tmp_path}/profile", "--dump-dom"]
        dom = subprocess.run([*command, page.as_uri()], capture_output=True, timeout=120).stdout
        return json.loads(html.unescape(re.search("<body>(.*)</body>", dom.decode(), re.S)[1]))

    return observe


def test_a_small_report_with_markup_in_its_text(browse, make_result):
    result, markup = make_result(), "<img src=x></td><b>&amp;$\\frac{$ 東京"
    records = {markup: [markup, None, 2024]}
    profile = replace(result.profile, medoid_records=records, axes=(markup, "y"))
    seen = browse(replace(result, profile=profile, options={markup: markup, "metric": None}))

    assert "The cost is at most 0.4% above the best possible." in seen["text"]
    assert "a function" in seen["text"]
    assert seen["text"].count(markup) == 5
    assert (seen["images"], seen["links"]) == ([1600] * 3, ["data:image/png"] * 3)
    assert [row[-1] for row in seen["clusters"]] == [markup, markup, "–", "2024"]
    spreads = profile.costs / profile.sizes
    columns = [range(3), result.medoid_indices, profile.sizes, spreads, profile.radii]
    shown = np.array([row[:-1] for row in seen["clusters"][1:]], float).T
    np.testing.assert_allclose(shown[:-1], columns, rtol=1e-3)
    np.testing.assert_allclose(shown[-1], profile.silhouettes, atol=0.005)
    assert seen["farthest"][1][:3] == [
        f"{profile.far_indices[0]}",
        "4.5",
        f"{profile.far_labels[0]}",
    ]


def test_a_thousand_wide_clusters_fit_a_short_page(browse, make_result):
    result = make_result(k=1000, width=784, n_rows=100_000, records=False)
    seen = browse(result)
    assert (len(seen["clusters"]), len(seen["clusters"][0])) == (1001, 6 + 12)
    assert "12 of 784 columns" in seen["text"]
    assert seen["images"] == [1600] * 3
    assert seen["height"] < 4500
    assert not seen["overflows"]
    assert [int(row[2]) for row in seen["sorted"][1:]] == sorted(result.profile.sizes, reverse=True)


def test_a_phone_gets_narrow_pictures_and_no_sideways_page(browse, make_result):
    result = make_result()
    records = {"name": [letter * 70 for letter in "abc"]}
    profile = replace(result.profile, axes=("longitude", "latitude"), medoid_records=records)
    seen = browse(replace(result, profile=profile, cost=1e14), width=400)
    assert seen["images"] == [672] * 2 and not seen["overflows"]


@pytest.mark.filterwarnings("error")
def test_one_cluster_with_no_centers_bound_or_weight(page_of, make_result):
    result = make_result(k=1, records=False)
    page = page_of(replace(result, centers=None, lower_bound=None, cluster_weights=np.zeros(1)))
    assert "1,000 rows in 1 cluster<" in page
    assert "has no lower bound" in page
    assert ">nan<" not in page


@pytest.mark.filterwarnings("error")
def test_clusters_that_are_all_alike_on_a_map(page_of, make_result):
    result = make_result(k=20)
    costs = result.cluster_weights * (1 + 2e-16 * np.arange(20))
    profile = replace(result.profile, costs=costs, axes=("longitude", "latitude"))
    assert page_of(replace(result, profile=profile)).count("<img") == 3


def test_centers_stand_in_for_records(page_of, make_result):
    result = make_result(records=False)
    page = page_of(replace(result, centers=np.array(["kitten", (1, 2), "x" * 999], object)))
    assert all(f">{text}<" in page for text in ("kitten", "(1, 2)", "x" * 79 + "…"))
    schema = Schema(("colour",), (("blue", "red"),))
    page = page_of(replace(result, schema=schema, centers=np.array([[1], [np.nan], [0]])))
    assert re.findall(r'class="own[^>]*>([^<]*)', page) == ["colour", "red", "–", "blue"]


def test_the_spread_of_weighted_squares_is_a_distance(page_of, make_result):
    result = make_result()
    profile = replace(result.profile, costs=np.full(3, 2 * 77.0**2))
    changes = {"options": {"objective": "means"}, "cluster_weights": np.full(3, 2.0)}
    page = page_of(replace(result, profile=profile, **changes))
    assert page.count(">77<") == 3
    assert ">Weight<" in page


def test_existing_files_are_kept(tmp_path, make_result):
    for name in ("report.html", "data.csv"):
        (tmp_path / name).write_text("mine")
    (tmp_path / "folder.html").mkdir()
    with pytest.raises(ExistingPathError, match="--overwrite"):
        write_report(make_result(), tmp_path / "report.html")
    for path, cause in [("data.csv", "end it in .html"), ("folder.html", "is a folder")]:
        with pytest.raises(InputError, match=cause):
            write_report(make_result(), tmp_path / path, overwrite=True)
    with pytest.raises(InputError, match="local path"):
        check_report_target("memory://report.html", overwrite=False)
    assert {path.read_text() for path in tmp_path.iterdir() if path.is_file()} == {"mine"}


@pytest.mark.parametrize(
    ("suffix", "mark"), [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("svg", b"suggested k = 3")]
)
def test_sweep_plot(tmp_path, suffix, mark):
    curves = {"cost": [9, 4, 3], "silhouette": [0.5, 0.8, 0.6]}
    path, figure = tmp_path / f"sweep.{suffix}", draw_sweep([2, 3, 4], curves, 3)
    save_plot(figure, path)
    assert mark in path.read_bytes()
    with pytest.raises(ExistingPathError):
        save_plot(figure, path)


@pytest.mark.parametrize(
    ("cost", "lower_bound", "start"),
    [
        (100.31, 100, "at most 0.4% above"),
        (100.4, 100, "at most 0.4% above"),
        (101.01, 100, "at most 1.1% above"),
        (110, 100, "at most 10% above"),
        (np.float64(1 + 1e-12), 1, "at most 0.001% above"),
        (5, 5, ""),
        (0, None, ""),
    ],
)
def test_the_bound_is_rounded_up(cost, lower_bound, start):
    assert describe_gap(cost, lower_bound) == f"{start} the best possible".strip()
