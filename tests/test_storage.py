"""Paths, keys, retries and secrets."""

import ntpath
import os
import posixpath
import subprocess
import sys
import uuid
from types import SimpleNamespace

import numpy as np
import pytest
from support.server import Server

import dkmed
from dkmed.errors import InputError, MissingPathError, StorageError
from dkmed.storage import Location, paths, retries


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(retries, "PAUSES", (0, 0, 0))


@pytest.mark.parametrize(
    ("system", "text", "path"),
    [
        (posixpath, "/a/b/../c", "/a/c"),
        (posixpath, "/a/run::1", "/a/run::1"),
        (posixpath, "/a/http://b", "/a/http:/b"),
        (posixpath, "file:///a/b%20c", "/a/b c"),
        (posixpath, "file://localhost/a", "/a"),
        (posixpath, "local:///C:/a", "/C:/a"),
        (posixpath, "s3://a/b", None),
        (posixpath, "simplecache::s3://a/b", None),
        (ntpath, r"C:\a\b", r"C:\a\b"),
        (ntpath, "C://a/b", r"C:\a\b"),
        (ntpath, "file:///C:/a/b%20c", r"C:\a\b c"),
        (ntpath, "file://C:/a", r"C:\a"),
        (ntpath, "file://host/share/a", r"\\host\share\a"),
        (ntpath, r"\\host\share\a", r"\\host\share\a"),
        (ntpath, "https://host/a", None),
    ],
)
def test_what_is_local(system, text, path, monkeypatch):
    monkeypatch.setattr(paths, "system", system)
    location = Location(text)
    assert (location.is_local, location.path) == (path is not None, path or text)


def test_keys_on_windows(monkeypatch):
    monkeypatch.setattr(paths, "system", ntpath)
    folder = Location(r"C:\runs\New")
    assert (folder.name, folder.sibling("b").path) == ("new", r"C:\runs\b")
    assert folder.child("tree/1.npz").path == r"C:\runs\New\tree\1.npz"


def test_a_write_on_windows_makes_its_folder(tmp_path, monkeypatch):
    if os.name != "nt":  # here the whole of such a path is one name in the working folder
        monkeypatch.setattr(paths, "system", ntpath)
        monkeypatch.chdir(tmp_path)
    folder = Location(r"C:\new" if os.name != "nt" else tmp_path / "new")
    folder.write("marker", b"")
    assert os.path.isdir(folder.path)


@pytest.mark.parametrize("where", ["local", "memory"])
def test_keys(where, tmp_path):
    root = tmp_path if where == "local" else f"memory://{uuid.uuid4().hex}"
    folder, lookalike = Location(f"{root}/run[1]"), Location(f"{root}/run1")
    assert (folder.exists(), folder.read("a"), folder.names()) == (False, None, [])
    for key in ("a", "deep/b", "deep/c"):
        folder.write(key, key.encode())
        lookalike.write(key, b"mine")
    assert (folder.read("deep/b"), folder.read("a/b"), folder.read("deep")) == (
        b"deep/b",
        None,
        None,
    )
    assert (folder.kind("a"), folder.kind("deep")) == ("file", "directory")
    assert (folder.names(), folder.names("deep")) == (["a", "deep"], ["b", "c"])
    for _ in range(2):
        folder.remove("deep", recursive=True)
        folder.remove("a")
    assert (folder.names(), lookalike.names("deep")) == ([], ["b", "c"])


def test_a_target_is_what_a_link_points_to(tmp_path):
    (tmp_path / "real").mkdir()
    (tmp_path / "link").symlink_to(tmp_path / "real")
    target = Location.resolved(tmp_path / "link")
    assert (target.path, str(target)) == (str(tmp_path / "real"), str(tmp_path / "link"))
    assert Location(tmp_path / "real/x").is_within(Location(tmp_path / "link"))
    assert not Location(tmp_path / "real2").is_within(target)


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("https://me:hunter2@host/a?token=hunter2", "https://host/a"),
        ("https://hunter2@host:80/a#hunter2", "https://host:80/a"),
        ("ftp://me:a/b @?hunter2@host/a", "ftp://host/a"),
        ("http://host:80/a@b", "http://host:80/a@b"),
        ("s3://bucket/a@b#c", "s3://bucket/a@b#c"),
    ],
)
def test_secrets_are_not_shown(url, shown):
    location = Location(url, {"client": {"key": "swordfish"}})
    assert (repr(location), str(Location.resolved(url))) == (shown, shown)
    assert str(location.child("k")) in (f"{shown}/k", shown)
    message = location.describe(OSError(f"no '{url}' for\nswordfish"))
    assert "hunter2" not in message and message.endswith("for ***")


@pytest.mark.parametrize("path", ["", None, 3])
def test_a_path_is_a_text(path):
    with pytest.raises(InputError, match="give a path"):
        Location(path)


def test_a_busy_or_refusing_server_is_not_taken_for_a_missing_file(tmp_path):
    (tmp_path / "a").write_text("text")
    with Server(tmp_path) as server:
        folder = Location(f"{server.url}?token=1")
        for ask, answer in ((folder.exists, True), (folder.read, b"text")):
            server.fail("a", 503, times=3)
            assert ask("a") == answer
            assert not ask("b")
        for status, reason in ((503, "HTTP 503"), (403, "Permission denied")):
            server.reset()
            server.fail("a", status)
            with pytest.raises(StorageError, match=reason), folder.failures("read"):
                folder.exists("a")


def test_loading_a_result_retries(tmp_path):
    model = dkmed.KMedoids(2).fit(np.arange(20.0).reshape(10, 2))
    model.save(tmp_path / "r")
    with Server(tmp_path) as server:
        for file in (tmp_path / "r").rglob("*"):
            server.fail(f"^{file.relative_to(tmp_path).as_posix()}$", 503, times=3)
        loaded = dkmed.load(f"{server.url}/r")
        assert np.asarray(loaded.labels_).tolist() == model.labels_.tolist()
        with pytest.raises(MissingPathError):
            dkmed.load(f"{server.url}/absent")
        server.absent, server.listings = 403, False
        assert np.asarray(dkmed.load(f"{server.url}/r").labels_).tolist() == model.labels_.tolist()


def test_importing_storage_loads_no_store():
    code = "import sys, dkmed.storage; print({'zarr', 'fsspec', 'aiohttp'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("system", "text", "outer", "key"),
    [
        (posixpath, "/d/a.zip/g/X", "/d/a.zip", "g/X"),
        (posixpath, "/d/a.zip\\X", None, None),
        (ntpath, "C:/d/a.zip/g/X", r"C:\d\a.zip", "g/X"),
        (ntpath, r"C:\d\A.ZIP\g\X", r"C:\d\A.ZIP", "g/X"),
        (ntpath, "file:///C:/a.zip/X", r"C:\a.zip", "X"),
        (ntpath, "https://host/a.zip/X?token=1", "https://host/a.zip?token=1", "X"),
        (posixpath, "https://host.zip/X", None, None),
        (posixpath, "s3://bucket/a.zip/", None, None),
    ],
)
def test_a_key_inside_a_file(system, text, outer, key, monkeypatch):
    monkeypatch.setattr(paths, "system", system)
    found = [(file.path, inner) for file, inner in Location(text).as_inside(r"\.zip")]
    assert found == ([(outer, key)] if outer else [])


@pytest.mark.parametrize(
    ("system", "text", "folder", "pattern"),
    [
        (posixpath, "/d/*/x.npy", "/d", "*/x.npy"),
        (posixpath, "/*.npy", "/", "*.npy"),
        (ntpath, r"C:\d\*\x.npy", r"C:\d", "*/x.npy"),
        (ntpath, r"C:\*.npy", "C:\\", "*.npy"),
        (ntpath, r"\\?\C:\d\x.npy", None, None),
        (ntpath, "s3://bucket/d/?.npy", "s3://bucket/d/", "?.npy"),
        (posixpath, "http://me:a*b@[::1]/x.npy?token=*", None, None),
    ],
)
def test_patterns(system, text, folder, pattern, monkeypatch):
    monkeypatch.setattr(paths, "system", system)
    found = Location(text).as_pattern()
    assert ((found[0].path, found[1]) if found else (None, None)) == (folder, pattern)


def test_a_listing_on_windows_gives_names_with_their_equals_signs(monkeypatch):
    monkeypatch.setattr(paths, "system", ntpath)
    monkeypatch.setattr(
        "fsspec.implementations.local.os", SimpleNamespace(**{**vars(os), "sep": "\\"})
    )
    entries = [{"name": "C:/d/year=1/site=a", "type": "directory"}]  # as fsspec spells them
    assert Location(r"C:\d").listed("year=1", entries) == {"site=a": True}
