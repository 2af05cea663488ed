"""Distributed Bayesian clustering with a finite mixture of Gaussian mixtures.

The Python API is `DIBC`, `load` and `InputError`. Every other module is internal.
"""

from typing import TYPE_CHECKING, Any

from dibc_mpi.errors import InputError
from dibc_mpi.version import __version__ as __version__

if TYPE_CHECKING:
    from dibc_mpi.api.estimator import DIBC, load

__all__ = ["DIBC", "InputError", "load"]


def __getattr__(name: str) -> Any:
    # Loaded on use, so that `dibc --help` does not wait for numba.
    if name in ("DIBC", "load"):
        from dibc_mpi.api import estimator

        return getattr(estimator, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
