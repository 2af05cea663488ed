"""Loading a kernel from numba's cache, without the set-up that only compiling needs."""

from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class KernelCache(FunctionCache):
    def signatures(self) -> list[Any]:
        """Those that have been compiled."""
        return [key[0] for key in self._cache_file._load_index()]

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import and register all that it can compile, and SciPy with it."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)
