"""Finding and starting the MPI library. This is the only module that imports mpi4py."""

import faulthandler
from typing import Any

from dibc_mpi.parallel.launcher import PIP_BUILD

SECONDS_TO_START = 600
_STANDARD_ERROR = 2


def _load() -> Any:
    import mpi4py

    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    # Only the main thread calls MPI, and some fast transports refuse mpi4py's default, "multiple".
    if "thread_level" not in vars(mpi4py.rc):
        mpi4py.rc.thread_level = "funneled"
    try:
        from mpi4py import MPI  # this copies the MPI4PY_RC_ variables into mpi4py.rc
    except RuntimeError as error:
        raise ImportError(str(error)) from error
    return MPI


def library_name() -> str:
    mpi = _load()
    name, version = mpi.get_vendor()
    from_pip = "pypi" in mpi.Get_library_version()
    return f"{PIP_BUILD * from_pip}{name} {'.'.join(map(str, version))}"


def start_world() -> Any:
    import mpi4py

    mpi = _load()
    if not mpi.Is_initialized():
        level = str(mpi4py.rc.thread_level).upper() if mpi4py.rc.threads else "SINGLE"
        _wait_for_every_rank_to_start(mpi, getattr(mpi, f"THREAD_{level}", mpi.THREAD_FUNNELED))
    return mpi.COMM_WORLD


def _wait_for_every_rank_to_start(mpi: Any, thread_level: int) -> None:
    """MPICH would wait for ever for a rank that has exited, as on a host with no MPI library.

    No Python code can run during the call, so the limit is faulthandler's, which prints this name.
    """
    faulthandler.dump_traceback_later(SECONDS_TO_START, file=_STANDARD_ERROR, exit=True)
    try:
        mpi.Init_thread(thread_level)
    finally:
        faulthandler.cancel_dump_traceback_later()
