"""Progress on standard error: a bar on a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

_SECONDS_BETWEEN_LINES = 10


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


class Progress:
    def __init__(self, verbose: bool) -> None:
        self.verbose = verbose
        self.on_terminal = verbose and sys.stderr.isatty()

    def say(self, message: str) -> None:
        if self.verbose:
            print(message, file=sys.stderr, flush=True)

    @contextmanager
    def phase(self, name: str, total: int) -> Iterator[Callable[[float], None]]:
        """Gives a function that takes each newly finished amount."""
        start = time.monotonic()
        with (self._bar if self.on_terminal else self._lines)(name, total) as advance:
            yield advance
        if not self.on_terminal:
            self.say(f"{name}: done in {time.monotonic() - start:.1f} s")

    @contextmanager
    def _bar(self, name: str, total: int) -> Iterator[Callable[[float], None]]:
        from rich import console, progress

        columns: list[Any] = [*progress.Progress.get_default_columns(), "left"]
        screen = console.Console(stderr=True)
        with progress.Progress(
            *columns,
            console=screen,
            transient=True,
            redirect_stdout=False,
            speed_estimate_period=3600,  # it must span two tasks' ends, however slow they are
        ) as bar:
            task = bar.add_task(name, total=total)
            yield lambda amount: bar.advance(task, amount)

    @contextmanager
    def _lines(self, name: str, total: int) -> Iterator[Callable[[float], None]]:
        done = done_at_start = 0.0
        start = said = 0.0

        def advance(amount: float) -> None:
            nonlocal done, done_at_start, start, said
            done, now = done + amount, time.monotonic()
            if not done_at_start:  # the first task may have waited for the compiler or a worker
                done_at_start, start, said = done, now, now
            elif now - said > _SECONDS_BETWEEN_LINES and done_at_start < done < total:
                said, left = now, (now - start) * (total - done) / (done - done_at_start)
                self.say(f"{name}: {done / total:.0%}, about {duration(left)} left")

        yield advance


class _CompileNotice(event.Listener):
    def __init__(self, progress: Progress) -> None:
        self.progress, self.said = progress, False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            self.progress.say("Compiling code for this CPU; later runs reuse it.")

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def open_progress(verbose: bool) -> Iterator[Progress]:
    progress = Progress(verbose)
    with event.install_listener("numba:compile", _CompileNotice(progress)):
        yield progress
