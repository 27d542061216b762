"""A checkpoint skips finished work, and never stands in for other work."""

import resource
import signal
from ast import literal_eval
from functools import partial
from subprocess import PIPE

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, minkowski
from support.cases import blobs, case, expected, fit_bits, stored
from support.processes import python
from support.spy import names, watching

from dkmed.errors import InputError, StorageError
from dkmed.runtime.checkpoint import Checkpoint

ROWS = blobs(300)
SMALL = {"n_clusters": 3, "block_size": 40, "n_jobs": 1}

DOOMED = """
import os, signal, sys
from support.cases import case, fit_bits
from support.spy import watching

folder, name, fatal_pass, fatal_count = sys.argv[1:]

def hook(step, node):
    if step == fatal_pass and sum(other == step for other, _ in seen) == int(fatal_count):
        while seen and seen[-1][1] == node:  # all passes of this read lose the block
            seen.pop()
        print(repr([(other, *node) for other, node in seen]), flush=True)
        os.kill(os.getpid(), signal.SIGKILL)

rows, weights, options = case(name)
with watching(hook) as seen:
    fit_bits(rows, weights, **options, n_jobs=1, checkpoint=folder)
"""


def work_of(*given, **options):
    """The result, and the blocks that passes other than the hashing worked on."""
    with watching() as seen:
        found = fit_bits(*given, **options)
    return found, sorted((name, node) for name, node in seen if name != "Digest")


@pytest.mark.parametrize(
    ("name", "deaths"),
    [("large", [("Climb", 3), ("Apply", 2), ("Describe", 4)]), ("full", [("Merge", 13)])],
)
def test_a_killed_driver_does_no_block_twice(name, deaths, tmp_path):
    done = []
    for death in deaths:
        with python("-c", DOOMED, tmp_path, name, *death, stdout=PIPE) as driver:
            done += [block for block in literal_eval(driver.stdout.read()) if block[0] != "Digest"]
        assert driver.returncode == -signal.SIGKILL
    rows, weights, options = case(name)
    found, rest = work_of(rows, weights, **options, checkpoint=tmp_path)
    assert found == expected(name)
    assert done and rest
    _, whole = work_of(rows, weights, **options)
    assert sorted(done + [(step, *node) for step, node in rest]) == sorted(
        (step, *node) for step, node in whole
    )
    assert not [path for path in tmp_path.iterdir() if path.is_dir()]


TABLE = pd.DataFrame({"x": ROWS[:, 0], "sign": np.where(ROWS[:, 1] > 0, "plus", "minus")})
VARIANTS = {
    "standardize": (ROWS, {"standardize": True}),
    "gower": (TABLE, {"metric": "gower"}),
    "full": (ROWS, {"merge": "full"}),
    "guha": (ROWS, {"algorithm": "guha"}),
    "candidates": (ROWS, {"candidates": range(0, 300, 7)}),
    "certify": (ROWS, {"certify": True}),
    "precomputed": (cdist(ROWS, ROWS), {"metric": "precomputed"}),
    "omit": (np.where(np.arange(300)[:, None] < 80, np.nan, ROWS), {"nan_policy": "omit"}),
    "items": (["x" * size for size in range(50)], {"metric": lambda a, b: abs(len(a) - len(b))}),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_pass_is_reused(variant, tmp_path):
    data, options = VARIANTS[variant]
    wanted = fit_bits(data, **SMALL, **options)
    assert fit_bits(data, **SMALL, **options, checkpoint=tmp_path) == wanted
    assert work_of(data, **SMALL, **options, checkpoint=tmp_path) == (wanted, [])


def test_threads_resume_what_a_cluster_did_on_other_chunks(cluster, tmp_path):
    rows, weights, options = case("small")
    options["checkpoint"] = tmp_path / "saved"
    path = stored(tmp_path / "rows.zarr", rows, 170)
    assert fit_bits(path, weights, **options, scheduler=cluster.client) == expected("small")
    found, work = work_of(rows, weights, **options)
    assert found == expected("small")
    assert names(work) in ([], ["Describe"])  # which keeps labels only for rows in memory


def nudged(values):
    values = values.copy()
    values.flat[-1] = np.nextafter(values.flat[-1], 9, dtype=values.dtype)
    return values


DISTANCES = cdist(ROWS, ROWS)
CHANGES = {
    "one bit": ({}, {"rows": nudged(ROWS)}),
    "order": ({}, {"rows": ROWS[::-1]}),
    "weights": ({}, {"weights": np.ones(300) * 2}),
    "one weight": ({"weights": np.ones(300)}, {"weights": nudged(np.ones(300))}),
    "k": ({}, {"n_clusters": 4}),
    "metric": ({}, {"metric": "manhattan"}),
    "objective": ({}, {"objective": "means"}),
    "standardize": ({}, {"standardize": True}),
    "block size": ({}, {"block_size": 20}),
    "candidates": ({"candidates": range(20)}, {"candidates": range(20, 40)}),
    "matrix": ({"rows": DISTANCES, "metric": "precomputed"}, {"rows": DISTANCES * 2}),
    "function": (
        {"rows": ROWS[:24], "metric": partial(minkowski, p=1)},
        {"metric": partial(minkowski, p=3)},
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_other_work_is_never_used(change, tmp_path):
    before, after = CHANGES[change]
    before = SMALL | {"rows": ROWS} | before
    fit_bits(**before, checkpoint=tmp_path)
    (found, work), (wanted, whole) = (
        work_of(**before | after, checkpoint=c) for c in (tmp_path, None)
    )
    assert found == wanted
    spared = {name for name, _ in set(whole) - set(work)}
    assert spared == ({"Gather"} if change in ("k", "candidates") else set())  # the same rows


def flipped(content):
    at = content.index(b"\x93NUMPY") + 128  # the first byte of the first array
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize("tear", [lambda _: b"", lambda content: content[:-40], flipped])
def test_torn_files_are_redone(tear, tmp_path):
    first = work_of(ROWS, **SMALL, checkpoint=tmp_path)
    for file in tmp_path.glob("*.npz"):
        file.write_bytes(tear(file.read_bytes()))
    assert work_of(ROWS, **SMALL, checkpoint=tmp_path) == first
    assert work_of(ROWS, **SMALL, checkpoint=tmp_path) == (first[0], [])


def test_a_damaged_shape_is_noticed(tmp_path):
    checkpoint = Checkpoint.open(tmp_path, None)
    checkpoint.save("array", np.arange(9000.0))
    file = tmp_path / "array.npz"
    file.write_bytes(file.read_bytes().replace(b"(9000,)", b"(1000,)"))
    assert checkpoint.load("array", np.ndarray) is None


def test_a_disk_that_fills_up(tmp_path):
    rows, weights, options = case("small")
    wanted = expected("small")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))  # the coreset is larger
    try:
        with pytest.raises(StorageError, match=r"cannot write to the checkpoint .* with room"):
            fit_bits(rows, weights, **options, checkpoint=tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    found, work = work_of(rows, weights, **options, checkpoint=tmp_path)
    assert found == wanted
    assert "Climb" not in names(work)


def test_items_without_pickles_are_refused(tmp_path):
    items = [lambda: 0, lambda: 1]
    with pytest.raises(InputError, match="leave checkpoint out"):
        fit_bits(items, n_clusters=1, metric=lambda a, b: abs(a() - b()), checkpoint=tmp_path)
