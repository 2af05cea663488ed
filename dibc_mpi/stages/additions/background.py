"""Sharing out the background: each of its rows goes to the Gaussian that is likeliest for it."""

from functools import partial

import numpy as np

from dibc_mpi.arrays import Array, Floats, Labels
from dibc_mpi.kernels.blocks import Rows, take_rows
from dibc_mpi.kernels.moments import moments_by_label
from dibc_mpi.model.moments import packed_size
from dibc_mpi.model.posterior import Classifier
from dibc_mpi.robust.background import find_background
from dibc_mpi.robust.gaussians import Gaussians
from dibc_mpi.stages.context import Context, Design
from dibc_mpi.stages.draws import RefinedDraws


def share_out_background(context: Context, draws: RefinedDraws, design: Design) -> None:
    """Such rows become the halo of their new group, and leave its moments as they are."""
    team = context.team
    context.progress.step("background")
    for t in range(draws.count):
        context.progress.update(t / draws.count)
        if not (found := team.on_master(partial(_find, draws, t, design))):
            continue
        background, solid = found
        halos = team.reduce_statistics(_move_rows(draws, t, background, solid))
        draws.group_class[t] = draws.group_class[t][~background]
        if team.is_master:
            draws.totals[t], draws.halos[t] = draws.totals[t][~background], halos


def _find(draws: RefinedDraws, t: int, design: Design) -> tuple[Array, Classifier] | None:
    assert design.cells
    gaussians = Gaussians.from_moments(draws.totals[t] / design.copies, design.cells)
    background = find_background(gaussians) & (draws.group_class[t] < 0)
    if not background.any():
        return None
    solid = gaussians[~background]
    count = len(solid.size)
    return background, Classifier(solid.mixture, np.arange(count), count, design.scaling)


def _move_rows(draws: RefinedDraws, t: int, background: Array, solid: Classifier) -> Floats:
    """Renumbers the groups without the background. Returns each subset's moments of the halos."""
    number = np.cumsum(~background) - 1
    d = solid.mixture.mean.shape[1]
    halos = np.zeros((len(draws.subsets), solid.n_clusters, packed_size(d)))
    for s, (subset, groups) in enumerate(zip(draws.subsets, draws.groups, strict=True)):
        stray = np.flatnonzero(background[groups[t]])
        groups[t] = np.maximum(number, 0)[groups[t]]
        if len(stray):
            rows = take_rows(subset.rows, stray)
            groups[t, stray] = host = _likeliest(solid, rows)
            halos[s] = moments_by_label(rows, host, solid.n_clusters)
    return halos


def _likeliest(classifier: Classifier, rows: Rows) -> Labels:
    runs = [probabilities.argmax(axis=1) for _, probabilities, _ in classifier.passes(rows)]
    return np.concatenate(runs).astype(np.uint16)
