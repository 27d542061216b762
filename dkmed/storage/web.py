"""Ranges over HTTP. fsspec would take a whole file for a range if the server ignores the range."""

from typing import Any

from dkmed.errors import InputError

# Python's own web server ignores ranges. It can serve a file that is cheap to fetch many times.
_MOST_UNRANGED_BYTES = 16 << 20


class NoRangesError(InputError):
    def __init__(self, *_: Any) -> None:
        super().__init__(
            "The web server does not send parts of a file, which this format needs: download the "
            "file, or use a server that honours Range requests."
        )


async def cat_file(filesystem: Any, url: str, start: int, end: int | None) -> bytes:
    whole = (start, end) == (0, None)
    span = f"{start}" if start < 0 else f"{start}-{'' if end is None else end - 1}"
    async with await _get(filesystem, url, None if whole else span) as response:
        if response.status == 416:  # the range lies past the end
            return b""
        response.raise_for_status()
        if whole or response.status == 206:
            return await response.read()
        content = await _first(response, _MOST_UNRANGED_BYTES + 1)
        if len(content) > _MOST_UNRANGED_BYTES:
            raise NoRangesError
        return content[start:end]


async def info(filesystem: Any, url: str, head_bytes: int) -> dict[str, Any]:
    """What fsspec's `info` gives, and the first bytes, in one GET: a signed URL allows no HEAD."""
    async with await _get(filesystem, url, f"0-{head_bytes - 1}") as response:
        if response.status == 416:
            return {"type": "file", "size": 0}
        response.raise_for_status()
        headers, has_ranges = response.headers, response.status == 206
        size = headers.get("Content-Range" if has_ranges else "Content-Length", "").split("/")[-1]
        is_exact = size.isdecimal() and headers.get("Content-Encoding", "identity") == "identity"
        return {
            "type": "file",
            "size": int(size) if is_exact else None,
            "ETag": headers.get("ETag") or headers.get("Last-Modified"),
            "partial": has_ranges and is_exact,
            "head": await _first(response, head_bytes),
        }


async def _get(filesystem: Any, url: str, span: str | None) -> Any:
    options = dict(filesystem.kwargs)
    if span is not None:
        ranged = {"Range": f"bytes={span}", "Accept-Encoding": "identity"}
        options["headers"] = {**options.get("headers", {}), **ranged}
    session = await filesystem.set_session()
    return await session.get(filesystem.encode_url(url), **options)


async def _first(response: Any, size: int) -> bytes:
    content = bytearray()
    while len(content) < size and (part := await response.content.read(size - len(content))):
        content += part
    return bytes(content)
