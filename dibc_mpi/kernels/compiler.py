"""Numba's compiler, without the work that a kernel does not need.

Numba optimises each function and makes its machine code, with a copy of all that it calls. So an
innermost loop would be compiled once for every helper above it, though only the kernel ever runs.
Here all that a kernel calls, NumPy's functions too, stays as LLVM's intermediate code until the
kernel links it in.
"""

import ctypes
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# Numba notes each function's Python environment at an address. No helper reads its own.
_ENVIRONMENT = ctypes.c_void_p()


class _Library(JITCodeLibrary):
    def _optimize_functions(self, _module: Any) -> None:
        """The passes over the whole module do all that these would."""


class _Callee(_Library):
    """It gets no machine code."""

    def finalize(self) -> None:
        self._finalized = True
        for variable in self._final_module.global_variables:
            if variable.name.startswith("_ZN08NumbaEnv"):
                self._codegen._engine.add_global_mapping(variable, ctypes.addressof(_ENVIRONMENT))
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr  # it is linked in only where it is called

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        module = self._final_module.clone()
        for library in reversed(_callees_first(self, {})):
            if library is not self:
                own = isinstance(library, _Callee)
                module.link_in(
                    library._final_module if own else library._get_module_for_linking(), True
                )
        return module


def _callees_first(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    if library not in found:
        for callee in library._linking_libraries if isinstance(library, _Callee) else ():
            _callees_first(callee, found)
        found[library] = None
    return found


class KernelCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, _library: Any, *others: Any) -> None:
        library = _Library(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *others)

    def _compile_core(self) -> Any:
        codegen = self.state.targetctx.codegen()  # numba's lock keeps other threads from it
        usual, codegen._library_class = codegen._library_class, _Callee
        try:
            return super()._compile_core()
        finally:
            codegen._library_class = usual
