"""Subsets whose draws a test sets by hand."""

import numpy as np
from support import NO_CLASSES

from dibc_mpi.config.settings import RefinementSettings
from dibc_mpi.density.design import Design
from dibc_mpi.density.matching import Matcher
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.paper.chain import Model
from dibc_mpi.paper.draws import refine_draws
from dibc_mpi.paper.prior import elicit_prior
from dibc_mpi.paper.refinement import Refiner
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.pauses import Checkpoints
from dibc_mpi.parallel.team import Team

SEED = 0


def set_up(tables, draws, clusters, subcomponents, team=None, known=None):
    """`draws` has a (T, n) array of items for each table. A rank gets its own subsets."""
    team, subsets = team or Team(), []
    team.assign(len(tables))
    for index in team.mine:
        rows = to_rows(tables[index])
        subsets.append(Subset(index, rows, rows, known[index] if known else NO_CLASSES))
        subsets[-1].draws = np.array(draws[index], np.uint8)
    d, classes = tables[0].shape[1], 1 + int(np.max(known)) if known else 0
    prior, scaling = elicit_prior(np.eye(d), np.zeros(d)), Scaling(np.zeros(d), np.ones(d))
    model = Model(clusters, subcomponents, prior, np.ones(d), classes=classes)
    return team, subsets, Design(model, prior, 0.5, scaling)


def refine(tables, draws, *shape, matching=None, **others):
    """By the paper's messages, or by the default's with the settings `matching`."""
    team, subsets, design = set_up(tables, draws, *shape, **others)
    settings = RefinementSettings(draws=len(draws[0]), **matching or {})
    given = team, subsets, design.model, design.group_prior(settings), SEED
    refiner = Matcher(*given, settings) if matching else Refiner(*given)
    return refine_draws(refiner, settings.draws, Checkpoints())


def random_draws(seed, subsets, rows, d, gaussians, draws):
    """Small overlapping items, so that refinement has real choices to make. Some are empty."""
    rng = np.random.default_rng(seed)
    tables = [rng.normal(size=(rows, d)).astype(np.float32).astype(float) for _ in range(subsets)]
    shares = rng.dirichlet(np.full(gaussians, 0.8), (subsets, draws))
    return tables, [np.array([rng.choice(gaussians, rows, p=p) for p in each]) for each in shares]


def clusters_by_row(refined):
    """(T, N): the refined cluster of every row."""
    return np.array([np.hstack(refined.labels_of_rows(t)) for t in range(refined.count)])
