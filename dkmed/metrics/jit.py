"""How every kernel is compiled: serial, without the GIL or fastmath, and cached if possible."""

from collections.abc import Callable
from typing import Any

import numba
import numba.extending

intrinsic: Any = numba.extending.intrinsic  # its own annotations count the typing context


def _cached(compile_with: Callable[..., Any], function: Callable[..., Any]) -> Any:
    try:
        return compile_with(cache=True)(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        return compile_with(cache=False)(function)  # no cache directory is writable


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    return _cached(lambda cache: numba.njit(nogil=True, error_model="numpy", cache=cache), function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call; leaving out its Python wrapper saves time."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", **options)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Like `helper`, for a small function in a hot loop."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(error_model="numpy", **options)(function)


def pointer_kernel(signature: Any, function: Callable[..., Any]) -> Any:
    """Compile a function that kernels call by its address."""
    return _cached(lambda cache: numba.cfunc(signature, error_model="numpy", cache=cache), function)
