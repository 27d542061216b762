"""A job whose processes share a network and an S3 server, but no folder that they can write."""

import json
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import s3fs
from distributed import Client
from support.cases import blobs
from support.processes import PATIENCE, environment, until

from dkmed import KMedoids

NET = "10.77.0"
PRIVATE = 'mount -o remount,bind,ro / && mount -t tmpfs none "$0" && exec sleep infinity'


def ip(line, *within):
    subprocess.run([*within, "ip", *line.split()], check=True)


class Host:
    """It has an address and a folder of its own. All other files are read-only to it."""

    def __init__(self, start, number, folder):
        self.address, self.start = f"{NET}.{number}", start
        pid = start("unshare", "--net", "--mount", "sh", "-c", PRIVATE, folder).pid
        until(lambda: Path(f"/proc/{pid}/comm").read_text() == "sleep\n")
        self.enter = ["nsenter", f"--target={pid}", "--net", "--mount", "env", "-C", str(folder)]
        self.enter += [f"TMPDIR={folder}", f"SPY_FOLDER={folder}"]
        ip(f"link add to{number} master hub up type veth peer name eth0 netns {pid}")
        for line in (
            "link set lo up",
            f"address add {self.address}/24 dev eth0",
            "link set eth0 up",
        ):
            ip(line, *self.enter)

    def serve(self, module, *arguments):
        return self.start(*self.enter, sys.executable, "-m", module, *arguments, env=environment())

    def dask(self, *arguments):
        quiet = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        return self.serve("dask", *arguments, "--host", self.address, *quiet)

    def run(self, *command):
        ended = subprocess.run(
            [*self.enter, *command], capture_output=True, text=True, timeout=PATIENCE
        )
        assert ended.returncode == 0, ended.stderr
        return ended.stdout


def answers(address, port):
    with suppress(OSError), socket.create_connection((address, port), 1):
        return True
    return False


def test_from_parquet_to_labels_with_a_worker_killed(start, tmp_path):
    frame = pd.DataFrame(blobs(1_500_000), columns=list("abcd"))
    frame["name"] = frame.index.map("row {}".format)
    wanted = KMedoids(8).fit(frame[list("abcd")])  # which also compiles, for all hosts

    for line in ("link add hub up type bridge", f"address add {NET}.1/24 dev hub"):
        ip(line)
    store, head, caller, *workers = (Host(start, number, tmp_path) for number in range(2, 7))
    store.serve("moto.server", "--host", store.address, "--port", 9000)
    head.dask("scheduler", "--port", 8786)
    scheduler = f"tcp://{head.address}:8786"
    workers[0].run("touch", "kill-Climb")
    options = "--nthreads", 1, "--no-nanny", "--preload", "support.spy"
    doomed, survivor = (worker.dask("worker", scheduler, *options) for worker in workers)

    until(lambda: answers(store.address, 9000))
    access = {"key": "dummy", "secret": "dummy", "endpoint_url": f"http://{store.address}:9000"}
    s3fs.S3FileSystem(**access).mkdir("bucket")
    for lo in range(0, len(frame), 250_000):
        frame[lo : lo + 250_000].to_parquet(
            f"s3://bucket/rows/{lo}.parquet", storage_options=access, row_group_size=60_000
        )
    with Client(scheduler, timeout=PATIENCE, set_as_default=False) as client:
        client.wait_for_workers(2, PATIENCE)

    said = caller.run(
        Path(sys.executable).with_name("dkmed"), "fit", "s3://bucket/rows", "-k", "8", "--json",
        "--columns", "a,b,c,d", "--scheduler", scheduler, "--storage-options", json.dumps(access),
        "--labels", "s3://bucket/labels/", "--out", "s3://bucket/result.zarr",
        "--checkpoint", "s3://bucket/saved", "--scratch", "/nowhere",
    )  # fmt: skip
    assert (doomed.poll(), survivor.poll()) == (-signal.SIGKILL, None)
    assert json.loads(said)["medoid_indices"] == wanted.medoid_indices_.tolist()
    assert json.loads(said)["cost"] == wanted.inertia_
    s3fs.S3FileSystem.clear_instance_cache()
    labelled = pd.read_parquet("s3://bucket/labels/", storage_options=access)
    np.testing.assert_array_equal(labelled.cluster, wanted.labels_)
    pd.testing.assert_frame_equal(labelled[frame.columns], frame)
