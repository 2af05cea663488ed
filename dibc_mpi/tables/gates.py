"""The conditions of `input.keep: auto`, whose limits differ from one sample or tube to the next."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.tables.columns import Numbers


@dataclass(frozen=True)
class SampleGate:
    """Each sample's own limits on one channel, or on the ratio of two."""

    text: str
    columns: Numbers
    limits: Floats  # (samples + 1, 2), infinite where there is none; the last is for no sample
    read_samples: Callable[[int, int], Array]
    typical: str  # a plain condition with the middle sample's limits, or "" if none has any
    plane: Numbers | None = None  # the two channels on which such a gate is usually drawn

    def values(self, start: int, stop: int) -> Floats:
        return gated_values(self.columns.read(start, stop))

    def holds(self, start: int, stop: int) -> Array:
        values, (low, high) = (
            self.values(start, stop),
            self.limits[self.read_samples(start, stop)].T,
        )
        return (np.isinf(low) | (low < values)) & (np.isinf(high) | (values < high))


def gated_values(channels: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return channels[:, 0] / channels[:, 1] if channels.shape[1] == 2 else channels[:, 0]


@dataclass(frozen=True)
class SteadyFlow:
    """That a row lies in no unstable stretch of its tube."""

    text: str
    columns: Numbers  # the clock
    unstable: Integers  # (stretches, 2): each one's first row and its end, in rising order

    def values(self, start: int, stop: int) -> Floats:
        return self.columns.read(start, stop)[:, 0]

    def holds(self, start: int, stop: int) -> Array:
        return np.searchsorted(self.unstable.ravel(), np.arange(start, stop), "right") % 2 == 0
