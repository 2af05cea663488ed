"""Labelling new stars, after `method: stars`."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.alignment.moving import Moves
from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.labelling import Ranking
from dibc_mpi.model.classifier import Wanted
from dibc_mpi.prepare.transforms.faults import usable_rows
from dibc_mpi.results.columns import Columns, Prediction
from dibc_mpi.stars.catalogue import placed_rows
from dibc_mpi.stars.membership import StarModel


@dataclass(frozen=True)
class StarPredictor:
    """It answers as a `Predictor` does. A star is unfamiliar if it lies off the fitted sky."""

    columns: Columns
    model: StarModel
    n_clusters: int

    def among(
        self, raw: Floats, moved: tuple[Moves, Array] | None, removed: Array | None = None
    ) -> "StarPredictor":
        return self

    def predict(
        self,
        raw: Floats,
        first_row: int = 0,
        partial: bool = False,
        moved: tuple[Moves, Array] | None = None,
        removed: Array | None = None,
        errors: Floats | None = None,
        wanted: Wanted | None = None,
        velocities: Floats | None = None,
    ) -> Prediction:
        columns, layout, wanted, n = self.columns, self.model.layout, wanted or Wanted(), len(raw)
        values, faults = usable_rows(
            raw, columns.transform, columns.names, first_row, partial, removed
        )
        rows = placed_rows(layout, values)
        own = (None if each is None else each[rows] for each in (errors, velocities))
        chances, density, is_off = self.model.membership(layout.stars(values[rows], *own))
        ranking = chances.ranking(min(wanted.clusters, self.n_clusters))
        table = np.zeros((len(rows), self.n_clusters * wanted.probabilities), np.float32)
        if wanted.probabilities:
            table[chances.star, chances.cluster] = chances.probability

        def every(found: Array, skipped: float) -> Array:
            whole = np.full((n, *found.shape[1:]), skipped, found.dtype)
            whole[rows] = found
            return whole

        is_measured = ~np.isnan(layout.standard(values[rows])[:, 2:])
        doubt = np.maximum(1 - ranking.probabilities[:, 0], is_off, dtype=np.float32)
        return Prediction(
            every(ranking.which[:, 0].astype(np.int32), -1),
            every(doubt, np.nan),
            Ranking(every(ranking.which, 0), every(ranking.probabilities, np.nan)),
            every(table, np.nan),
            every(density + is_measured @ np.log(layout.factors[2:]), np.nan),
            faults,
            every(is_off, False),
        )
