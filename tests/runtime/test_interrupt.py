"""Ctrl-C ends the command and its tasks. Left alone, one task here would take many minutes."""

import signal
import subprocess

import numpy as np
import pytest
from support.cases import blobs
from support.processes import PATIENCE, kill, python, until

COMMAND = """
import signal, sys
from dkmed.cli import main
from support.spy import obey, watching

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
with watching(obey(sys.argv.pop(1))):
    main()
"""


@pytest.mark.parametrize("on_cluster", [False, True])
def test_ctrl_c(on_cluster, cluster, tmp_path):
    np.save(tmp_path / "rows.npy", blobs(1_000_000, 1))
    arguments = [
        "fit",
        tmp_path / "rows.npy",
        "-k",
        1,
        "--block-size",
        8,
        "--out",
        tmp_path / "out",
    ]
    arguments += ["--scheduler", cluster.address] if on_cluster else ["--threads", 2]
    (cluster.folder / "slow").touch()
    command = python("-c", COMMAND, cluster.folder, *arguments, stderr=subprocess.PIPE)
    try:
        until((cluster.folder / "slowed").exists)
        command.send_signal(signal.SIGINT)
        _, errors = command.communicate(timeout=PATIENCE)
    finally:
        kill(command)
    assert command.returncode == 130
    assert errors.endswith("Interrupted.\n")
    assert "Traceback" not in errors
    assert not (tmp_path / "out").exists()
    until(lambda: not cluster.leftovers())
