"""Rows that lack some columns. They stay with the rank that read them, and are only labelled."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.errors import InputError
from dibc_mpi.model.classifier import FLOAT32_REACH
from dibc_mpi.robust.alignment import Move
from dibc_mpi.stages.context import Context
from dibc_mpi.stages.partition import Slab
from dibc_mpi.stages.plan import fewest_rows
from dibc_mpi.stages.standardize import Overview

_NOTABLE_SHARE = 0.05  # of the rows, for a warning


@dataclass
class Incomplete:
    positions: Integers  # in this rank's slab
    values: Floats
    known: Array  # as in a slab
    sample: Array
    errors: Floats | None

    @classmethod
    def of(cls, context: Context, slab: Slab) -> "Incomplete":
        """Collective."""
        team, d = context.team, slab.values.shape[1]
        lacking = np.isnan(slab.values).sum(axis=1, dtype=np.int16)
        rows = np.flatnonzero((lacking > 0) & (lacking < d))
        counts = np.array([np.count_nonzero(lacking == 0), len(rows)])
        complete, incomplete = team.share(team.reduce(counts)).tolist()
        if incomplete and complete < fewest_rows(d):
            raise InputError(
                f"Too few rows: the fit learns from complete rows, and only {complete} of "
                f"{complete + incomplete:,} are. Leave out the columns that are mostly missing."
            )
        if incomplete > _NOTABLE_SHARE * (complete + incomplete):
            context.warn(
                f"{incomplete:,} of {complete + incomplete:,} rows lack some columns, and are "
                "labelled from the others. The clusters and their weights come from the complete "
                "rows, so a population that has none of those is not found."
            )
        known, sample = (each[rows] if len(each) else each for each in (slab.known, slab.sample))
        errors = None if slab.errors is None else slab.errors[rows]
        return cls(rows, slab.values[rows], known, sample, errors)

    def standardized(self, overview: Overview, moves: Move | None) -> "Incomplete":
        """Without the rows that have only columns which were dropped."""
        values = overview.scaling.standardize(self.values[:, overview.kept], FLOAT32_REACH)
        values = moves.apply(values, self.sample) if moves else values
        rows = np.flatnonzero(~np.isnan(values).all(axis=1))
        known = self.known[rows] if len(self.known) else self.known
        errors = None if self.errors is None else overview.standardize_errors(self.errors[rows])
        return Incomplete(self.positions[rows], values[rows], known, self.sample[:0], errors)
