"""Let a task reuse its buffers on a Dask worker.

Dask starts Linux workers with MALLOC_TRIM_THRESHOLD_ set. glibc then maps every large buffer
afresh, and the page faults make a pass half as slow again.
"""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h
_OPENING_MMAP, _MOST_MMAP = 2**17, 2**25  # the range in which glibc moves it when left alone

_lock = threading.Lock()
_running = 0


@cache
def _frozen_allocator() -> tuple[Any, int] | None:
    """glibc and its trim threshold, if that alone was set: then its state can be put back."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if os.name != "posix" or not trim.isdecimal() or "MALLOC_MMAP_THRESHOLD_" in os.environ:
        return None
    libc = ctypes.CDLL(None)
    is_glibc = hasattr(libc, "gnu_get_libc_version")
    return (libc, int(trim)) if is_glibc and int(trim) < _MOST_MMAP else None


def _count(change: int) -> None:
    global _running
    if frozen := _frozen_allocator():
        libc, trim = frozen
        with _lock:
            _running += change
            libc.mallopt(_M_MMAP_THRESHOLD, _MOST_MMAP if _running else _OPENING_MMAP)
            libc.mallopt(_M_TRIM_THRESHOLD, 2 * _MOST_MMAP if _running else trim)
            if not _running:
                libc.malloc_trim(0)


@contextmanager
def reusing_buffers() -> Iterator[None]:
    """The last task to leave restores the settings, and returns the memory to the system."""
    _count(1)
    try:
        yield
    finally:
        _count(-1)
