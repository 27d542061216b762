"""The one place that knows paths, URLs, retries and secrets."""

from dkmed.storage.location import Location, PathOrUrl, StorageOptions
from dkmed.storage.retries import with_retries

__all__ = ["Location", "PathOrUrl", "StorageOptions", "with_retries"]
