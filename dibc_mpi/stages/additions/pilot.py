"""Before step 2: a look at a few subsets finds the size of a micro-cluster, and warm starts."""

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.kernels.blocks import to_rows, to_table
from dibc_mpi.kernels.moments import moments_by_label
from dibc_mpi.model.chain import Chain, Model, cluster_rows
from dibc_mpi.model.streams import Purpose
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.micro_clusters import MicroClusters, micro_cluster_variance, spans
from dibc_mpi.robust.sizes import most_gaussians
from dibc_mpi.robust.warm_start import WarmStart
from dibc_mpi.stages.context import Context, Subset


class Pilot:
    """What it finds is checkpointed, since another kind of processor might find otherwise."""

    def __init__(self, context: Context, subsets: list[Subset], distinct_rows: int) -> None:
        """`distinct_rows` are those of a typical subset."""
        team = context.team
        chosen = np.linspace(0, team.subsets - 1, min(team.subsets, thresholds.CHAINS)).round()
        self._context, self._distinct_rows = context, distinct_rows
        self._mine = [subset for subset in subsets if subset.index in chosen]
        self._saved = team.on_master(lambda: context.checkpoints.load("pilot") or {})

    def micro_clusters(self) -> MicroClusters:
        if "cells" not in self._saved:
            found = self._context.team.everyones(list(map(self._measure, self._mine)))
            self._save("cells", np.median(found, axis=0))
        span, variance = self._saved["cells"]
        diagonal = self._context.settings.prior.covariance == "diagonal"
        return MicroClusters(span, variance, self._context.team.subsets, diagonal)

    def first_releases_choice(self) -> tuple[int, float] | None:
        """K and φ_B, if this run resumes a checkpoint of version 1 that has them."""
        if "found" not in self._saved:
            return None
        clusters, phi_b = self._saved["found"].T
        return int(np.nanmax(clusters)), float(np.nanmedian(phi_b))

    def warm_starts(self, model: Model) -> tuple[WarmStart, ...]:
        """None where every subset is a pilot, or where subsets may differ from each other."""
        team, settings = self._context.team, self._context.settings
        alike = settings.partition.shuffle
        if not (settings.sampler.shared_burn_in and alike and team.subsets > thresholds.CHAINS):
            return ()
        if "traces" not in self._saved:
            self._context.progress.step("shared burn-in")
            self._context.import_meanwhile(1)
            starts = team.everyones([self._burn_in(subset, model) for subset in self._mine])
            self._save("moments", np.array([start.moments for start in starts]))
            self._save("traces", np.array([start.trace for start in starts]))
        return tuple(map(WarmStart, self._saved["moments"], self._saved["traces"]))

    def _measure(self, subset: Subset) -> Floats:
        rng, table = self._context.stream(Purpose.PILOT, subset.index), to_table(subset.rows)
        d = table.shape[1]
        if len(table) > thresholds.AMPLE_ROWS:
            table = table[rng.choice(len(table), thresholds.AMPLE_ROWS, replace=False)]
        span, count = spans(table), most_gaussians(self._distinct_rows, d)
        label = cluster_rows(rng, table / span, count, table[:0]).astype(np.uint16)
        return np.array(
            [span, micro_cluster_variance(moments_by_label(to_rows(table), label, count), span)]
        )

    def _burn_in(self, subset: Subset, model: Model) -> WarmStart:
        rng = self._context.stream(Purpose.PILOT, subset.index, 1)
        chain = Chain.start(rng, subset.rows, subset.known, model, 0)
        sampler = self._context.settings.sampler
        sweeps = min(sampler.shared_burn_in, sampler.burn_in)
        chain.advance(
            subset.rows, subset.known, model.prior, sweeps, np.empty(0, np.int64), subset.errors
        )
        return WarmStart.of(chain, subset.rows.n, model, len(self._context.classes))

    def _save(self, name: str, found: Floats) -> None:
        self._saved[name] = found
        if self._context.team.is_master:
            self._context.checkpoints.offer("pilot", self._saved.copy)
