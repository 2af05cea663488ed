"""What a result says of each sample of a study."""

from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.model.shares import samples_apart, shares
from dibc_mpi.results.labelled import read_strings, write_strings

ROW_SAMPLE = "samples/of_row"
_APART, _UNASSIGNED = "Clusters follow samples", "Some rows have no sample"
_MOST_NAMED = 3


@dataclass(frozen=True)
class Samples:
    names: tuple[str, ...]
    counts: Integers  # (samples, clusters)
    medians: Floats | None = None  # (samples, clusters, fitted columns), after the transform

    def write(self, file: h5py.File) -> None:
        write_strings(file, "samples/name", self.names)
        file["samples/counts"] = self.counts
        for name, values in self.share_columns().items():
            file[f"samples/{name}"] = values
        if self.medians is not None:
            file["samples/medians"] = self.medians

    @classmethod
    def read(cls, file: h5py.File) -> "Samples | None":
        """None for a result of one sample, or of the first release."""
        if "samples/name" not in file:
            return None
        medians = file["samples/medians"][:] if "samples/medians" in file else None
        return cls(read_strings(file, "samples/name"), file["samples/counts"][:], medians)

    def share_columns(self) -> dict[str, Floats]:
        return dict(zip(("share", "share_low", "share_high"), shares(self.counts), strict=True))

    def warnings(self, summary: dict[str, Any], config: dict[str, Any]) -> list[str]:
        found = []
        if unassigned := sum(summary["cluster_sizes"]) - int(self.counts.sum()):
            found.append(f"{_UNASSIGNED}: {unassigned:,} are labelled, but in no sample's counts.")
        if apart := [self.names[s][:80] for s in samples_apart(self.counts)]:
            named = ", ".join(apart[:_MOST_NAMED]) + ", ..." * (len(apart) > _MOST_NAMED)
            remedy = (
                "`samples: {align: true}` did not remove it, so check their panel and staining"
                if config.get("samples", {}).get("align")
                else "set `samples: {align: true}`"
            )
            found.append(
                f"{_APART}: in {len(apart)} of {len(self.names)} ({named}), most rows lie in "
                "clusters that many other samples nearly lack. Unless these samples truly hold "
                f"other populations, this is a batch effect; {remedy}."
            )
        return found


def is_of_samples(warning: str) -> bool:
    return warning.startswith((_APART, _UNASSIGNED))


def compact(sample: Array, samples: int) -> Array:
    """Each row's sample, or -1, in the smallest type that holds them."""
    return sample.astype(np.min_scalar_type(-samples))
