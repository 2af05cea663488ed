"""The model that every subset fits: K, L and the prior."""

from dataclasses import replace

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.config.settings import PAPER
from dibc_mpi.kernels.blocks import to_table
from dibc_mpi.kernels.conditionals import Prior
from dibc_mpi.model.chain import Model
from dibc_mpi.model.errors import error_variances
from dibc_mpi.model.prior import elicit_prior
from dibc_mpi.robust.sizes import most_gaussians
from dibc_mpi.stages.additions.pilot import Pilot
from dibc_mpi.stages.context import Context, Design, Subset
from dibc_mpi.stages.standardize import Overview

_MOST_FREE_GAUSSIANS = 40  # under the paper's prior, which the default does not use
_SPARES_OF_VERSION_2 = 4  # a checkpoint of that version has chains with these clusters more


def choose_design(context: Context, subsets: list[Subset], overview: Overview) -> Design:
    settings, d = context.settings, len(overview.kept)
    clusters, subcomponents = settings.model.max_clusters, settings.model.subcomponents
    phi_b, in_micro_clusters = settings.prior.phi_b, settings.prior.in_micro_clusters
    rows = int(overview.n_rows / context.team.subsets / overview.copies_in_subset)
    pilot = Pilot(context, subsets, rows)
    micro = pilot.micro_clusters() if in_micro_clusters or settings.linking.enabled else None
    has_errors = context.team.any(any(each.errors is not None for each in subsets))
    if micro:
        micro = replace(micro, extent=_extent(context, subsets, d))
    if micro and has_errors:
        micro = replace(micro, blur=_better_errors(context, subsets, d))
    if earlier := pilot.first_releases_choice():
        clusters, phi_b = earlier
    phi_b = PAPER["prior"]["phi_b"] if phi_b == "auto" else phi_b

    papers_prior = _elicit(context, overview, phi_b)
    if clusters == "auto":
        most = most_gaussians(rows, d)
        most = most if in_micro_clusters else min(most, _MOST_FREE_GAUSSIANS)
        count = len(context.classes) + max(1, most // subcomponents)
    else:
        count = clusters
    model = Model(count, subcomponents, papers_prior, np.ones(d))
    if micro and in_micro_clusters:
        prior = micro.hold(papers_prior, settings.prior.c0)
        # Each sweep is much like one more step of k-means.
        model = Model(count, subcomponents, prior, micro.span, lloyd_steps=1)
    starts, bound = pilot.warm_starts(model), model.clusters
    if starts and clusters == "auto":
        used = max(start.clusters_used(len(context.classes)) for start in starts)
        used += _SPARES_OF_VERSION_2 * (context.checkpoints.version == 2)
        model = replace(model, clusters=min(used, model.clusters))
    scaling, copies = overview.scaling, overview.copies
    return Design(model, papers_prior, phi_b, scaling, copies, micro, starts, has_errors, bound)


def _extent(context: Context, subsets: list[Subset], d: int) -> Floats:
    """On every rank: each column's least and greatest value."""
    blocks = (each.rows.blocks for each in subsets)
    mine = [[each.min(axis=0).min(axis=1), each.max(axis=0).max(axis=1)] for each in blocks]
    ends = context.team.gather(np.reshape(np.array(mine, float), (len(subsets), 2, d)))
    return context.team.on_master(
        lambda: np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])
    )


def _better_errors(context: Context, subsets: list[Subset], d: int) -> Floats:
    """On every rank: the lower quartile of each column's error variances."""
    tables = (to_table(each.errors) for each in subsets if each.errors)
    mine = [np.quantile(error_variances(table, d), 0.25, axis=0) for table in tables]
    gathered = context.team.gather(np.reshape(mine, (len(subsets), d)))
    return context.team.on_master(lambda: np.median(gathered, axis=0))


def _elicit(context: Context, overview: Overview, phi_b: float) -> Prior:
    given = context.settings.prior.model_dump(exclude={"covariance"}) | {"phi_b": phi_b}
    prior = elicit_prior(overview.correlation, overview.midpoint, **given)
    return prior._replace(row_weight=1 / overview.copies_in_subset)
