"""The rows that each sample loses to each condition of `input.keep`."""

from dataclasses import dataclass

import h5py
import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.model.shares import shares
from dibc_mpi.results.labelled import read_strings, write_strings
from dibc_mpi.tables.names import listing

WITHIN = "within"  # the condition that input.within adds
_STANDS_OUT = 0.15  # of a sample's rows; tubes of one study often differ by ten points in debris


@dataclass(frozen=True)
class Losses:
    conditions: tuple[str, ...]
    rows: Integers  # that each sample had
    removed: Integers  # (samples, conditions), each row under the first that it fails

    def write(self, file: h5py.File) -> None:
        write_strings(file, "samples/conditions", self.conditions)
        file["samples/rows"], file["samples/removed"] = self.rows, self.removed

    @classmethod
    def read(cls, file: h5py.File) -> "Losses | None":
        if "samples/removed" not in file:
            return None
        conditions = read_strings(file, "samples/conditions")
        return cls(conditions, file["samples/rows"][:], file["samples/removed"][:])

    @property
    def shares(self) -> Floats:
        return self.removed / np.maximum(self.rows, 1)[:, None]

    def typical(self) -> Floats:
        """The middle sample's. Between two batches of one size, the lower."""
        return np.quantile(self.shares[self.rows > 0], 0.5, axis=0, method="lower")

    def stands_out(self) -> Array:
        """(samples, conditions): whether a loss is far from the typical one, beyond chance."""
        left = self.rows - self.removed.sum(axis=1)
        _, low, high = (each[:, :-1] for each in shares(np.column_stack([self.removed, left])))
        is_far = np.fmax(low - self.typical(), self.typical() - high) > _STANDS_OUT
        return is_far & (np.array(self.conditions) != WITHIN)  # that is a share, and no loss

    def warnings(self, names: tuple[str, ...]) -> list[str]:
        found, odd, lost, typical = [], self.stands_out(), self.shares, self.typical()
        for at in np.flatnonzero(odd.any(axis=0)):
            samples = [f"{names[s][:80]} ({lost[s, at]:.0%})" for s in np.flatnonzero(odd[:, at])]
            found.append(
                f"`{self.conditions[at][:200]}` removes {typical[at]:.0%} of a typical sample, but "
                f"not of {listing(samples)}. Look at those samples before you compare them."
            )
        return found
