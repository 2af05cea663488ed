"""The cells above each state marker's threshold, by sample and cluster."""

from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.parallel.team import Team
from dibc_mpi.prepare.cytometry.thresholds import BINS, Thresholds
from dibc_mpi.prepare.transforms.transform import Transform
from dibc_mpi.tables.columns import Numbers
from dibc_mpi.tables.ranges import blocks

_GROUP = "samples/positive"
_MOST_BINS = 1 << 25  # in all histograms; with more, a sample's clusters share one


@dataclass(frozen=True)
class Positives:
    thresholds: Thresholds
    above: Integers  # (samples, clusters, markers)
    measured: Integers  # likewise: the cells that have a value
    histograms: Array  # (samples, clusters or 1, markers, BINS)

    @property
    def shares(self) -> Floats:
        return self.above / np.where(self.measured > 0, self.measured, np.nan)

    def write(self, file: h5py.File) -> None:
        group = file.create_group(_GROUP)
        group["threshold"], group["edges"] = self.thresholds.values, self.thresholds.edges
        group["from_panel"] = self.thresholds.from_panel.astype(np.int8)
        group["above"], group["measured"] = self.above, self.measured
        group.create_dataset("histograms", data=self.histograms, compression=1)

    @classmethod
    def read(cls, file: h5py.File) -> "Positives | None":
        if _GROUP not in file:
            return None
        stored = {name: dataset[:] for name, dataset in file[_GROUP].items()}
        thresholds = Thresholds(stored["threshold"], stored["from_panel"] > 0, stored["edges"])
        return cls(thresholds, stored["above"], stored["measured"], stored["histograms"])

    def carried(self, origin: Integers, is_same: Array) -> "Positives":
        """For new clusters, where a sample's are the same rows as those of their `origin`."""
        above, measured = (a[:, origin] * is_same[..., None] for a in (self.above, self.measured))
        histograms = self.histograms.sum(axis=1, keepdims=True, dtype=np.uint32)
        return Positives(self.thresholds, above, measured, histograms)


def count_positives(
    team: Team,
    state: Numbers,
    transform: Transform,
    thresholds: Thresholds,
    rows: range,
    sample: Any,
    labels: Any,
    shape: tuple[int, int],
) -> Positives:
    """Collective, and right on the master. `sample` and `labels` are of this rank's `rows`."""
    markers = len(thresholds.values)
    above, measured = np.zeros((2, markers, *shape), np.int64)
    by_cluster = above.size * BINS <= _MOST_BINS
    histograms: Array = np.zeros(
        (markers, shape[0], shape[1] if by_cluster else 1, BINS), np.uint32
    )
    with team.agreeing():
        for start, stop in blocks(0, len(rows), markers):
            raw = state.read(rows.start + start, rows.start + stop)
            owner, cluster, values = sample[start:stop], labels[start:stop], transform.apply(raw)
            for at, (limit, edges) in enumerate(
                zip(thresholds.values, thresholds.edges, strict=True)
            ):
                has = (owner >= 0) & (cluster >= 0) & np.isfinite(raw[:, at])
                cell = owner[has], cluster[has]
                np.add.at(measured[at], cell, 1)
                np.add.at(above[at], cell, (raw[has, at] > limit).astype(np.int64))
                # A value that has no logarithm is at the bottom.
                bins = np.searchsorted(edges[1:-1], np.fmax(values[has, at], edges[0]), "right")
                np.add.at(histograms[at], (cell[0], cell[1] * by_cluster, bins), np.uint32(1))
    return Positives(
        thresholds,
        np.moveaxis(team.reduce(above), 0, 2),
        np.moveaxis(team.reduce(measured), 0, 2),
        np.moveaxis(team.reduce(histograms, np.uint32), 0, 2),
    )
