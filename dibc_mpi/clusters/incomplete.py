"""Rows that lack some columns. They stay with the rank that read them, and are only labelled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.errors import InputError
from dibc_mpi.model.classifier import FLOAT32_REACH
from dibc_mpi.paper.partition import Slab
from dibc_mpi.paper.plan import fewest_rows
from dibc_mpi.paper.standardization import Overview
from dibc_mpi.parallel.team import Team
from dibc_mpi.tables.ranges import blocks

_NOTABLE_SHARE = 0.05  # of the rows, for a warning


@dataclass
class Incomplete:
    positions: Integers  # in this rank's slab
    values: Floats
    known: Array  # as in a slab
    sample: Array
    errors: Floats | None

    @classmethod
    def of(cls, team: Team, slab: Slab) -> "Incomplete":
        """Collective."""
        d = slab.values.shape[1]
        lacking = np.empty(len(slab.values), np.int16)
        for start, stop in blocks(0, len(lacking), d):
            lacking[start:stop] = np.isnan(slab.values[start:stop]).sum(axis=1)
        rows = np.flatnonzero((lacking > 0) & (lacking < d))
        counts = np.array([np.count_nonzero(lacking == 0), len(rows)])
        complete, incomplete = team.share(team.reduce(counts)).tolist()
        if incomplete and complete < fewest_rows(d):
            raise InputError(
                f"Too few rows: the fit learns from complete rows, and only {complete} of "
                f"{complete + incomplete:,} are. Leave out the columns that are mostly missing."
            )
        if incomplete > _NOTABLE_SHARE * (complete + incomplete):
            team.progress.warn(
                f"{incomplete:,} of {complete + incomplete:,} rows lack some columns, and are "
                "labelled from the others. The clusters and their weights come from the complete "
                "rows, so a population that has none of those is not found."
            )
        known, sample = (each[rows] if len(each) else each for each in (slab.known, slab.sample))
        errors = None if slab.errors is None else slab.errors[rows]
        return cls(rows, slab.values[rows], known, sample, errors)

    def standardized(
        self, overview: Overview, align: Callable[[Floats, Array], Floats] | None
    ) -> "Incomplete":
        """Without the rows that have only columns which were dropped."""
        values = overview.scaling.standardize(self.values[:, overview.kept], FLOAT32_REACH)
        values = align(values, self.sample) if align else values
        rows = np.flatnonzero(~np.isnan(values).all(axis=1))
        known = self.known[rows] if len(self.known) else self.known
        errors = None if self.errors is None else overview.standardize_errors(self.errors[rows])
        return Incomplete(self.positions[rows], values[rows], known, self.sample[:0], errors)
