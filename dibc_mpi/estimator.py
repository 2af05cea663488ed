"""Where the first release's pickles look for their class. It lives in `api/`."""

from dibc_mpi.api.estimator import DIBC

__all__ = ["DIBC"]
