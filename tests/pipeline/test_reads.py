"""How often the data is read."""

import threading
import time
from collections import Counter
from unittest.mock import patch

import numpy as np
import pytest
import zarr
from click.testing import CliRunner
from scipy.spatial.distance import cdist
from support.cases import bits, blobs, case, expected, fit_bits, stored
from support.inside import outline_of, streaming
from support.reading import rows_of
from support.server import Server
from support.spy import watching

import dkmed
from dkmed import KMedoids
from dkmed.cli import main
from dkmed.pipeline.stage import Choice
from dkmed.pipeline.stages import polish
from dkmed.pipeline.stages.tree import Climb
from dkmed.runtime.runner import Runner

PASS_NAMES = {
    "Digest": "hash", "Survey": "columns", "Fetch": "fetch", "Climb": "tree", "Guha": "tree",
    "Merge": "merge", "Project": "weigh", "Draw": "draw", "Gather": "draw",
    "Dearest": "draw",
    "Apply": "apply", "Cost": "cost", "Describe": "measure", "Price": "measure",
    "Silhouettes": "measure", "Closest": "measure",
}  # fmt: skip


def command(*arguments):
    done = CliRunner().invoke(main, ["fit", *map(str, arguments), "--quiet"])
    assert done.exit_code == 0, done.output


@pytest.mark.parametrize("where", ["threads", "cluster"])
@pytest.mark.parametrize(("fits", "reads"), [(False, 3), (True, 1)])
def test_the_reads_of_the_command(where, fits, reads, tmp_path, request):
    rows = case("large")[0]
    stored(tmp_path / "rows.zarr", rows, 3000)  # so that no task ends with a chunk
    flags = ["-k", 5, "--out", tmp_path / "out.zarr", "--checkpoint", tmp_path / "saved"]
    if where == "cluster":
        flags += ["--scheduler", request.getfixturevalue("cluster").address]
    with Server(tmp_path) as server, streaming(not fits):
        command(f"{server.url}/rows.zarr", *flags)
    assert [n for path, n in server.requests.items() if "/c/" in path] == [reads] * 24
    assert server.requests["rows.zarr/zarr.json"] <= 2  # its size, and its content
    assert bits(dkmed.load(tmp_path / "out.zarr")) == fit_bits(rows, n_clusters=5)


def test_a_task_fetches_while_another_computes(tmp_path):
    stored(tmp_path / "rows.zarr", blobs(4000), 125)
    busy, most, threads, on_block = [], [], set(), Climb.on_block

    def counted(step, block):
        busy.append(None)
        threads.add(threading.get_ident())
        time.sleep(0.01)
        most.append(len(busy))
        busy.pop()
        return on_block(step, block)

    with Server(tmp_path) as server, streaming(), patch.object(Climb, "on_block", counted):
        KMedoids(2, block_size=125, refine=False, n_jobs=1).fit(f"{server.url}/rows.zarr")
    assert (len(threads), max(most)) == (2, 1)


@pytest.mark.parametrize(("room", "reads"), [(0, 1), (-1, 3)])
def test_rows_are_kept_only_within_the_limit(room, reads, tmp_path, fetched):
    rows, weights, options = case("large")
    given = stored(tmp_path / "rows.zarr", rows, 9000), stored(tmp_path / "w.zarr", weights, 7000)
    options["n_jobs"] = 1
    least = outline_of(*given, **options)["least_memory_limit"]
    options["memory_limit"] = least + rows.nbytes + weights.nbytes + room
    assert outline_of(*given, **options)["reads"] == reads
    fetched.clear()
    model = KMedoids(**options).fit(given[0], sample_weight=given[1])
    assert set(Counter(fetched).values()) == {reads}
    assert bits(model) == expected("large")


@pytest.mark.parametrize(
    ("n_rows", "options"),
    [
        (70_000, {}),
        (70_000, {"standardize": True, "checkpoint": True}),
        (70_000, {"algorithm": "guha"}),
        (500, {}),
        (500, {"refine": False, "standardize": True, "checkpoint": True}),
        (500, {"algorithm": "guha", "certify": True}),
        (500, {"merge": "full", "block_size": 100}),
        (500, {"candidates": range(40)}),
    ],
)
def test_the_outline_names_the_passes_that_run(n_rows, options, tmp_path, fetched):
    options = options | ({"checkpoint": tmp_path / "saved"} if "checkpoint" in options else {})
    candidates = options.pop("candidates", None)
    path = stored(tmp_path / "rows.zarr", blobs(n_rows), 5000)
    with watching() as seen, streaming():
        outline = outline_of(path, None, candidates, n_clusters=5, **options)
        fetched.clear()
        KMedoids(5, **options).fit(path, candidates=candidates)
    ran = {PASS_NAMES[name] for name, _ in seen}
    assert ran == {"draw" if name == "certify" else name for name in outline["passes"]}
    if "merge" not in ran:  # for which the data decides
        assert max(Counter(fetched).values()) == outline["reads"]


@pytest.mark.parametrize("rival", ["extraction", "shortlist"])
def test_a_rival_that_wins_gets_the_labels(rival, tmp_path, monkeypatch, fetched):
    rows, begin = case("large")[0], polish.begin

    def misled(fit, medoids):
        choices = begin(fit, medoids)
        poor = Choice(fit.coreset().points.take(np.arange(5)), 1e30)
        poor = poor._replace(medoids=poor.medoids.take(np.argsort(poor.medoids.positions)))
        return lambda: [poor, choices()[-1]] if rival == "shortlist" else [poor, poor]

    monkeypatch.setattr(polish, "begin", misled)
    path = stored(tmp_path / "rows.zarr", rows, 9000)
    fetched.clear()
    with streaming():
        command(path, "-k", 5, "--out", tmp_path / "out.zarr")
    assert {n for chunk, n in Counter(fetched).items() if "rows.zarr" in chunk.parts} == {4}
    model, plain = dkmed.load(tmp_path / "out.zarr"), KMedoids(5, refine=False).fit(rows)
    assert model.inertia_ < plain.inertia_ if rival == "shortlist" else bits(model) == bits(plain)
    distances = cdist(rows, model.cluster_centers_)
    served = distances[np.arange(len(rows)), np.asarray(model.labels_)]
    np.testing.assert_allclose(served, distances.min(axis=1), rtol=1e-5)


@pytest.mark.parametrize("chunks", [(20, 4), (3000, 4), (3000, 1), (700, 1)])
@pytest.mark.parametrize("options", [{}, {"merge": "full"}, {"algorithm": "guha"}])
def test_no_read_decodes_a_chunk_many_times(chunks, options, tmp_path, fetched, monkeypatch):
    path = stored(tmp_path / "rows.zarr", blobs(3000), 0, chunks=chunks)
    worst, fold = [], Runner._fold

    def counting(*arguments, **more):
        fetched.clear()
        results = fold(*arguments, **more)
        worst.append(max(Counter(fetched).values()))
        return results

    monkeypatch.setattr(Runner, "_fold", counting)
    with streaming():
        KMedoids(2, block_size=200, refine=False, **options).fit(path)
    assert max(worst) == 1


@pytest.mark.parametrize(
    ("chunks", "fault"),
    [((100, 64), "100,000 tiny chunks"), ((10**7, 1), "GiB at a time"), ((10**4, 64), None)],
)
def test_the_user_hears_of_slow_chunks(chunks, fault, tmp_path):
    zarr.create_array(tmp_path / "rows.zarr", shape=(10**7, 64), chunks=chunks, dtype="f4")
    said = []
    rows_of(tmp_path / "rows.zarr", notify=said.append)
    assert [fault in line and "chunks of whole rows" in line for line in said] == [True] * bool(
        fault
    )
