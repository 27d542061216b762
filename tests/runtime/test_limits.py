"""The memory limit is the least on the way from a process's cgroup to the root."""

import psutil
import pytest

from dkmed.runtime.limits import memory_ceiling

UNLIMITED = {1: 2**63 - 4096, 2: "max"}


def system(folder, version, limits, own="/slurm/job/step", shown="/"):
    """A copy of what Linux shows in /proc/self and /sys/fs/cgroup."""
    name = {1: "memory.limit_in_bytes", 2: "memory.max"}[version]
    for path, limit in limits.items():
        (folder / "tree" / path).mkdir(parents=True, exist_ok=True)
        (folder / "tree" / path / name).write_text(f"{limit or UNLIMITED[version]}\n")
    groups = {1: f"5:cpu,cpuacct:/other\n4:memory:{own}\n0::/\n", 2: f"0::{own}\n"}[version]
    kind = {1: "cgroup cgroup rw,memory", 2: "cgroup2 cgroup2 rw,nsdelegate"}[version]
    (folder / "cgroup").write_text(groups)
    (folder / "mountinfo").write_text(
        "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
        f"33 22 0:30 {shown} {folder / 'tree'} rw,relatime shared:9 - {kind}\n"
    )
    return folder


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("least", ["", "slurm", "slurm/job", "slurm/job/step"])
def test_the_least_limit_on_the_path(version, least, tmp_path):
    limits = {"": None, "slurm": 3000, "slurm/job": None, "slurm/job/step": 2000, "slurm/other": 5}
    found = memory_ceiling(system(tmp_path, version, limits | {least: 1000}))
    assert found == (1000, (tmp_path / "tree" / least).stat().st_ino)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("own", "limit"), [("/docker/a/b", 1000), ("/elsewhere", 2000)])
def test_a_container_that_is_shown_only_its_part(version, own, limit, tmp_path):
    proc = system(tmp_path, version, {"": 2000, "b": 1000}, own, shown="/docker/a")
    assert memory_ceiling(proc).size == limit


@pytest.mark.parametrize("version", [1, 2])
def test_without_a_limit_the_machine_counts(version, tmp_path):
    machine = (psutil.virtual_memory().total, None)
    assert memory_ceiling(tmp_path) == machine
    assert memory_ceiling(system(tmp_path, version, {"slurm/job": None})) == machine
