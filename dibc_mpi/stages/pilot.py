"""Before step 2: short chains on a few subsets choose K and φ_B, where these are `auto`."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.errors import InputError
from dibc_mpi.kernels.blocks import Rows, to_rows, to_table
from dibc_mpi.kernels.conditionals import Prior
from dibc_mpi.kernels.moments import moments_by_label
from dibc_mpi.model.chain import Chain, start_labels
from dibc_mpi.model.gaussians import typical_variance
from dibc_mpi.model.prior import elicit_prior
from dibc_mpi.plan import FIRST_BOUND, ample_rows, largest_bound
from dibc_mpi.stages.context import Context, Subset
from dibc_mpi.stages.standardize import Overview
from dibc_mpi.streams import Purpose

_PILOTS = 4
_SWEEPS = 200
NEARLY_FULL = 0.85


@dataclass(frozen=True)
class Design:
    """The model that every subset fits."""

    clusters: int  # K
    subcomponents: int  # L
    phi_b: float
    prior: Prior

    @property
    def gaussians(self) -> int:
        return self.clusters * self.subcomponents


def choose_design(context: Context, subsets: list[Subset], overview: Overview) -> Design:
    team, model, classes = context.team, context.settings.model, len(context.classes)
    clusters, phi_b = model.max_clusters, context.settings.prior.phi_b
    if clusters != "auto" and clusters < classes:
        raise InputError(
            f"model.max_clusters is {clusters}, but input.known_labels has {classes} classes. "
            "Raise it, or set it to auto."
        )
    if clusters == "auto" or phi_b == "auto":
        pilots = np.linspace(0, team.subsets - 1, min(team.subsets, _PILOTS)).round()
        found = np.full((len(subsets), 2), np.nan)
        for subset, row in zip(subsets, found, strict=True):
            if subset.index in pilots:
                row[:] = _run_pilot(context, subset, overview)
        found = team.share(team.gather(found))
        clusters = int(np.nanmax(found[:, 0]))
        phi_b = float(np.nanmedian(found[:, 1]))
    return Design(clusters, model.subcomponents, phi_b, _prior(context, overview, phi_b))


def _prior(context: Context, overview: Overview, phi_b: float) -> Prior:
    given = context.settings.prior.model_dump() | {"phi_b": phi_b}
    return elicit_prior(overview.correlation, overview.midpoint, **given)


def _between_share(context: Context, moments: Floats) -> float:
    """φ_B: the share of the variance that these clusters explain, and no less than the paper's."""
    asked = context.settings.prior.phi_b
    within = typical_variance(moments).mean()
    return float(np.clip(1 - within, 0.5, 0.9999)) if asked == "auto" else asked


def _run_pilot(context: Context, subset: Subset, overview: Overview) -> tuple[int, float]:
    """Double K while the chain fills nearly all its clusters. Returns K and φ_B."""
    model, d = context.settings.model, len(overview.kept)
    rng = context.stream(Purpose.PILOT, subset.index)
    rows, known = _thin(rng, subset, 2 * ample_rows(d))
    classes = len(context.classes)
    clusters = limit = model.max_clusters if model.max_clusters != "auto" else 0
    if not limit:
        limit = classes + largest_bound(rows.n, d, model.subcomponents)
        clusters = min(classes + FIRST_BOUND, limit)
    while True:
        cells = moments_by_label(rows, start_labels(rng, rows, known, clusters, 1), clusters)
        prior = _prior(context, overview, _between_share(context, cells))
        chain = Chain.start(rng, rows, known, prior, (clusters, model.subcomponents), 0)
        chain.advance(rows, known, prior, _SWEEPS, np.empty(0, np.int64))
        fitted = chain.moments.reshape(clusters, model.subcomponents, -1).sum(axis=1)
        if clusters == limit or np.count_nonzero(fitted[:, 0]) < NEARLY_FULL * clusters:
            return clusters, _between_share(context, fitted)
        clusters = min(2 * clusters, limit)


def _thin(rng: np.random.Generator, subset: Subset, most: int) -> tuple[Rows, Array]:
    """Chains on many rows never empty a cluster, so they could not tell whether K binds."""
    if subset.rows.n <= most:
        return subset.rows, subset.known
    chosen = rng.choice(subset.rows.n, most, replace=False)
    known = subset.known[chosen] if len(subset.known) else subset.known
    return to_rows(to_table(subset.rows)[chosen]), known
