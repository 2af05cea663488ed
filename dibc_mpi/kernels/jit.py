"""How kernels are compiled, and where their machine code is kept.

Numba's cache takes no lock and overlooks edits to a callee in another file. So the cache folder is
named after the source of this package and the processor, and a step's own kernel calls only what is
here or in its own file. Each entry point has one signature: an index then has a single entry, and
two jobs that race to write it write the same thing, atomically.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding
from numba.core.caching import UserProvidedCacheLocator

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def processor_features() -> str:
    """The instruction sets that numba compiles for, as `+avx2,-avx512f,...`."""
    if numba.config.CPU_FEATURES is not None:
        return str(numba.config.CPU_FEATURES)
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


def _fingerprint() -> str:
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        # Numba's own entries go stale with a file's place or time, so the folder changes with them.
        digest.update(f"{source}{source.stat().st_mtime}".encode(errors="replace"))
        digest.update(source.read_bytes())
    processor = numba.config.CPU_NAME or binding.get_host_cpu_name()
    digest.update(f"{sys.version}{numba.__version__}{processor}{processor_features()}".encode())
    return digest.hexdigest()[:16]


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("DIBC_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield home / "dibc-mpi"
    # The cache holds code, so in a shared /tmp only a folder of our own will do.
    private = Path(tempfile.gettempdir()) / f"dibc-mpi-{os.getuid()}"
    private.mkdir(mode=0o700, exist_ok=True)
    if private.lstat().st_uid == os.getuid():
        yield private


@cache
def cache_folder() -> Path | None:
    """The first writable place for compiled kernels, or None if there is none.

    Only the first rank to ask writes anything, which spares a shared file system.
    """
    try:
        for root in _cache_roots():
            folder = root / _fingerprint()
            try:
                if not folder.is_dir():
                    folder.mkdir(parents=True, exist_ok=True)
            except OSError:
                continue
            if os.access(folder, os.W_OK):
                return folder
    except OSError:
        pass
    return None


class Locator(UserProvidedCacheLocator):
    """Numba's own would write a trial file for each kernel, on every rank."""

    @classmethod
    def from_function(cls, function: Any, file: str) -> "Locator":
        return cls(function, file)


def _jit(**options: Any) -> Any:
    return numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)


def kernel(function: Function) -> Function:
    """An entry point: called from Python, and cached on disk."""
    ours = {"CACHE_DIR": str(cache_folder() or ""), "CACHE_LOCATOR_CLASSES": f"{__name__}.Locator"}
    users = {name: getattr(numba.config, name, "") for name in ours}
    vars(numba.config).update(ours)
    try:
        return cast(Function, _jit(cache=cache_folder() is not None)(function))
    finally:
        vars(numba.config).update(users)


# Also passes a constant without numba compiling the callee once more for that literal.
as_int = cast(Callable[[float], int], np.int64)


def _private(**options: Any) -> Callable[[Function], Function]:
    return cast(Callable[[Function], Function], _jit(no_cpython_wrapper=True, **options))


# Callable from kernels only. Without the runtime (`_nrt`) a function cannot allocate, and in return
# slicing an array costs no atomic reference count.
helper = _private(_nrt=False)
inlined = _private(_nrt=False, forceinline=True)
allocating_helper = _private()
# May add in any order, which lets a sum be vectorised. Left out of line it would have two copies,
# with two orders: one for the process that compiles it, and one for those that load it.
summing_helper = _private(_nrt=False, forceinline=True, fastmath={"reassoc", "contract", "nsz"})
