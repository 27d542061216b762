"""The one place that knows paths, URLs, retries and secrets."""

from dkmed.storage.files import File, LocalCopy, Pages, load_ends, peek
from dkmed.storage.listing import list_files
from dkmed.storage.location import Location, PathOrUrl, StorageOptions
from dkmed.storage.ranges import REQUEST_BYTES, Bytes, Span, fetch
from dkmed.storage.retries import ABSENT, with_retries
from dkmed.storage.windows import WINDOW_BYTES, Stretches

__all__ = [
    "ABSENT",
    "REQUEST_BYTES",
    "WINDOW_BYTES",
    "Bytes",
    "File",
    "LocalCopy",
    "Location",
    "Pages",
    "PathOrUrl",
    "Span",
    "StorageOptions",
    "Stretches",
    "fetch",
    "list_files",
    "load_ends",
    "peek",
    "with_retries",
]
