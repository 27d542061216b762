"""Each example, run small."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

import dkmed

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    def run(name, *arguments, own_process=False):
        command = [str(EXAMPLES / f"{name}.py"), *map(str, arguments)]
        monkeypatch.chdir(tmp_path)
        if own_process:
            subprocess.run([sys.executable, *command], check=True, timeout=600)
        else:
            monkeypatch.setattr(sys, "argv", command)
            runpy.run_path(command[0], run_name="__main__")
        return capfd.readouterr().out

    return run


def numbers_after(words, output):
    (rest,) = re.findall(f"{words}(.*)", output)
    return [float(number) for number in re.findall(r"\d[\d.]*", rest.replace(",", ""))]


def test_depots_lie_in_large_towns_and_serve_everyone(run, tmp_path):
    output = run("depots", "--size", 400, "--plot", "map.png")
    depots = [[float(cell) for cell in line.split()] for line in output.splitlines()[1:13]]
    (least,) = numbers_after("at least", output)
    assert min(population for *_, population, _ in depots) >= least
    assert f"{sum(served for *_, served in depots):,.0f} people" in output
    (trip,), (bound,) = numbers_after("trip is", output), numbers_after("below", output)
    assert 0.98 * trip <= bound <= trip < 200
    assert imread(tmp_path / "map.png").std() > 0.05


def test_territories_share_the_sales(run, tmp_path):
    output = run("territories", "--size", 200, "--report", "map.html")
    (low, high, trip), plain = (numbers_after(w, output) for w in ("fair shares:", "alone:"))
    assert plain[0] < 97 <= low <= high <= 103 < plain[1] and plain[2] < trip
    assert "The sizes are kept" in (tmp_path / "map.html").read_text()


def test_medoid_images_label_the_rest_better_than_arbitrary_ones(run):
    output = run("images", "--size", 500)
    assert set(numbers_after("They show:", output)) == set(range(10))
    (medoids,) = numbers_after("from the medoids:", output)
    (arbitrary,) = numbers_after("from images 0 to 29:", output)
    assert medoids > max(arbitrary, 90)


def test_strings_recover_the_true_spellings(run):
    output = run("strings", "--size", 90)
    entries = dict(re.findall(r"(\w+): (\d+) entries", output))
    assert " ".join(sorted(entries)) == (
        "amsterdam barcelona copenhagen edinburgh ljubljana marseille"
    )
    assert sum(map(int, entries.values())) == 90
    assert "edinboro -> edinburgh\nmarsay -> marseille" in output


def test_each_topic_gets_one_typical_document(run):
    output = run("documents", "--size", 400)
    found = re.findall(r"^(\d+) documents, (\d+) of them on (\w+)", output, re.MULTILINE)
    assert sorted(topic for *_, topic in found) == ["cooking", "finance", "football", "weather"]
    assert sum(int(size) for size, *_ in found) == 400
    assert sum(int(alike) for _, alike, _ in found) > 380
    assert "1,048,576 columns" in output
    assert output.rstrip().endswith("-> weather")


def test_warping_sorts_the_series_better_than_lining_them_up(run, tmp_path):
    output = run("series", "--size", 120, "--out", "gestures.zarr")
    (warped,), (plain,) = numbers_after("with DTW:", output), numbers_after("step by step:", output)
    assert warped > max(plain, 95)
    assert len(dkmed.load(tmp_path / "gestures.zarr").cluster_centers_) == 3


def test_the_stored_labels_find_every_group(run):
    output = run("larger_than_memory", "--size", 3000)
    assert numbers_after("with a medoid:", output) == list(range(10))
    assert numbers_after("each cluster:", output) == [300] * 10


def test_a_cluster_agrees_with_threads(run):
    output = run("on_a_cluster", "--size", 3000, own_process=True)
    medoids_and_cost = numbers_after("On 2 workers:", output)
    assert len(medoids_and_cost) == 6
    assert medoids_and_cost == numbers_after("On threads:", output)
    assert "agree: 3,000 of 3,000" in output


def test_the_adversary_hurts_the_baseline_more_than_dkmed(run):
    output = run("adversary")
    baseline, ours = (
        [float(ratio) for ratio in re.findall(rf"^{name}.* (\S+)$", output, re.MULTILINE)]
        for name in ("farthest first", "dkmed")
    )
    assert (len(baseline), len(ours)) == (3, 4)
    assert 1 <= min(ours) <= max(ours) < max(baseline)
