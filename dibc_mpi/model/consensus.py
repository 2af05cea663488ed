"""From joint counts to one estimate, and from many draws to one set of Gaussians."""

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.model.losses import Loss


def merge_while_better(counts: Integers, loss: Loss, fixed: int) -> tuple[Integers, float]:
    """Merge a candidate's clusters while that lowers the expected loss.

    `counts` is (draws, their clusters, the candidate's); merging two clusters only adds two of its
    columns. The first `fixed` clusters, the known classes, are never merged with each other.
    Returns the new cluster of each old one, and the expected loss.
    """
    into, counts = np.arange(counts.shape[2]), counts.copy()
    least = float(loss(counts).mean())
    while True:
        sizes = counts.sum(axis=(0, 1))
        # The share of cluster j's rows that draws put with the bulk of cluster k.
        bulk = (2 * counts * len(counts) > sizes).astype(float)
        together = (
            np.einsum("tij,tik->jk", counts.astype(float), bulk) / np.maximum(sizes, 1)[:, None]
        )
        np.fill_diagonal(together, 0.0)
        together[:fixed, :fixed] = 0.0
        for j in np.argsort(-together.max(axis=1), kind="stable"):
            if together[j].max() < 0.2:
                return into, least
            keep, drop = sorted((j, together[j].argmax()))
            trial = counts.copy()
            trial[..., keep] += trial[..., drop]
            trial[..., drop] = 0
            if (expected := float(loss(trial).mean())) < least:
                counts, least = trial, expected
                into[into == drop] = keep
                break
        else:
            return into, least


def match_groups(counts: Integers, cluster: Array, known_class: Array) -> Integers:
    """The estimate's cluster for each group of one draw, from counts (groups, estimate's clusters).

    A cluster of the draw that holds the bulk of exactly one of the estimate's goes to it whole, so
    that the draws may outvote the estimate on a border. Otherwise each group follows its own rows.
    """
    by_cluster = np.zeros((cluster.max() + 1, counts.shape[1]), np.int64)
    np.add.at(by_cluster, cluster, counts)
    holds = (2 * by_cluster > counts.sum(axis=0))[cluster]
    matched = np.where(holds.sum(axis=1) == 1, holds.argmax(axis=1), counts.argmax(axis=1))
    return np.where(known_class >= 0, known_class, matched)


def align(means: list[Floats], weights: list[Floats]) -> list[Integers]:
    """A slot for each Gaussian of each draw, so that a slot keeps to one place where it can."""
    places = means[int(np.argmax([len(mean) for mean in means]))]
    slots = []
    for mean, weight in zip(means, weights, strict=True):
        distance = ((mean[:, None] - places) ** 2).sum(axis=2)
        slot = np.empty(len(mean), np.int64)
        for g in np.argsort(-weight, kind="stable"):
            slot[g] = distance[g].argmin()
            distance[:, slot[g]] = np.inf
        slots.append(slot)
    return slots
