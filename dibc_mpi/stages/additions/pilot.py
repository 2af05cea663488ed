"""Before step 2: a look at a few subsets finds the size of a cell, and K where that is `auto`."""

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.kernels.blocks import to_rows, to_table
from dibc_mpi.kernels.moments import moments_by_label
from dibc_mpi.model.chain import Chain, Model, cluster_rows
from dibc_mpi.model.streams import Purpose
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.cells import Cells, cell_variance, spans
from dibc_mpi.robust.sizes import ample_rows, most_gaussians
from dibc_mpi.stages.context import Context, Subset


class Pilot:
    """What it finds is checkpointed, since another kind of processor might find otherwise."""

    def __init__(self, context: Context, subsets: list[Subset], distinct_rows: int) -> None:
        """`distinct_rows` are those of a typical subset."""
        team = context.team
        chosen = np.linspace(0, team.subsets - 1, min(team.subsets, thresholds.PILOTS)).round()
        self._context, self._distinct_rows = context, distinct_rows
        self._mine = [subset for subset in subsets if subset.index in chosen]
        self._saved = team.on_master(lambda: context.checkpoints.load("pilot") or {})

    def cells(self) -> Cells:
        if "cells" not in self._saved:
            found = self._of_all([self._measure_cells(subset) for subset in self._mine])
            self._save("cells", np.median(found, axis=0))
        span, variance = self._saved["cells"]
        return Cells(span, variance, self._context.team.subsets)

    def first_releases_choice(self) -> tuple[int, float] | None:
        """K and φ_B, if this run resumes a checkpoint of version 1 that has them."""
        if "found" not in self._saved:
            return None
        clusters, phi_b = self._saved["found"].T
        return int(np.nanmax(clusters)), float(np.nanmedian(phi_b))

    def gaussians_needed(self, model: Model) -> int:
        """With many subsets, it pays to see how many of the Gaussians a chain lets go."""
        if self._context.team.subsets <= thresholds.PILOTS:
            return model.gaussians
        if "live" not in self._saved:
            self._save("live", self._of_all([self._live(subset, model) for subset in self._mine]))
        needed = int(thresholds.SPARE_GAUSSIANS * self._saved["live"].max())
        return min(model.gaussians, max(needed, thresholds.FEWEST_GAUSSIANS))

    def _measure_cells(self, subset: Subset) -> Floats:
        rng, table = self._context.stream(Purpose.PILOT, subset.index), to_table(subset.rows)
        d = table.shape[1]
        if len(table) > 2 * ample_rows(d):  # no more rows than an automatic subset has
            table = table[rng.choice(len(table), 2 * ample_rows(d), replace=False)]
        span, count = spans(table), most_gaussians(self._distinct_rows, d)
        cell = cluster_rows(rng, table / span, count, table[:0]).astype(np.uint16)
        return np.array([span, cell_variance(moments_by_label(to_rows(table), cell, count), span)])

    def _live(self, subset: Subset, model: Model) -> int:
        rng = self._context.stream(Purpose.PILOT, subset.index, 1)
        chain = Chain.start(rng, subset.rows, subset.known, model, 0)
        sweeps = max(1, self._context.settings.sampler.burn_in)
        chain.advance(subset.rows, subset.known, model.prior, sweeps, np.empty(0, np.int64))
        return int(np.count_nonzero(chain.moments[:, 0]))

    def _of_all(self, mine: list) -> Floats:
        return np.array(self._context.team.everyones(mine))

    def _save(self, name: str, found: Floats) -> None:
        self._saved[name] = found
        if self._context.team.is_master:
            self._context.checkpoints.offer("pilot", self._saved.copy)
