"""How many of a call's tasks may hold rows in one process."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from dkmed._version import __version__
from dkmed.errors import ClusterError
from dkmed.runtime.allocator import reusing_buffers


class Gate:
    """Each process has a copy. `room_here` asks a worker, which the driver may not know of yet."""

    def __init__(
        self, slots: int, stop_if_abandoned: Callable[[], None] | None = None,
        cores: int | None = None, room_here: Callable[[], int] | None = None,
        version: str = __version__,
    ) -> None:  # fmt: skip
        self.slots, self.stop_if_abandoned, self.cores = slots, stop_if_abandoned, cores
        self.room_here, self.version = room_here, version
        self.core = threading.Semaphore(cores or slots)
        self._room: threading.Semaphore | None = None
        self._opening = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Gate, (self.slots, self.stop_if_abandoned, self.cores, self.room_here, self.version)

    @contextmanager
    def admitted(self) -> Iterator[None]:
        """Wait until this process has the memory for another task."""
        if self.version != __version__:  # a worker that joined after the opening check
            raise ClusterError(
                f"dkmed is {__version__} on a worker but {self.version} where the job began",
                "install the same version everywhere",
            )
        with self._opening:
            if self._room is None:
                here = self.room_here() if self.room_here else self.slots
                self._room = threading.Semaphore(min(self.slots, here))
        with self._room, reusing_buffers():
            yield
