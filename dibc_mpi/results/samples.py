"""What a result says of each sample of a study."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from dibc_mpi.alignment.batches import batch_of_each
from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.model.shares import samples_apart, shares
from dibc_mpi.results.labelled import read_json, read_strings, write_strings
from dibc_mpi.results.losses import Losses
from dibc_mpi.results.positives import Positives
from dibc_mpi.tables.names import listing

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
        apart = samples_apart(self.counts)
        if len(apart) and (advice := self._advice(apart, config.get("samples", {}))):
            names = [self.names[s][:80] for s in apart]
            named = ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
            found.append(
                f"{_APART}: {len(apart)} of {len(self.names)} ({named}) have clusters that the "
                "others nearly lack, and the others have their own in place of them. A shift "
                f"between batches makes such twins. {advice}"
            )
        return found

    def _advice(self, apart: Integers, settings: dict[str, Any]) -> str:
        """Empty where the sheet's batches show that the samples differ for another reason."""

        def divides_alike(values: Sequence[str]) -> bool:
            ours, others = {values[s] for s in apart}, set(np.delete(values, apart).tolist())
            return not ours & others and len(ours | others) < max(len(values), 3)

        if settings.get("align") is True:
            return "Aligning did not remove them, so check the panel and the staining."
        if batch := batch_of_each(settings.get("batch"), self.covariates):
            in_both = {batch[s] for s in apart} & set(np.delete(batch, apart).tolist())
            advice = "These do follow the batches, so do not take them for a finding."
            return "" if in_both else advice
        alike = [name for name, values in self.covariates.items() if divides_alike(values)]
        cause = listing([repr(name) for name in alike]) if alike else "a condition"
        return (
            "If the samples were stained or measured in batches, give a sheet with a column "
            f"`batch`. But they {'also' if alike else 'may'} differ in {cause}: if this is its "
            "effect, change nothing, since aligning would erase it."
        )


def read_covariates(file: h5py.File) -> dict[str, tuple[str, ...]]:
    stored = read_json(file, "samples/covariates") if "samples/covariates" in file else {}
    return {name: tuple(values) for name, values in stored.items()}


def is_of_samples(warning: str) -> bool:
    return warning.startswith((_APART, _UNASSIGNED))


def compact(sample: Array, samples: int) -> Array:
    """Each row's sample, or -1, in the smallest type that holds them."""
    return sample.astype(np.min_scalar_type(-samples))
