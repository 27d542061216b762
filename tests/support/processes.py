"""Real Dask processes, on the loopback interface alone."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from distributed import Client, Scheduler, SpecCluster
from distributed.deploy.spec import ProcessInterface

PATIENCE = 300  # seconds; reached only by a failing test, even with kernels to compile
OWN_FOLDER = Path("/proc/self/cwd")  # one path, but another folder in each process
needs_own_folder = pytest.mark.skipif(not OWN_FOLDER.exists(), reason="needs /proc")
_TESTS = Path(__file__).parents[1]
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def environment(**more):
    paths = os.pathsep.join([str(_TESTS), str(_TESTS.parent)])
    return os.environ | {"PYTHONPATH": paths, **more}


def python(*arguments, env=None, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, env=environment(**env or {}), text=True, **options)


def output_of(*arguments, env=None):
    with python(*arguments, env=env, stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
    assert process.returncode == 0
    return output


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def kill(process):
    """With its descendants, such as a nanny's worker."""
    if process.poll() is None:
        for member in [process, *psutil.Process(process.pid).children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


class DaskProcesses:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.log = folder / "log"

    def __enter__(self):
        file = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", 0, "--scheduler-file", file)

        def address():
            with suppress(OSError, ValueError):
                return json.loads(file.read_text())["address"]

        try:
            self.address = until(address)
            self.client = Client(self.address, set_as_default=False)
        except BaseException:
            kill(self.scheduler)
            raise
        return self

    def add_worker(self, *options):
        spy = ["--preload", "support.spy", "--local-directory", self.folder]
        return self._start("worker", self.address, "--nthreads", 1, *spy, *options)

    def wait_for_workers(self, count):
        until(lambda: len(self.client.nthreads()) == count)

    def leftovers(self):
        on_workers = self.client.run(lambda dask_worker: len(dask_worker.state.tasks))
        known = self.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        return known + sum(on_workers.values())

    def _start(self, *arguments):
        with self.log.open("a") as log:
            env = {"SPY_FOLDER": str(self.folder)}
            command = ["-m", "dask", *arguments, *_LOOPBACK]
            self.processes.append(python(*command, env=env, cwd=self.folder, stderr=log))
        return self.processes[-1]

    def __exit__(self, *_):
        try:
            self.client.close()
        finally:
            for process in self.processes:
                kill(process)


class QueuedWorker(ProcessInterface):
    """As on Slurm, the request is taken at once. The process starts when the test admits it."""

    def __init__(self, scheduler, name, folder):
        super().__init__()
        self.command = ["-m", "dask", "worker", scheduler, "--name", name, "--nthreads", 1]
        self.folder, self.process = folder, None

    def admit(self, *options):
        command = [*self.command, "--no-nanny", *options, *_LOOPBACK]
        with (self.folder / "log").open("a") as log:
            self.process = python(*command, "--local-directory", self.folder, stderr=log)

    async def close(self):
        if self.process:
            kill(self.process)
        await super().close()


class QueuedCluster(SpecCluster):
    def __init__(self, folder):
        loopback = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
        super().__init__(
            scheduler={"cls": Scheduler, "options": loopback},
            worker={"cls": QueuedWorker, "options": {"folder": folder}},
        )

    def admit(self, *options):
        """Start the next worker that is asked for."""
        until(lambda: [w for w in list(self.workers.values()) if not w.process])[0].admit(*options)
