"""How every kernel is compiled: serial, without the GIL or fastmath, and cached if possible."""

from collections.abc import Callable
from typing import Any

import numba
import numba.extending
from numba.core.ccallback import CFunc
from numba.core.registry import cpu_target

from dkmed.simd.cache import KernelCache
from dkmed.simd.compiler import HelperCompiler, KernelCompiler

intrinsic: Any = numba.extending.intrinsic  # its own annotations count the typing context


def cpu_features() -> list[str]:
    """Of the CPU that kernels are compiled for, such as "+avx2"."""
    return cpu_target.target_context.codegen().magic_tuple()[2].split(",")


@intrinsic
def keep_short(_: Any) -> Any:
    """Stops LLVM from unrolling the calling function's loops, which is slow to compile."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.function.attributes.add("optsize")
        builder.function.attributes.add("noinline")

    return numba.types.none(), emit


def _options(function: Callable[..., Any], **more: Any) -> dict[str, Any]:
    # Counting references is slow both to compile and to run, and only new arrays need it.
    allocates = not {"empty", "new_tile"}.isdisjoint(function.__code__.co_names)
    return {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": allocates, **more}


def named(name: str, closure: Callable[..., Any]) -> Callable[..., Any]:
    """Give a closure a symbol of its own.

    Numba tells the closures of one function apart by a counter, so two that were cached by
    different processes could be linked in each other's place.
    """
    closure.__name__ = closure.__qualname__ = name
    return closure


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    compiled: Any = numba.njit(**_options(function, nogil=True, pipeline_class=KernelCompiler))(
        function
    )
    compiled._cache = KernelCache(f"{function.__module__}.{function.__qualname__}")
    return compiled


def helper(function: Callable[..., Any], forceinline: bool = False) -> Any:
    """Compile a function that only kernels call; leaving out its Python wrapper saves time."""
    options = _options(function, no_cpython_wrapper=True, pipeline_class=HelperCompiler)
    return numba.njit(**options, forceinline=forceinline)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Like `helper`, for a small function in a hot loop."""
    return helper(function, forceinline=True)


def pointer_kernel(name: str, signature: Any, function: Callable[..., Any]) -> Any:
    """Compile a function that kernels call by its address. The name must fix all its constants."""
    shape = (signature.args, signature.return_type)
    compiled: Any = CFunc(
        named(name, function), shape, {}, {"error_model": "numpy"}, KernelCompiler
    )
    compiled._cache = KernelCache(name)
    compiled.compile()
    return compiled
