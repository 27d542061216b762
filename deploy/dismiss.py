"""Closes a scheduler's workers, until the process that runs them ends: dismiss.py ADDRESS PID

Ended by a signal instead, they would fill the log of a successful Slurm job with errors.
"""

import sys
import time
from contextlib import suppress

import psutil
from distributed import Client

PATIENCE = 30  # seconds, for workers that are still starting


async def close(dask_worker):
    """A worker that closed before its nanny could log a false error."""
    await dask_worker.close(reason="job-done")


address, pid = sys.argv[1:]
deadline = time.monotonic() + PATIENCE
with suppress(psutil.NoSuchProcess), Client(address, timeout=5) as client:
    while psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
        client.run(close, nanny=True, wait=False, on_error="ignore")
        time.sleep(0.2)
