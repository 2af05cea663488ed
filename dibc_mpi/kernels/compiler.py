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

_PYTHON_WRAPPER, _ENVIRONMENT = "_ZN7cpython", "_ZN08NumbaEnv"  # how numba's symbols start
# Numba notes each function's Python environment at an address. Only a wrapper reads it.
_UNREAD = ctypes.c_void_p()


class _Library(JITCodeLibrary):
    """One function's code. It is `deferred`, with no machine code, unless Python can call it."""

    deferred = False

    def _optimize_functions(self, _module: Any) -> None:
        """The passes over a kernel's whole module are enough."""

    def finalize(self) -> None:
        defined = [each for each in self._final_module.functions if not each.is_declaration]
        if any(each.name.startswith(_PYTHON_WRAPPER) for each in defined):
            super().finalize()
            return
        self.deferred = self._finalized = True
        for function in defined:
            if function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr  # it is linked in only where it is called
        for variable in self._final_module.global_variables:
            if variable.name.startswith(_ENVIRONMENT):
                self._codegen._engine.add_global_mapping(variable, ctypes.addressof(_UNREAD))

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        if not self.deferred:
            return super()._get_module_for_linking()
        own, *callees = reversed(_modules(self, {}).values())
        module = own.clone()
        for callee in callees:
            module.link_in(callee, preserve=True)
        return module


def _modules(library: Any, found: dict[Any, Any]) -> dict[Any, Any]:
    """Adds those of the library and of all that it calls, each after its own callees."""
    if library not in found:
        if getattr(library, "deferred", False):
            for callee in library._linking_libraries:
                _modules(callee, found)
            found[library] = library._final_module
        else:
            found[library] = library._get_module_for_linking()
    return found


class KernelCompiler(Compiler):
    def _compile_core(self) -> Any:
        codegen = self.state.targetctx.codegen()  # numba's lock keeps other threads from it
        usual, codegen._library_class = codegen._library_class, _Library
        try:
            return super()._compile_core()
        finally:
            codegen._library_class = usual
