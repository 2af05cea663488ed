"""Subsets whose draws a test sets by hand."""

import numpy as np
from support import NO_CLASSES

from dibc_mpi.config.settings import Settings
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.model.chain import Model
from dibc_mpi.model.prior import elicit_prior
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.parallel.team import Team
from dibc_mpi.stages.context import Context, Design, Subset


def set_up(tables, draws, clusters, subcomponents, team=None, **settings):
    """`draws` has a (T, n) array of items for each table. A rank gets its own subsets."""
    settings = {"seed": 0, "method": "paper", "refinement": {"draws": len(draws[0])}, **settings}
    context = Context(
        team or Team(), Settings.model_validate(settings).resolved(tables[0].shape[1])
    )
    context.team.assign(len(tables))
    subsets = []
    for index in context.team.mine:
        rows = to_rows(tables[index])
        subsets.append(Subset(index, rows, rows, NO_CLASSES))
        subsets[-1].draws = np.array(draws[index], np.uint8)
    d = tables[0].shape[1]
    prior, scaling = elicit_prior(np.eye(d), np.zeros(d)), Scaling(np.zeros(d), np.ones(d))
    model = Model(clusters, subcomponents, prior, np.ones(d))
    return context, subsets, Design(model, prior, 0.5, scaling)


def random_draws(seed, subsets, rows, d, gaussians, draws):
    """Small overlapping items, so that refinement has real choices to make. Some are empty."""
    rng = np.random.default_rng(seed)
    tables = [rng.normal(size=(rows, d)).astype(np.float32).astype(float) for _ in range(subsets)]
    shares = rng.dirichlet(np.full(gaussians, 0.8), (subsets, draws))
    return tables, [np.array([rng.choice(gaussians, rows, p=p) for p in each]) for each in shares]


def clusters_by_row(refined):
    """(T, N): the refined cluster of every row."""
    return np.array([np.hstack(refined.labels_of_rows(t)) for t in range(refined.count)])
