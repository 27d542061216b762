"""Watching the blocks that passes work on, in this process or as a worker's preload."""

import os
import signal
import time
from contextlib import contextmanager
from pathlib import Path

from dkmed.pipeline import predict
from dkmed.runtime import tasks


@contextmanager
def watching(hook=None):
    """Gives a growing list of (pass, node), and calls `hook` with each before the work is done."""
    seen, fold, nearest = [], tasks.Reading.fold, predict._nearest

    def note(name, node):
        seen.append((name, node))
        if hook:
            hook(name, node)

    def watched_fold(self, steps, node, block_rows):
        for step in steps if node.size <= block_rows else ():
            note(type(step).__name__, node)
        return fold(self, steps, node, block_rows)

    def watched_nearest(job, medoids, rows, weights, node):
        note("Labels", node)
        return nearest(job, medoids, rows, weights, node)

    # Pickle finds a function by its name.
    watched_nearest.__module__, watched_nearest.__qualname__ = predict.__name__, "_nearest"
    tasks.Reading.fold, predict._nearest = watched_fold, watched_nearest
    try:
        yield seen
    finally:
        tasks.Reading.fold, predict._nearest = fold, nearest


def names(seen):
    return list(dict.fromkeys(name for name, _ in seen))


def obey(folder):
    """A hook that the files in a folder steer: `kill-PASS` is obeyed once, `slow` until it goes."""
    folder = Path(folder)

    def hook(name, node):
        if (folder / "slow").exists():
            with (folder / "slowed").open("a") as log:
                log.write(f"{os.getpid()}\n")
            time.sleep(0.1)
        if node.lo > 0 and (folder / f"kill-{name}").exists():
            try:
                (folder / f"kill-{name}").rename(folder / f"killed-{name}")
            except FileNotFoundError:
                return  # another worker was first
            os.kill(os.getpid(), signal.SIGKILL)

    return hook


def dask_setup(worker):
    worker.spy = watching(obey(os.environ["SPY_FOLDER"]))
    worker.spy.__enter__()
