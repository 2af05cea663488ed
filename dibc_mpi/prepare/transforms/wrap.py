"""Moving the place at which an angle starts again, so that it does not run through the data."""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats


class Wrap(NamedTuple):
    """An angle that is given from `origin` on is fitted from `start` to `start + period`."""

    start: float
    period: float
    origin: float

    def apply(self, x: Floats) -> Floats:
        """A value beyond a whole turn, such as -999, is no angle, and stays."""
        return np.where(np.abs(x) <= self.period, self._from(self.start, x), x)

    def invert(self, y: Floats) -> Floats:
        return self._from(self.origin, y)

    def _from(self, first: float, x: Floats) -> Floats:
        return x - self.period * np.floor((x - first) / self.period)
