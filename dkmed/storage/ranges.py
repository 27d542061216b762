"""Exact ranges of many files at once, in few requests that run side by side."""

import asyncio
import os
from collections.abc import Awaitable, Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

from dkmed.storage import paths, retries, web
from dkmed.storage.location import Location
from dkmed.storage.redaction import is_web

# Touching ranges are joined up to this size. One connection is slower than several beyond it.
REQUEST_BYTES = 4 << 20
# Hides the latency of small requests, and stays below what stores take for a flood.
MOST_AT_ONCE = 32

Bytes = bytes | memoryview
# A key below a location, a method of its file system, and that method's keywords.
Question = tuple[Location, str, str, dict[str, Any]]


class Span(NamedTuple):
    location: Location
    start: int = 0  # if negative, the last so many bytes
    end: int | None = None
    key: str = ""  # of a file below the location


def fetch(spans: Sequence[Span]) -> list[Bytes]:
    """The bytes of each span. The first failure is raised as one of our errors."""
    found = []
    for span, answer in zip(spans, try_fetch(spans), strict=True):
        if isinstance(answer, Exception):
            with span.location.reading():
                raise answer
        found.append(answer)
    return found


def try_fetch(spans: Sequence[Span]) -> list[Bytes | Exception]:
    """For each span its bytes, or the store's error once the retries are spent."""
    answers: list[Any] = [None] * len(spans)
    runs = _touching(spans)
    joined = [spans[run[0]]._replace(end=spans[run[-1]].end) for run in runs]
    questions = [(s.location, s.key, "cat_file", {"start": s.start, "end": s.end}) for s in joined]
    for run, (_, start, end, _), answer in zip(runs, joined, ask(questions), strict=True):
        answer = whole_or_error(answer, start, end)
        for i in run:
            first, last = spans[i].start - start, (spans[i].end or 0) - start
            is_part = len(run) > 1 and not isinstance(answer, Exception)
            answers[i] = memoryview(answer)[first:last] if is_part else answer
    return answers


def whole_or_error(answer: Any, start: int, end: int | None) -> Any:
    size = -start if start < 0 else None if end is None else end - start
    if isinstance(answer, Exception) or size in (None, len(answer)):
        return answer
    return OSError("the file ends early") if len(answer) < size else web.NoRangesError()  # type: ignore[operator]


def ask(questions: Sequence[Question]) -> list[Any]:
    """Each answer or error, with retries, and side by side where the file system allows."""
    answers: dict[int, Any] = {}
    waiting = {}
    opened = cache(Location.filesystem)  # which may be dear, as that of an archive is
    for i, (location, key, method, options) in enumerate(questions):
        if location.is_local and method == "cat_file":
            path = paths.join(location.path, key, True)
            answers[i] = _answer(partial(read_local, path, **options))
            continue
        from fsspec import asyn

        filesystem, root = opened(location)
        path = paths.join(root, key, location.is_local)
        if is_web(location.path) and hasattr(web, method):
            waiting[i] = partial(getattr(web, method), filesystem, path, **options)
        elif isinstance(filesystem, asyn.AsyncFileSystem):
            waiting[i] = partial(getattr(filesystem, f"_{method}"), path, **options)
        else:
            answers[i] = _answer(partial(getattr(filesystem, method), path, **options))
    if waiting:
        found = asyn.sync(asyn.get_loop(), side_by_side, list(waiting.values()))
        answers.update(zip(waiting, found, strict=True))
        found.clear()  # the event loop may hold on to this list
    return [answers[i] for i in range(len(questions))]


async def side_by_side(attempts: Sequence[Callable[[], Awaitable[Any]]]) -> list[Any]:
    """The answer of each, or its error once the retries are spent."""
    answers: list[Any] = [None] * len(attempts)
    turns = iter(enumerate(attempts))

    async def take_turns() -> None:
        for i, attempt in turns:
            try:
                answers[i] = await retries.with_retries_async(attempt)
            except Exception as error:
                answers[i] = error.with_traceback(None)

    await asyncio.gather(*(take_turns() for _ in range(min(len(attempts), MOST_AT_ONCE))))
    return answers


def read_local(path: str, start: int, end: int | None) -> bytes:
    with open(path, "rb") as file:
        if start:
            file.seek(start if start > 0 else max(0, os.fstat(file.fileno()).st_size + start))
        return file.read(-1 if end is None else end - start)


def _answer(attempt: Callable[[], Any]) -> Any:
    try:
        return retries.with_retries(attempt)
    except Exception as error:
        return error.with_traceback(None)  # whose frames would keep buffers alive


def _touching(spans: Sequence[Span]) -> list[list[int]]:
    """The numbers of the spans, in runs that one request can serve."""
    runs: list[list[int]] = []
    order = sorted((s.location.path, s.key, s.start, i) for i, s in enumerate(spans))
    for path, key, start, i in order:
        end = spans[i].end
        if runs and end is not None:
            first, last = spans[runs[-1][0]], spans[runs[-1][-1]]
            touches = (last.location.path, last.key, last.end) == (path, key, start)
            if touches and end - first.start <= REQUEST_BYTES:
                runs[-1].append(i)
                continue
        runs.append([i])
    return runs
