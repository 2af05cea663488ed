"""Compiling the kernels once, and not on every rank."""

from collections.abc import Callable

from dibc_mpi.kernels.jit import cache_folder
from dibc_mpi.stages.context import Context

_COMPILING = "Compiling the kernels for this machine. That takes under a minute, and only once."


def compile_once(context: Context, use_every_kernel: Callable[[], None]) -> None:
    """The master fills the cache, while the other ranks wait to load it."""
    folder = cache_folder()
    if context.team.size == 1 or folder is None:
        if folder is None or not any(folder.rglob("*.nbi")):
            context.progress.note(_COMPILING)
        return
    if context.team.is_master and not (folder / "complete").exists():
        context.progress.note(_COMPILING)
        use_every_kernel()
        (folder / "complete").touch()
    context.team.any(False)
