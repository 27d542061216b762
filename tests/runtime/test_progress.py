import os
import pty
import re
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
from support.cases import blobs
from support.processes import python

from dkmed import KMedoids
from dkmed.runtime import progress


def test_a_bar_on_a_terminal(tmp_path):
    np.save(tmp_path / "rows.npy", blobs(2000))
    ours, theirs = pty.openpty()
    arguments = ["-m", "dkmed", "fit", tmp_path / "rows.npy", "-k", 3, "--json"]
    env, screen = {"TERM": "xterm", "COLUMNS": "100", "PYTHONIOENCODING": "utf-8"}, b""
    with (
        (tmp_path / "out").open("w") as out,
        python(*arguments, env=env, stdout=out, stderr=theirs) as command,
    ):
        os.close(theirs)
        with suppress(OSError):  # how Linux says that the other end has closed
            while more := os.read(ours, 4096):
                screen += more
    os.close(ours)
    assert command.returncode == 0
    text = re.sub(r"\x1b\[[0-9;?]*\w", "", screen.decode())
    assert re.search(r"Finding possible medoids ━+ 100% \S+ left", text)
    assert screen.rfind(b"\x1b[?25h") > screen.rfind(b"\x1b[?25l")  # the cursor is back
    assert (tmp_path / "out").read_text().startswith("{")


def test_plain_lines_in_a_log_and_silence_by_default(capsys):
    KMedoids(2).fit(blobs(50))
    assert capsys.readouterr() == ("", "")
    KMedoids(2, verbose=True).fit(blobs(50))
    out, log = capsys.readouterr()
    assert "Finding possible medoids: done in" in log
    assert not out and "\x1b" not in log


def test_the_time_left_leaves_out_a_slow_start(monkeypatch, capsys):
    now = 0
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: now))
    with progress.Progress(True).phase("Work", 100) as advance:
        now += 600  # compiling
        for _ in range(12):
            now += 1
            advance(1)
    assert capsys.readouterr().err.splitlines()[0] == "Work: 12%, about 88 s left"
