"""A file that any process reads a stretch at a time, with no copy on its disk."""

import io
from bisect import bisect_right
from collections.abc import Sequence
from typing import IO, Any

from dkmed.storage.files import File, Pages
from dkmed.storage.ranges import REQUEST_BYTES, Span, fetch

# Fetched in one round trip. It starts small, since many reads want only the first rows.
_FIRST_BYTES, WINDOW_BYTES = 256 << 10, 32 << 20
_GROWTH = 8
_LEAST_BYTES = 64 << 10  # of one stretch


class Stretches:
    """`kept` serves this process, if it is given. Other processes go to the file itself."""

    def __init__(self, file: File, kept: Pages | None = None, is_on_worker: bool = False):
        self.file, self.kept, self.is_on_worker = file, kept, is_on_worker

    def __reduce__(self) -> tuple[Any, ...]:
        return Stretches, (self.file, None, True)

    def open(self, stretches: Sequence[tuple[int, int]] = (), expected: int = 0) -> IO[bytes]:
        """The stretches will be read side by side, each from its start; by default there is one.

        So many of their bytes are sure to be read.
        """
        file = self.file
        if self.kept:
            return self.kept.open()
        if file.location.is_local:
            (file.check_seen if self.is_on_worker else file.check_unchanged)()
            return open(file.location.path, "rb")
        if not file.has_ranges or file.size is None:
            raise file.location.unseen()
        return _Windows(file, sorted(stretches or [(0, file.size)]), expected)  # type: ignore[return-value]


class _Windows(io.RawIOBase):
    """Holds what comes next in each stretch. When one runs out, all that are low are filled."""

    def __init__(self, file: File, stretches: list[tuple[int, int]], expected: int):
        self.file, self.position, self.budget = file, 0, max(_FIRST_BYTES, expected)
        self.starts, self.ends = [start for start, _ in stretches], [end for _, end in stretches]
        self.next = list(self.starts)  # where each one's window begins
        self.windows = [memoryview(b"")] * len(stretches)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self.position = max(0, offset + (0, self.position, self.file.size or 0)[whence])
        return self.position

    def readinto(self, buffer: Any) -> int:
        out, start = memoryview(buffer).cast("B"), self.position
        end = min(start + len(out), self.file.size or 0)
        while self.position < end:
            found = self._take(end - self.position)
            out[self.position - start : self.position - start + len(found)] = found
            self.position += len(found)
        return self.position - start

    def _take(self, most: int) -> Any:
        at, i = self.position, bisect_right(self.starts, self.position) - 1
        if i < 0 or at >= self.ends[i]:
            return fetch([Span(self.file.location, at, at + most)])[0]
        skipped = at - self.next[i]
        self.windows[i] = self.windows[i][skipped if skipped >= 0 else len(self.windows[i]) :]
        self.next[i] = at
        if not len(self.windows[i]):
            self._fill()
        return self.windows[i][:most]

    def _fill(self) -> None:
        share = min(self.budget, WINDOW_BYTES) / (sum(self.ends) - sum(self.starts))
        wanted: dict[int, list[Span]] = {}
        for i, (start, end) in enumerate(zip(self.starts, self.ends, strict=True)):
            size = max(_LEAST_BYTES, int(share * (end - start)) + 1)
            lo, hi = self.next[i] + len(self.windows[i]), min(self.next[i] + size, end)
            if lo < hi and 2 * len(self.windows[i]) < size:
                steps = range(lo, hi, REQUEST_BYTES)
                wanted[i] = [Span(self.file.location, a, min(a + REQUEST_BYTES, hi)) for a in steps]
        found = iter(fetch([span for spans in wanted.values() for span in spans]))
        self.file.check_unchanged()
        for i, spans in wanted.items():
            self.windows[i] = memoryview(b"".join([self.windows[i], *(next(found) for _ in spans)]))
        self.budget *= _GROWTH
