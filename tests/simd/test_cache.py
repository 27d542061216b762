"""A cached kernel is never stale, torn or another's. Each test edits a copy of the package."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.processes import environment

import dkmed

HELPER = """
from dkmed.simd.jit import helper

@helper
def step(x):
    return x + {}
"""
KERNEL = """
from numba import types
from dkmed.simd.jit import kernel, pointer_kernel
from dkmed.simd.step import step

@kernel
def twice(x):
    return step(step(x))

def adding(n):
    return pointer_kernel(f"adding_{n}", types.int64(types.int64), lambda x: x + n).ctypes
"""
TWICE = "print(twice(1), len(twice.stats.cache_misses))"


class Installed:
    def __init__(self, folder):
        self.folder, self.settings = folder, {"NUMBA_CACHE_DIR": str(folder / "cache")}
        shutil.copytree(
            Path(dkmed.__file__).parent, folder / "dkmed", ignore=lambda *_: ["__pycache__"]
        )
        (folder / "dkmed/algorithms/twice.py").write_text(KERNEL)
        self.upgrade(1)

    def upgrade(self, step):
        (self.folder / "dkmed/simd/step.py").write_text(HELPER.format(step))

    def start(self, code):
        command = [sys.executable, "-B", "-c", f"from dkmed.algorithms.twice import *; {code}"]
        settings = environment(**self.settings)
        return subprocess.Popen(command, cwd=self.folder, env=settings, stdout=subprocess.PIPE)

    def run(self, code):
        return self.start(code).communicate()[0].decode().split()


@pytest.fixture
def installed(tmp_path):
    return Installed(tmp_path)


def test_an_upgrade_of_a_helper_in_another_file(installed):
    assert installed.run(TWICE) == ["3", "1"]
    assert installed.run(TWICE) == ["3", "0"]
    installed.upgrade(10)
    assert installed.run(TWICE) == ["21", "1"]


def test_processes_that_compile_at_once_and_a_torn_file(installed):
    jobs = [installed.start(f"twice({x}); adding({n})") for n, x in enumerate(("1", "0.5", "True"))]
    assert [(job.communicate(), job.returncode)[1] for job in jobs] == [0, 0, 0]
    files = list((installed.folder / "cache").glob("dkmed/*/*"))
    assert len(files) == 6
    every = "print(*(adding(n)(5) for n in range(3)), twice(0.5), twice(True), end=' '); " + TWICE
    assert installed.run(every) == ["5", "6", "7", "2.5", "3", "3", "0"]
    for file in files:
        file.write_bytes(file.read_bytes()[:-9])
    assert installed.run(every) == ["5", "6", "7", "2.5", "3", "3", "3"]


def test_kernels_run_where_no_cache_can_be_written(installed):
    blocker = installed.folder / "dkmed" / "__pycache__"
    blocker.touch()  # even root cannot make a folder under a file
    installed.settings = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(blocker)}
    assert installed.run(TWICE) == installed.run(TWICE) == ["3", "1"]
