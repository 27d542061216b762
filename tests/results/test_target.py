"""No existing file is harmed: not by a mistake, a full disk or a kill."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr
from support.inside import load_labels

from dkmed.errors import ExistingPathError, StorageError
from dkmed.results.store import swap
from dkmed.results.store.saving import save_labels
from dkmed.results.store.target import check_target


def save(path, label, **options):
    save_labels(path, 4, lambda s: s.write(0, [label] * 4, [0.5] * 4), chunk_rows=4, **options)


def label_in(path):
    return int(load_labels(path)[0][0].compute())


@pytest.fixture
def earlier(tmp_path):
    save(tmp_path / "out.zarr", 1)
    return tmp_path / "out.zarr"


@pytest.fixture(params=["one rename", "two renames"])
def either_swap(request, monkeypatch):
    if request.param == "two renames":
        monkeypatch.setattr(swap, "_exchange", lambda first, second: False)


def test_replacing_must_be_asked_for(earlier, either_swap):
    with pytest.raises(ExistingPathError, match="--overwrite"):
        check_target(earlier, overwrite=False)
    with pytest.raises(ExistingPathError, match="--overwrite"):
        save(earlier, 2)
    assert label_in(earlier) == 1
    check_target(earlier, overwrite=True)
    save(earlier, 2, overwrite=True)
    assert label_in(earlier) == 2
    assert os.listdir(earlier.parent) == ["out.zarr"]


def test_only_a_dkmed_store_is_replaced(tmp_path):
    zarr.create_group(tmp_path / "group")
    (tmp_path / "file").write_text("mine")
    (tmp_path / "empty").mkdir()
    for name in ("group", "file", "empty", "."):
        with pytest.raises(ExistingPathError, match="not a dkmed result"):
            save(tmp_path / name, 1, overwrite=True)
    assert (tmp_path / "file").read_text() == "mine"


def test_an_unfinished_store_is_replaced(earlier):
    header = earlier / "zarr.json"
    header.write_text(header.read_text().replace('"complete": true', '"complete": false'))
    save(earlier, 2, overwrite=True)
    assert label_in(earlier) == 2


def test_inputs_and_the_users_files_are_kept(earlier):
    link = earlier.parent / "link"
    link.symlink_to(earlier / "distances")
    for given in (earlier, f"file://{earlier}/labels", link):
        with pytest.raises(ExistingPathError, match="would delete the input"):
            check_target(earlier, overwrite=True, inputs=[None, np.ones(2), given])
    check_target(earlier, overwrite=True, inputs=[f"{earlier}2"])
    (earlier / "notes.txt").write_text("mine")
    with pytest.raises(ExistingPathError, match=r"holds notes\.txt"):
        save(earlier, 2, overwrite=True)


def test_checking_creates_nothing_and_saving_creates_parents(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check_target("a/b/out.zarr", overwrite=False)
    assert not os.listdir()
    save("a/b/out.zarr", 3)
    labels, _ = load_labels("a/b/out.zarr")
    monkeypatch.chdir("a")
    assert labels.compute().tolist() == [3] * 4


def test_an_unwritable_path_is_refused_early(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StorageError, match="Not a directory"):
        check_target(tmp_path / "file" / "out.zarr", overwrite=False)


def test_a_store_that_appears_meanwhile_is_kept(tmp_path):
    def fill(sink):
        save(tmp_path / "out.zarr", 1)
        sink.write(0, [2], [0.0])

    with pytest.raises(ExistingPathError):
        save_labels(tmp_path / "out.zarr", 1, fill, chunk_rows=1)
    assert label_in(tmp_path / "out.zarr") == 1


def test_an_interrupt_cleans_up(earlier):
    def fill(sink):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        save_labels(earlier, 4, fill, chunk_rows=4, overwrite=True)
    assert os.listdir(earlier.parent) == ["out.zarr"]
    assert label_in(earlier) == 1


@pytest.mark.parametrize("step", ["write", "flush", "second rename"])
def test_a_full_disk_keeps_the_earlier_store(earlier, monkeypatch, step):
    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "full")

    def rename(source, destination):
        return full() if source.name.startswith(".") else os.rename(source, destination)

    with monkeypatch.context() as patch:
        patch.setattr(swap, "_exchange", lambda first, second: False)
        faults = {
            "write": (zarr.Array, "__setitem__", full),
            "flush": (os, "fsync", full),
            "second rename": (Path, "rename", rename),
        }
        patch.setattr(*faults[step])
        with pytest.raises(StorageError, match="No space left"):
            save(earlier, 2, overwrite=True)
    assert os.listdir(earlier.parent) == ["out.zarr"]
    assert label_in(earlier) == 1


KILLED_WRITER = """
import os, pathlib, signal, sys
from dkmed.results.store import swap
from dkmed.results.store.saving import save_labels

def die():
    os.kill(os.getpid(), signal.SIGKILL)

def rename(source, destination):
    os.rename(source, destination)
    renamed.append(source)
    if sys.argv[2] == f"rename {len(renamed)}":
        die()

def fill(sink):
    sink.write(0, [2], [0.0])
    if sys.argv[2] == "fill":
        die()

renamed = []
swap._exchange = lambda first, second: False
pathlib.Path.rename = rename
save_labels(sys.argv[1], 1, fill, chunk_rows=1, overwrite=True)
"""


@pytest.mark.parametrize(("moment", "label"), [("fill", 1), ("rename 1", 1), ("rename 2", 2)])
def test_a_kill_leaves_a_whole_store_and_the_next_run_tidies(earlier, moment, label):
    writer = subprocess.run([sys.executable, "-c", KILLED_WRITER, earlier, moment], timeout=120)
    assert writer.returncode == -signal.SIGKILL
    assert label_in(earlier) == label
    with pytest.raises(ExistingPathError):
        save(earlier, 3)
    save(earlier, 3, overwrite=True)
    assert label_in(earlier) == 3
    assert os.listdir(earlier.parent) == ["out.zarr"]
