"""Waiting for a cluster that has no workers."""

import logging
import math
import time
from contextlib import suppress
from typing import Any

from distributed import Client, SpecCluster

from dkmed.errors import ClusterError
from dkmed.runtime.progress import Progress, duration

_PATIENCE_MIDWAY = 6  # times the opening wait: a lost worker may be on its way back
_QUIET_SECONDS = 10  # without verbose: local workers start in less, and need no comment
_SECONDS_BETWEEN_NOTICES = 60  # an hour in a queue fills no more than a page of the log


def _workers_wanted(dask_scheduler: Any) -> float | None:
    """The most that the cluster's manager will bring; None if there is no sign of a manager.

    A scheduler is not told of requests, but most managers, such as Slurm's, share its process.
    """
    for manager in list(SpecCluster._instances):
        if getattr(manager, "scheduler", None) is dask_scheduler:
            adaptive = manager._adaptive
            most = adaptive.maximum if adaptive and adaptive.periodic_callback else 0
            # Not `plan`, which keeps workers that are gone for good. The lock is held to start one.
            starting = len(manager.plan) if manager._lock.locked() else 0
            return max(most, len(manager.requested), starting, manager._lock.locked())
    return math.inf if dask_scheduler.get_metadata(["cluster-manager-info"], None) else None


class Waiting:
    """Times a spell without workers: says that it goes on, and ends it if none are coming."""

    def __init__(self, client: Client, wait: float, verbose: bool) -> None:
        self.client, self.wait, self.verbose = client, wait, verbose
        self.midway = False
        self.began: float | None = None
        self.hoped = self.next_notice = 0.0

    def note(self, has_workers: bool) -> None:
        now = time.monotonic()
        if has_workers:
            self.midway, self.began = True, None
            return
        if self.began is None:
            self.began = self.hoped = now
            self.next_notice = now + (0 if self.verbose else min(self.wait, _QUIET_SECONDS))
        patience = self.wait * (_PATIENCE_MIDWAY if self.midway else 1)
        if coming := self.workers_wanted():
            self.hoped = now
        elif now - self.hoped > patience:
            raise ClusterError(
                f"the cluster has had no workers for {patience:g} s: start some and run again. "
                "A fit that has a checkpoint goes on from its finished work."
                if self.midway
                else f"the cluster has no workers after {patience:g} s, and none on their way: "
                "start one with `dask worker` or `cluster.scale`, or wait longer with "
                "DASK_DKMED__WAIT=5m."
            )
        if now >= self.next_notice:
            self.next_notice = now + _SECONDS_BETWEEN_NOTICES
            whom = "the cluster to start a worker" if coming else "a worker"
            limit = "" if coming else f" up to {duration(patience)}"
            self._say(f"Waiting{limit} for {whom} ({duration(now - self.began)} so far).")

    def workers_wanted(self) -> float:
        """Infinite under a manager whose requests cannot be seen."""
        with suppress(Exception):  # no worker comes to an unreachable scheduler
            wanted = self.client.run_on_scheduler(_workers_wanted)
            return wanted or (math.inf if wanted is None and self.client.cluster else 0)
        return 0

    def _say(self, message: str) -> None:
        if self.verbose:
            Progress(True).say(message)
        else:  # not a Python warning, which a filter could turn into an error
            logging.getLogger("dkmed").warning("dkmed: %s", message)
