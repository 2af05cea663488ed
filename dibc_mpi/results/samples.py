"""What a result says of each sample of a study."""

import json
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.model.shares import samples_apart, shares
from dibc_mpi.results.labelled import read_json, read_strings, write_strings
from dibc_mpi.results.losses import Losses
from dibc_mpi.results.positives import Positives

ROW_SAMPLE = "samples/of_row"
_APART, _UNASSIGNED = "Clusters follow samples", "Some rows have no sample"
_MOST_NAMED = 3


@dataclass(frozen=True)
class Samples:
    names: tuple[str, ...]
    counts: Integers  # (samples, clusters)
    medians: Floats | None = None  # (samples, clusters, fitted and then state columns), transformed
    covariates: dict[str, tuple[str, ...]] = field(default_factory=dict)  # "" where there is none
    losses: Losses | None = None
    positives: Positives | None = None

    def write(self, file: h5py.File, fitted_columns: int) -> None:
        write_strings(file, "samples/name", self.names)
        file["samples/counts"] = self.counts
        for name, values in self.share_columns().items():
            file[f"samples/{name}"] = values
        if self.medians is not None:
            file["samples/medians"] = self.medians[..., :fitted_columns]
            if self.medians.shape[2] > fitted_columns:
                file["samples/state_medians"] = self.medians[..., fitted_columns:]
        if self.covariates:
            write_strings(file, "samples/covariates", json.dumps(self.covariates))
        if self.losses:
            self.losses.write(file)
        if self.positives:
            self.positives.write(file)

    @classmethod
    def read(cls, file: h5py.File) -> "Samples | None":
        """None for a result that has no samples."""
        if "samples/name" not in file:
            return None
        group = file["samples"]
        parts = [group[name][:] for name in ("medians", "state_medians") if name in group]
        medians = np.concatenate(parts, axis=2) if parts else None
        names = read_strings(file, "samples/name")
        rest = read_covariates(file), Losses.read(file), Positives.read(file)
        return cls(names, group["counts"][:], medians, *rest)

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


def read_covariates(file: h5py.File) -> dict[str, tuple[str, ...]]:
    stored = read_json(file, "samples/covariates") if "samples/covariates" in file else {}
    return {name: tuple(values) for name, values in stored.items()}


def is_of_samples(warning: str) -> bool:
    return warning.startswith((_APART, _UNASSIGNED))


def compact(sample: Array, samples: int) -> Array:
    """Each row's sample, or -1, in the smallest type that holds them."""
    return sample.astype(np.min_scalar_type(-samples))
