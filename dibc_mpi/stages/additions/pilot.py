"""Before step 2: short chains on a few subsets choose K and φ_B, where these are `auto`."""

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.blocks import Rows, to_rows, to_table
from dibc_mpi.kernels.conditionals import Prior
from dibc_mpi.kernels.moments import moments_by_label
from dibc_mpi.model.chain import Chain, start_labels
from dibc_mpi.model.prior import elicit_prior
from dibc_mpi.model.streams import Purpose
from dibc_mpi.robust.gaussians import Gaussians, typical_variance
from dibc_mpi.robust.linking import Linker
from dibc_mpi.robust.sizes import FIRST_BOUND, ample_rows, largest_bound
from dibc_mpi.stages.context import Context, Design, Subset
from dibc_mpi.stages.standardize import Overview

_PILOTS = 4
_SWEEPS = 200
_WORTH_A_TRY, _CROWDED = 1 / 3, 3 / 4  # clusters found, over K
_GROWTH = 1.5


def choose_design(context: Context, subsets: list[Subset], overview: Overview) -> Design:
    model = context.settings.model
    clusters, phi_b = model.max_clusters, context.settings.prior.phi_b
    if clusters == "auto" or phi_b == "auto":
        clusters, phi_b = _from_pilots(context, subsets, overview)
    prior = _prior(context, overview, phi_b)
    return Design(clusters, model.subcomponents, phi_b, prior, overview.scaling, overview.copies)


def _from_pilots(context: Context, subsets: list[Subset], overview: Overview) -> tuple[int, float]:
    """The choice is checkpointed, since another kind of processor might choose otherwise."""
    team = context.team
    choice = team.on_master(lambda: context.checkpoints.load("pilot"))
    if choice is None:
        pilots = np.linspace(0, team.subsets - 1, min(team.subsets, _PILOTS)).round()
        found = np.full((len(subsets), 2), np.nan)
        for subset, row in zip(subsets, found, strict=True):
            if subset.index in pilots:
                row[:] = _run_pilot(context, subset, overview)
        choice = {"found": team.share(team.gather(found))}
        if team.is_master:
            context.checkpoints.offer("pilot", choice.copy)
    return int(np.nanmax(choice["found"][:, 0])), float(np.nanmedian(choice["found"][:, 1]))


def _prior(context: Context, overview: Overview, phi_b: float) -> Prior:
    given = context.settings.prior.model_dump() | {"phi_b": phi_b}
    prior = elicit_prior(overview.correlation, overview.midpoint, **given)
    return prior._replace(row_weight=1 / overview.copies_in_subset)


def _between_share(context: Context, moments: Floats) -> float:
    """φ_B: the share of the variance that these clusters explain, and no less than the paper's."""
    asked = context.settings.prior.phi_b
    within = typical_variance(moments).mean()
    return float(np.clip(1 - within, 0.5, 0.9999)) if asked == "auto" else asked


def _run_pilot(context: Context, subset: Subset, overview: Overview) -> tuple[int, float]:
    """Double K for as long as the clusters crowd it or many more appear. Returns K and φ_B.

    Whether the chain fills its K clusters says nothing: on real data it spends them on shape.
    """
    model, d = context.settings.model, len(overview.kept)
    rng = context.stream(Purpose.PILOT, subset.index)
    rows, known = _thin(rng, subset, 2 * ample_rows(d))

    def attempt(clusters: int) -> tuple[int, float]:
        cells = moments_by_label(rows, start_labels(rng, rows, known, clusters, 1), clusters)
        prior = _prior(context, overview, _between_share(context, cells))
        chain = Chain.start(rng, rows, known, prior, (clusters, model.subcomponents), 0)
        chain.advance(rows, known, prior, _SWEEPS, np.empty(0, np.int64))
        live = np.flatnonzero(chain.moments[:, 0] > 0)
        moments, cluster = chain.moments[live], live // model.subcomponents
        if context.settings.linking.enabled:
            linker = Linker(context.settings.linking.resolution, context.settings.linking.min_rows)
            cluster, _ = linker.link(Gaussians.from_moments(moments), np.full(len(moments), -1))
        by_cluster = (cluster == np.unique(cluster)[:, None]) @ moments
        return len(by_cluster), _between_share(context, by_cluster)

    if model.max_clusters != "auto":
        return model.max_clusters, attempt(model.max_clusters)[1]
    distinct = int(rows.n / overview.copies_in_subset)
    limit = len(context.classes) + largest_bound(distinct, d, model.subcomponents)
    clusters = min(len(context.classes) + FIRST_BOUND, limit)
    found, phi_b = attempt(clusters)
    while clusters < limit and found > _WORTH_A_TRY * clusters:
        doubled = min(2 * clusters, limit)
        more, new_phi_b = attempt(doubled)
        if more < _GROWTH * found and more < _CROWDED * clusters:
            break
        clusters, found, phi_b = doubled, more, new_phi_b
    return clusters, phi_b


def _thin(rng: np.random.Generator, subset: Subset, most: int) -> tuple[Rows, Array]:
    """A pilot needs no more rows than an automatic subset has."""
    if subset.rows.n <= most:
        return subset.rows, subset.known
    chosen = rng.choice(subset.rows.n, most, replace=False)
    known = subset.known[chosen] if len(subset.known) else subset.known
    return to_rows(to_table(subset.rows)[chosen]), known
