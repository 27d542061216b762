"""How often the data is read."""

from collections import Counter

import pytest
import zarr
from support.cases import blobs, stored
from support.inside import outline_of
from support.spy import watching

from dkmed import KMedoids
from dkmed.runtime.runner import Runner
from dkmed.sources import open_source

PASS_NAMES = {
    "Digest": "hash", "Survey": "columns", "Fetch": "candidates", "Climb": "tree", "Guha": "tree",
    "Merge": "merge", "Project": "weigh", "Summarize": "summarize", "Shortlist": "shortlist",
    "CostShortlist": "cost", "Describe": "measure", "Labels": "labels",
}  # fmt: skip


def test_a_default_fit_reads_the_data_at_most_ten_times(tmp_path, fetched):
    path = stored(tmp_path / "rows.zarr", blobs(2**17), 2**13)
    fetched.clear()
    KMedoids(5, checkpoint=tmp_path / "saved").fit(path).save(tmp_path / "out.zarr")
    reads = Counter(chunk for chunk in fetched if "rows.zarr" in chunk.parts)
    assert len(reads) == 16
    assert max(reads.values()) <= 10


@pytest.mark.parametrize(
    ("n_rows", "options"),
    [
        (70_000, {}),
        (500, {}),
        (500, {"refine": False, "standardize": True, "checkpoint": True}),
        (500, {"algorithm": "guha", "certify": True}),
        (500, {"merge": "full", "block_size": 100}),
        (500, {"candidates": range(40)}),
    ],
)
def test_the_outline_names_the_passes_that_run(n_rows, options, tmp_path):
    options = options | ({"checkpoint": tmp_path / "saved"} if "checkpoint" in options else {})
    candidates = options.pop("candidates", None)
    path = stored(tmp_path / "rows.zarr", blobs(n_rows), 5000)
    model = KMedoids(5, **options)
    planned = outline_of(path, None, candidates, n_clusters=5, **options)["passes"]
    with watching() as seen:
        model.fit(path, candidates=candidates).save(tmp_path / "out.zarr")
    ran = Counter(PASS_NAMES[name] for name, node in seen if node.lo == 0)
    planned = Counter("summarize" if name == "certify" else name for name in planned)
    assert list(ran) == list(planned)
    for name in ("shortlist", "cost"):  # refinement stops once nothing moves
        assert ran.pop(name, 0) <= planned.pop(name, 0)
    del ran["merge"], planned["merge"]  # the data decides
    assert ran == planned


@pytest.mark.parametrize("chunks", [(20, 4), (3000, 4), (3000, 1), (700, 1)])
@pytest.mark.parametrize("options", [{}, {"merge": "full"}, {"algorithm": "guha"}])
def test_no_pass_decodes_a_chunk_many_times(chunks, options, tmp_path, fetched, monkeypatch):
    path = stored(tmp_path / "rows.zarr", blobs(3000), 0, chunks=chunks)
    worst, run_each = [], Runner.run_each

    def counting(*arguments, **more):
        fetched.clear()
        results = run_each(*arguments, **more)
        worst.append(max(Counter(fetched).values()))
        return results

    monkeypatch.setattr(Runner, "run_each", counting)
    KMedoids(2, block_size=200, refine=False, **options).fit(path)
    assert max(worst) <= 2


@pytest.mark.parametrize(
    ("chunks", "fault"),
    [((100, 64), "100,000 tiny chunks"), ((10**7, 1), "GiB at a time"), ((10**4, 64), None)],
)
def test_the_user_hears_of_slow_chunks(chunks, fault, tmp_path):
    zarr.create_array(tmp_path / "rows.zarr", shape=(10**7, 64), chunks=chunks, dtype="f4")
    said = []
    open_source(tmp_path / "rows.zarr", notify=said.append)
    assert [fault in line and "chunks of whole rows" in line for line in said] == [True] * bool(
        fault
    )
