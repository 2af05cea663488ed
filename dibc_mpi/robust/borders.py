"""The borders between neighbouring groups of Gaussians, and what their last tests said."""

from dataclasses import dataclass, fields

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.robust.thresholds import TAIL_SHARE


@dataclass
class Borders:
    """In order of `pairs`. A depth over 0 keeps the two groups apart."""

    pairs: Integers  # (borders, 2): the groups' names, the lower first
    touching: Integers  # the pairs of neighbouring Gaussians across it
    rows: Floats  # (borders, 2): theirs, when it was last tested; 0 if it never was
    closest: Integers  # (borders, 2): a Gaussian of each
    log_density: Floats
    seen: Floats  # the depth as counted
    depth: Floats  # and beyond chance

    @classmethod
    def between(cls, neighbours: Integers, owner: Integers) -> "Borders":
        """Of the groups that own those pairs of Gaussians. None has been tested."""
        one, other = owner[neighbours].T
        keys = np.minimum(one, other) * len(owner) + np.maximum(one, other)
        keys, touching = np.unique(keys[one != other], return_counts=True)
        pairs = np.column_stack(np.divmod(keys, len(owner)))
        return cls(
            pairs, touching, np.zeros(pairs.shape), np.zeros_like(pairs), *np.zeros((3, len(pairs)))
        )

    def recall(self, earlier: "Borders", gaussians: int) -> None:
        """Take over what is known of the borders with the same names, and no new neighbours."""
        keys, old = (each.pairs @ [gaussians, 1] for each in (self, earlier))
        _, ours, theirs = np.intersect1d(keys, old, assume_unique=True, return_indices=True)
        same = self.touching[ours] == earlier.touching[theirs]
        for field in fields(self):
            getattr(self, field.name)[ours[same]] = getattr(earlier, field.name)[theirs[same]]

    def outdated(self, rows: Floats) -> Array:
        return np.asarray(has_changed(rows[self.pairs], self.rows).any(axis=1))

    def urgent(self, rows: Floats) -> Array:
        """One that held can wait until a side has doubled, so that a large group which is still
        growing is not counted against every neighbour in every round.
        """
        doubled = (rows[self.pairs] >= 2 * self.rows).any(axis=1)
        return doubled | ((self.depth <= 0) & (rows[self.pairs] != self.rows).any(axis=1))


def has_changed(rows: Floats, before: Floats) -> Array:
    """By enough to be worth counting again."""
    return np.abs(rows - before) > TAIL_SHARE * before
