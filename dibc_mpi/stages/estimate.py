"""Step 4, Algorithm 2: the candidate with the least posterior expected loss, from joint counts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Integers, Labels
from dibc_mpi.kernels.counts import add_joint_counts, relabel
from dibc_mpi.model.consensus import merge_while_better
from dibc_mpi.model.losses import Loss
from dibc_mpi.stages.context import Context, Subset
from dibc_mpi.stages.link import Linked
from dibc_mpi.stages.refine import Refined
from dibc_mpi.streams import Purpose

_ROWS_A_PASS = 8192
_COUNTS_A_MESSAGE = 1 << 21
_MERGED_CANDIDATES = 5


@dataclass
class Estimate:
    draw: int
    cluster: Labels  # (H,): the cluster of each of that draw's groups
    clusters: int  # known classes first
    candidate_loss: float  # of the best candidate as it was drawn

    def labels(self, subset: Subset, group: Array) -> Labels:
        return self.cluster[group[self.draw]][subset.draws[self.draw]]


def estimate(
    context: Context,
    subsets: list[Subset],
    refined: Refined,
    linked: Linked,
    bound: int,
    loss: Loss | None,
) -> Estimate:
    """`bound` is K. `loss` is needed on the master only."""
    team, settings = context.team, context.settings.estimate
    draws, clusters = len(linked.cluster), linked.clusters
    candidates = context.stream(Purpose.CANDIDATES).choice(
        draws, settings.candidates, replace=False
    )

    # Workers: count N_{r,ij}^{(t,t')}. Master: N_ij = Σ_r N_{r,ij}, and then the expected loss.
    best: list[tuple[float, int, Integers]] = []
    spare = max(0, bound - clusters)  # tables travel K × K, so a message's size is known beforehand
    batch = max(1, _COUNTS_A_MESSAGE // (draws * (clusters + spare) ** 2))
    for first in range(0, len(candidates), batch):
        chosen = candidates[first : first + batch]
        mine = np.zeros((len(chosen), draws, clusters, clusters), np.int64)
        for subset, group in zip(subsets, refined.group, strict=True):
            for _, labels in refined_labels(subset, group, linked.cluster):
                add_joint_counts(labels, labels[chosen], mine)
        counts = team.reduce(np.pad(mine, [(0, 0), (0, 0), (0, spare), (0, spare)]))
        counts = counts[..., :clusters, :clusters].copy()
        with team.agreeing():
            if loss:
                best += zip(
                    loss(counts).mean(axis=1).tolist(), chosen.tolist(), counts, strict=True
                )
                best = sorted(best, key=lambda entry: entry[:2])[:_MERGED_CANDIDATES]

    # Master: c* = arg min.
    def choose() -> Estimate:
        assert loss
        candidate_loss, draw, _ = best[0]
        into = np.arange(clusters)
        if settings.merge:
            merged = [(*merge_while_better(n, loss, len(context.classes)), t) for _, t, n in best]
            into, _, draw = min(merged, key=lambda entry: entry[1])
        cluster = into[linked.cluster[draw]]
        used = np.union1d(cluster[refined.totals[draw, :, 0] > 0], range(len(context.classes)))
        numbered = np.searchsorted(used, cluster).astype(np.uint16)
        return Estimate(draw, numbered, len(used), candidate_loss)

    return team.on_master(choose)


def refined_labels(
    subset: Subset, group: Array, label_of_group: Labels
) -> Iterator[tuple[slice, Labels]]:
    """Equation (updated_clust) for every draw, a bounded run of rows at a time: (rows, (T, ·))."""
    label_of_item = np.take_along_axis(label_of_group, np.maximum(group, 0), axis=1)
    for start in range(0, subset.rows.n, _ROWS_A_PASS):
        rows = slice(start, start + _ROWS_A_PASS)
        labels = subset.draws[:, rows].astype(np.uint16)
        relabel(labels, label_of_item)
        yield rows, labels


def counts_against(
    context: Context,
    subsets: list[Subset],
    refined: Refined,
    label_of_group: Labels,
    labels: list[Array],
    clusters: int,
) -> Integers:
    """On the master, the joint counts of every draw with one more labelling of the rows."""
    mine = np.zeros((1, len(label_of_group), int(label_of_group.max()) + 1, clusters), np.int64)
    for subset, group, own in zip(subsets, refined.group, labels, strict=True):
        for rows, drawn in refined_labels(subset, group, label_of_group):
            add_joint_counts(drawn, own[None, rows].astype(np.uint16), mine)
    return context.team.reduce(mine)[0]
