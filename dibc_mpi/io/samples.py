"""What a result says of each sample of a study."""

from dataclasses import dataclass

import h5py

from dibc_mpi.arrays import Integers
from dibc_mpi.io.labelled import read_strings, write_strings


@dataclass(frozen=True)
class Samples:
    names: tuple[str, ...]
    counts: Integers  # (samples, clusters)

    def write(self, file: h5py.File) -> None:
        write_strings(file, "samples/name", self.names)
        file["samples/counts"] = self.counts

    @classmethod
    def read(cls, file: h5py.File) -> "Samples | None":
        """None for a result of one sample, or of the first release."""
        if "samples/name" not in file:
            return None
        return cls(read_strings(file, "samples/name"), file["samples/counts"][:])
