"""These tests run in a network of their own, with no way out: `make test-hosts`, as root."""

import ctypes
import os
import shutil
import subprocess
import sys

import pytest
from support.processes import kill

NEW_NETWORK = 0x40000000  # CLONE_NEWNET


@pytest.fixture(scope="session", autouse=True)
def own_network():
    if sys.platform != "linux" or not all(map(shutil.which, ("ip", "unshare", "nsenter"))):
        pytest.skip("needs Linux, with iproute2 and util-linux")
    if ctypes.CDLL(None, use_errno=True).unshare(NEW_NETWORK):
        pytest.skip(f"cannot make a network namespace: {os.strerror(ctypes.get_errno())}")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    subprocess.run(
        ["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True
    )  # for name look-ups
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        del os.environ[name]


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    """Starts a server, which lasts until the module's tests end."""
    started, log = [], tmp_path_factory.mktemp("servers") / "log"

    def start(*command, **options):
        with log.open("a") as file:
            words = list(map(str, command))
            started.append(subprocess.Popen(words, stdout=file, stderr=file, **options))
        return started[-1]

    yield start
    for process in reversed(started):
        kill(process)
