"""How every kernel is compiled: serial, without the GIL or fastmath, and cached if possible."""

from collections.abc import Callable
from typing import Any

import numba
import numba.extending

intrinsic: Any = numba.extending.intrinsic  # its own annotations count the typing context


def _options(function: Callable[..., Any], **more: bool) -> dict[str, Any]:
    # Counting references is slow both to compile and to run, and only new arrays need it.
    allocates = not {"empty", "new_tile"}.isdisjoint(function.__code__.co_names)
    return {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": allocates, **more}


def _cached(compile_with: Callable[..., Any], function: Callable[..., Any]) -> Any:
    try:
        return compile_with(cache=True)(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        return compile_with(cache=False)(function)  # no cache directory is writable


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    options = _options(function, nogil=True)
    return _cached(lambda cache: numba.njit(cache=cache, **options), function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call; leaving out its Python wrapper saves time."""
    return numba.njit(**_options(function, no_cpython_wrapper=True))(function)


def inline(function: Callable[..., Any]) -> Any:
    """Like `helper`, for a small function in a hot loop."""
    return numba.njit(**_options(function, no_cpython_wrapper=True, forceinline=True))(function)


def pointer_kernel(signature: Any, function: Callable[..., Any]) -> Any:
    """Compile a function that kernels call by its address."""
    return _cached(lambda cache: numba.cfunc(signature, error_model="numpy", cache=cache), function)
