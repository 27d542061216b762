"""How much memory the system lets this process use, and how many tasks that holds."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil
from dask.utils import format_bytes

from dkmed.errors import InputError

USUAL_PROCESS_BYTES = 224 * 2**20  # Python, the libraries that every fit needs, and its kernels
# A limit must also hold while kernels are compiled, and with the libraries for tables and reports.
PROCESS_BYTES = 408 * 2**20
_FREE_SHARE = 0.8
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


class Ceiling(NamedTuple):
    size: int
    cgroup: int | None  # the inode of the cgroup that sets it, for all its processes together


def _limit_files(proc: Path) -> Iterator[Path]:
    """Those of this process's cgroup and of all above it, for both versions of cgroups."""
    paths = {}
    for line in (proc / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (proc / "mountinfo").read_text(errors="replace").splitlines():
        fields = line.split(" ")
        root, mount, kind, options = fields[3], fields[4], fields[-3], fields[-1].split(",")
        if kind in paths and (kind == "cgroup2" or "memory" in options):
            # A container may be shown only its own part of the tree.
            own = paths[kind].relative_to(root if paths[kind].is_relative_to(root) else paths[kind])
            for folder in (own, *own.parents):
                yield Path(mount, folder, _LIMIT_FILES[kind])


def memory_ceiling(proc: Path = Path("/proc/self")) -> Ceiling:
    """The least of the machine's memory and the limits of the cgroups around this process."""
    least = Ceiling(psutil.virtual_memory().total, None)
    with suppress(OSError):  # not Linux
        for file in _limit_files(proc):
            with suppress(OSError, ValueError):  # no limit here
                # On a tie the outer cgroup counts, as more processes share it.
                if (size := int(file.read_text())) <= least.size:
                    least = Ceiling(size, file.parent.stat().st_ino)
    return least


def own_memory_limit() -> int:
    return memory_ceiling().size


def free_memory() -> int:
    """What can be taken now without crowding out the machine's other work."""
    return int(_FREE_SHARE * psutil.virtual_memory().available)


def least_limit(held: int, task: int, driver: int) -> int:
    """The driver keeps much of its own memory while tasks run, so the two add up."""
    return PROCESS_BYTES + held + driver + task


def tasks_that_fit(
    limit: int, held: int, task: int, driver: int = 0, whose: str = "this process"
) -> int:
    """How many tasks one process may run at once. Refuses a job that cannot fit."""
    needed = least_limit(held, task, driver)
    if needed > limit:
        remedy = "raise the limit"
        if task > driver:
            remedy += ", or store the data in smaller chunks of whole rows"
        raise InputError(
            f"this job needs {format_bytes(needed)} of memory, but {whose} may use "
            f"{format_bytes(limit)}",
            remedy,
        )
    return 1 + (limit - needed) // task
