"""Numba's compiler, less the work whose result no kernel uses.

This leans on Numba's private names. Where one is missing, Numba's own way is used.
"""

import gc
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from numba.core.compiler import Compiler

_WRAPPER = "_ZN7cpython"
_PRIVATE_NAMES = ("_final_module", "_shared_module", "_optimize_functions", "_linking_libraries")


@cache
def _library_class(usual: Any, is_helper: bool) -> Any:
    class KernelLibrary(usual):
        def add_ir_module(self, module: Any) -> None:
            for function in module.functions:
                if function.name.startswith(_WRAPPER):  # it only unpacks Python's arguments
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
            super().add_ir_module(module)

        def _optimize_functions(self, module: Any) -> None:
            """The passes over the whole module do it again."""
            module.data_layout = self._final_module.data_layout

    class HelperLibrary(KernelLibrary):
        _final_module: Any
        _linking_libraries: list[Any]

        def finalize(self) -> None:
            """Each caller optimizes and assembles its own copy, so only the variables stay here."""
            code = self._final_module
            for library in dict.fromkeys(self._linking_libraries):
                code.link_in(library._get_module_for_linking(), preserve=True)
            for function in code.functions:
                if not function.is_declaration and function.linkage == llvm.Linkage.external:
                    function.linkage = "linkonce_odr"
            names = (each.name for each in code.global_variables if "NumbaEnv" in each.name)
            lines = (f'@"{name}" = common global i8* null' for name in names)
            self._final_module = llvm.parse_assembly("\n".join(lines))
            self._final_module.data_layout = code.data_layout
            self._linking_libraries, self._shared_module = [], code
            super().finalize()

        def _optimize_final_module(self) -> None:
            pass

    return HelperLibrary if is_helper else KernelLibrary


class KernelCompiler(Compiler):
    is_helper = False

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        usual = codegen.create_library(function.__qualname__)
        if all(hasattr(usual, name) for name in _PRIVATE_NAMES):
            kind: Any = type(usual)
            self.state.library = _library_class(kind, self.is_helper)(codegen, usual.name)
            self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # it would look through the compiler's many objects again and again
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class HelperCompiler(KernelCompiler):
    is_helper = True
