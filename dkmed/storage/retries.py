"""Which failures are worth another try, and how often."""

import asyncio
import errno
import os
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from dkmed.errors import UserError

T = TypeVar("T")

# Enough for a dropped connection or a busy server, while a real failure shows within seconds.
PAUSES = (0.05, 0.2, 0.8)
ABSENT = (FileNotFoundError, NotADirectoryError)
_LASTING = (*ABSENT, IsADirectoryError, PermissionError, UserError, MemoryError, ImportError)
_ERRNO_OF_STATUS = {401: errno.EACCES, 403: errno.EACCES, 404: errno.ENOENT, 410: errno.ENOENT}


def with_retries(attempt: Callable[[], T]) -> T:
    pauses = iter(PAUSES)
    while True:
        try:
            return attempt()
        except Exception as error:
            time.sleep(_pause_after(error, next(pauses, None)))


async def with_retries_async(attempt: Callable[[], Awaitable[T]]) -> T:
    pauses = iter(PAUSES)
    while True:
        try:
            return await attempt()
        except Exception as error:
            await asyncio.sleep(_pause_after(error, next(pauses, None)))


def _pause_after(error: Exception, pause: float | None) -> float:
    """`pause`, if there is one left and another try may help. Else the error is raised."""
    error = _true_cause(error)
    # Each store has its own exceptions, and a cut-off download looks like a decoding error.
    if pause is None or isinstance(error, _LASTING) or getattr(error, "errno", 0) == errno.ENOSPC:
        try:
            raise error from error.__cause__
        finally:
            del error  # its traceback holds this frame, and the cycle would hold every caller's
    return pause


def _true_cause(error: Exception) -> Exception:
    """Over HTTP, fsspec calls a file missing if asking for its size fails in any way."""
    cause = error.__cause__
    if type(error) is FileNotFoundError and (
        isinstance(cause, TimeoutError) or type(cause).__module__.startswith("aiohttp")
    ):
        error = cause  # type: ignore[assignment]
    code = _ERRNO_OF_STATUS.get(getattr(error, "status", 0))
    return OSError(code, os.strerror(code)) if code else error
