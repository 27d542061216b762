"""deploy/slurm.sbatch and dask-jobqueue, on a real Slurm with two nodes."""

import gzip
import json
import os
import re
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import psutil
import pytest
from dask_jobqueue import SLURMCluster
from distributed import Client
from support.cases import blobs, fit_bits
from support.processes import PATIENCE, until

import dkmed
from dkmed import KMedoids

PROJECT = Path(__file__).parents[2]
UNPACKED = PROJECT / ".slurm"  # by the Makefile
FRAME = pd.DataFrame(blobs(60_000).astype(float), columns=list("abcd"))
SETTINGS = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
PluginDir={libraries}/slurm-wlm
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmctldPidFile={folder}/controller.pid
SlurmdSpoolDir={folder}/spool-%n
SlurmdPidFile={folder}/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=one NodeHostname={host} NodeAddr=127.0.0.1 Port=7001 CPUs=2 RealMemory=4000
NodeName=two NodeHostname={host} NodeAddr=127.0.0.1 Port=7002 CPUs=2 RealMemory=4000
PartitionName=all Nodes=one,two Default=YES State=UP
"""


def ask(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, **options).stdout.strip()


@pytest.fixture(scope="module", autouse=True)
def slurm(start, tmp_path_factory):
    """Each node has a temporary folder of its own, at the same path."""
    if not (daemons := UNPACKED / "usr/sbin").is_dir():
        pytest.skip("needs Debian's Slurm packages, which `make test-hosts` fetches with apt-get")
    folder, (libraries,) = tmp_path_factory.mktemp("slurm"), UNPACKED.glob("usr/lib/*-linux-gnu")
    (private := folder / "tmp").mkdir()
    host = socket.gethostname().split(".")[0]
    (folder / "slurm.conf").write_text(
        SETTINGS.format(host=host, folder=folder, libraries=libraries)
    )
    programs = [UNPACKED / "usr/bin", Path(sys.executable).parent, os.environ["PATH"]]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", os.pathsep.join(map(str, programs)))
        patch.setenv("LD_LIBRARY_PATH", f"{libraries}:{libraries}/slurm-wlm")
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        patch.setenv("TMPDIR", str(private))
        subprocess.run([daemons / "mungekey", "--keyfile", folder / "munge.key"], check=True)
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed", "log")]
        start(
            daemons / "munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files
        )
        until((folder / "munge.socket").exists)
        start(daemons / "slurmctld-wlm", "-D")
        for node in ("one", "two"):
            own = (
                "unshare",
                "--mount",
                "sh",
                "-c",
                'mount -t tmpfs none "$TMPDIR" && exec "$@"',
                "-",
            )
            start(*own, daemons / "slurmd-wlm", "-D", "-N", node, "-d", daemons / "slurmstepd-wlm")
        until(lambda: ask("sinfo", "--noheader", "--format=%D %t") == "2 idle")
        yield
        ask("scancel", "--user=root")
        until(lambda: not ask("squeue", "--noheader"))


def listening():
    """The addresses on which Dask's processes listen now."""
    found = set()
    for connection in psutil.net_connections():
        with suppress(psutil.Error):
            if connection.status == "LISTEN" and connection.pid:
                name = psutil.Process(connection.pid).name()
                found |= {connection.laddr.ip} if re.match("python|dask", name) else set()
    return found


def batch_job(folder, *arguments):
    """Its state, output and log."""
    sizes = "--nodes=2", "--cpus-per-task=1", "--mem=2000", "--output=out", "--error=log"
    job = ask(
        "sbatch", "--parsable", *sizes, PROJECT / "deploy/slurm.sbatch", *arguments,
        cwd=folder, env=os.environ | {"DKMED_DEPLOY": str(PROJECT / "deploy")}, check=True,
    )  # fmt: skip
    addresses = set()
    until(lambda: addresses.update(listening()) or not ask("squeue", "--noheader"))
    assert addresses and all(address.startswith("127.") for address in addresses)
    assert not list(folder.glob(".dkmed-job-*"))
    state = re.search(r"JobState=(\w+)", ask("scontrol", "show", "job", job))[1]
    return state, (folder / "out").read_text(), (folder / "log").read_text()


@pytest.mark.parametrize("name", ["rows.csv", "rows.csv.gz"])
def test_the_script_fits_a_csv_file_and_ends_quietly(name, tmp_path):
    text = FRAME.to_csv(index=False).encode()
    (tmp_path / name).write_bytes(gzip.compress(text, 1) if name.endswith(".gz") else text)
    state, output, log = batch_job(tmp_path, name, "-k", "5", "--out", "result.zarr", "--json")
    assert state == "COMPLETED", log
    assert not re.search("CANCELLED|Killed|error|Traceback", log, re.IGNORECASE), log
    wanted = KMedoids(5).fit(FRAME)
    assert json.loads(output)["cost"] == wanted.inertia_
    np.testing.assert_array_equal(dkmed.load(tmp_path / "result.zarr").labels_, wanted.labels_)


def test_the_script_fails_with_its_fit(tmp_path):
    state, output, log = batch_job(tmp_path, "typo.csv", "-k", "5")
    assert (state, output) == ("FAILED", "")
    assert "typo.csv" in log
    assert "CANCELLED" not in log


def test_an_adaptive_cluster_of_dask_jobqueue(tmp_path):
    FRAME.to_csv(path := tmp_path / "rows.csv", index=False)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        SLURMCluster(
            cores=1, memory="2GB", log_directory=str(tmp_path), scheduler_options=loopback,
            worker_extra_args=["--host 127.0.0.1", "--dashboard-address 127.0.0.1:0"],
        ) as cluster,
        Client(cluster),
        dask.config.set({"dkmed.wait": PATIENCE}),
    ):  # fmt: skip
        cluster.adapt(minimum=0, maximum=2)
        found = fit_bits(path, n_clusters=5)
    assert found == fit_bits(FRAME, n_clusters=5)
