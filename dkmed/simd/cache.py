"""Compiled kernels on disk.

Numba's own cache notices a change only in a kernel's own file, and its index has no lock. Here a
folder is named by the sources of all kernels, and each compiled form is a file, written whole.
"""

import hashlib
import os
import pickle
import platform
import re
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize

from dkmed._version import __version__
from dkmed.storage import Location

_PACKAGE = Path(__file__).parents[1]
_KERNEL_FOLDERS = ("simd", "metrics", "algorithms")
_STALE_SECONDS = 30 * 86_400  # a folder unused for so long belongs to a version that is gone
_CHECKSUM_BYTES = hashlib.sha256().digest_size

on_miss: list[Callable[[], None]] = []  # each is called before a kernel is compiled


def _sources_digest() -> str:
    tools = (numba.__version__, llvmlite.__version__, np.__version__, sys.implementation.cache_tag)
    hasher = hashlib.sha256(repr((__version__, platform.machine(), tools)).encode())
    for folder in _KERNEL_FOLDERS:
        for path in sorted((_PACKAGE / folder).rglob("*.py")):
            hasher.update(path.read_bytes())
    return hasher.hexdigest()[:24]


_SOURCES = _sources_digest()


@cache
def _folders() -> list[Path]:
    """Kernels are looked for in each, and stored in the first that can be written."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "dkmed", _SOURCES)]
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    bases = (os.path.expanduser(home), _PACKAGE / "__pycache__")
    folders = [Path(base, "dkmed", _SOURCES) for base in bases if os.path.isabs(base)]
    for folder in folders:
        with suppress(OSError):
            os.utime(folder)
    return folders


def _remove_stale(parent: Path) -> None:
    for folder in parent.iterdir():
        with suppress(OSError):
            ours = re.fullmatch("[0-9a-f]{24}", folder.name)
            if ours and time.time() - folder.stat().st_mtime > _STALE_SECONDS:
                shutil.rmtree(folder)


def _write(path: Path, content: bytes) -> None:
    if not path.parent.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_stale(path.parents[1])
    with Location(path).replacing() as file:
        file.write(hashlib.sha256(content).digest() + content)


class KernelCache(caching.NullCache):
    def __init__(self, name: str) -> None:
        """No two kernels may share a name, even two closures of one function."""
        self.name = name

    def _file_name(self, signature: Any, codegen: Any) -> str:
        form = f"{self.name} {signature} {codegen.magic_tuple()}"  # the last is the CPU
        return hashlib.sha256(form.encode()).hexdigest()[:24] + ".kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in _folders():
            with suppress(OSError, ImportError):  # a script's own metric, from another script
                stored = (folder / self._file_name(signature, context.codegen())).read_bytes()
                checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if hashlib.sha256(content).digest() == checksum:
                    return compiler.CompileResult._rebuild(context, *pickle.loads(content))
        for notify in list(on_miss):
            notify()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # An upgrade while this process runs could have mixed two versions in one kernel.
        if compiled.library.has_dynamic_globals or _sources_digest() != _SOURCES:
            return
        content = serialize.dumps(compiled._reduce())
        for folder in _folders():
            with suppress(OSError):
                return _write(folder / self._file_name(signature, compiled.codegen), content)
