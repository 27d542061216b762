"""The spelling of paths and URLs. A key is a path below another, with / on every system."""

import os
import re
from urllib.parse import quote, unquote

from dkmed.storage.redaction import is_web

system = os.path  # ntpath or posixpath; the tests try both

# A protocol has two letters or more, unlike a drive. fsspec chains protocols with ::.
_URL = re.compile(r"([A-Za-z][\w+.-]+::)*[A-Za-z][\w+.-]+://|(simple|file|block)cache::")
_FILE_URL = re.compile(r"(?:file|local)://(?:localhost(?=/))?(.*)", re.IGNORECASE | re.DOTALL)
_ORIGIN = re.compile(r".*?://([^/]*:.*@)?[^/]*")
_DRIVE = re.compile(r"/?[A-Za-z]:")


def local_path(text: str) -> str | None:
    """The absolute path that a text names, or None if it is the URL of something remote."""
    if file_url := _FILE_URL.fullmatch(text):
        text = file_url[1]
        if system.sep == "\\" and _DRIVE.match(text):
            text = text.removeprefix("/")
        elif system.sep == "\\" and not text.startswith(("/", "\\", ".", "~")):
            text = f"//{text}"  # file://server/share
        # Path.as_uri escapes spaces and the like, and fsspec does not.
        text = text if system.exists(text) else unquote(text)
    elif _URL.match(text):
        return None
    return system.abspath(system.expanduser(text))


def split_query(url: str) -> tuple[str, str]:
    """A web address, and its query with the question mark. Other paths have no query."""
    address, mark, query = url.partition("?") if is_web(url) else (url, "", "")
    return address, mark + query


def join(root: str, key: str, is_local: bool) -> str:
    if not key:
        return root
    if is_local:
        return system.join(root, *key.split("/"))
    address, query = split_query(root)
    key = quote(key) if is_web(root) else key
    return f"{address.rstrip('/')}/{key}{query}" if root else key


def with_slashes(path: str, is_local: bool) -> str:
    return path.replace(system.sep, "/") if is_local else path


def _origin_and_path(path: str, is_local: bool) -> tuple[str, str, str]:
    """A URL's protocol, login and host, or a drive; the path in it, with slashes; and its query."""
    address, query = split_query(with_slashes(path, is_local))
    if is_local:  # the drive of a long Windows path holds a question mark
        start = len(system.splitdrive(path)[0])
    else:
        start = found.end() if (found := _ORIGIN.match(address)) else 0
    return address[:start], address[start:], query


def splits_at(path: str, is_local: bool, suffix: str) -> list[tuple[str, str]]:
    """Each way to read a path as a file whose name ends in `suffix`, and a key inside it."""
    origin, rest, query = _origin_and_path(path, is_local)
    ends = re.finditer(f"({suffix})(?=/[^/])", rest, re.IGNORECASE)
    return [(origin + rest[: end.end()] + query, rest[end.end() :].strip("/")) for end in ends]


def split_pattern(path: str, is_local: bool) -> tuple[str, str] | None:
    """The folder in which a glob pattern starts, and the pattern. None for a plain path."""
    origin, rest, query = _origin_and_path(path, is_local)
    parts = rest.split("/")
    for i, part in enumerate(parts):
        # A folder that is there, such as run[1], stands for itself.
        if re.search(r"[*?\[]", part) and not (
            is_local and system.exists(origin + "/".join(parts[: i + 1]))
        ):
            return f"{origin}{'/'.join(parts[:i])}/{query}", "/".join(parts[i:])
    return None
