"""Buffers are reused while a task runs on a worker, and its allocator is then as it was."""

import json
import platform

import pytest
from support.processes import output_of

FAULTS = """
import json, resource
from dkmed.runtime.allocator import reusing_buffers

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(50):
        bytearray(2**20)
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

with reusing_buffers():
    with reusing_buffers():
        pass
    during = faults()
print(json.dumps([during, faults()]))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the settings are glibc's")
@pytest.mark.parametrize("users_own", [{}, {"MALLOC_MMAP_THRESHOLD_": "65536"}])
def test_buffers_are_reused_until_the_last_task_ends(users_own):
    env = {"MALLOC_TRIM_THRESHOLD_": "65536", **users_own}
    during, after = json.loads(output_of("-c", FAULTS, env=env))
    assert (10 * during < after) == (not users_own)
