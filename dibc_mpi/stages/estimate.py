"""Step 4, Algorithm 2: the candidate with the least posterior expected loss, from joint counts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Integers, Labels
from dibc_mpi.kernels.counts import add_joint_counts, relabel
from dibc_mpi.model.consensus import choose_candidates
from dibc_mpi.model.losses import Loss
from dibc_mpi.stages.context import Context, Subset
from dibc_mpi.stages.link import Linked
from dibc_mpi.stages.refine import Refined
from dibc_mpi.streams import Purpose

_ROWS_A_PASS = 8192
_COUNTS_A_MESSAGE = 1 << 21


@dataclass
class Estimate:
    draw: int
    cluster: Labels  # (H,): the cluster of each of that draw's groups
    clusters: int  # known classes first
    candidate_loss: float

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
    rng, in_each = context.stream(Purpose.CANDIDATES), linked.cluster.max(axis=1).astype(int) + 1
    candidates = choose_candidates(rng, in_each, settings.candidates, settings.typical)

    # Tables travel K × K for all |M| candidates, so the messages' size is known beforehand.
    side = max(bound, clusters)
    expected: list[float] = []
    batch = max(1, _COUNTS_A_MESSAGE // (draws * side**2))
    for first in range(0, settings.candidates, batch):
        chosen = candidates[first : first + batch]

        # Workers: count N_{r,ij} for each candidate t' and each draw t.
        mine = np.zeros((len(chosen), draws, clusters, clusters), np.int64)
        for subset, group in zip(subsets, refined.group, strict=True):
            for _, labels in refined_labels(subset, group, linked.cluster) if len(chosen) else ():
                add_joint_counts(labels, labels[chosen], mine)
        message = np.zeros((min(batch, settings.candidates - first), draws, side, side), np.int64)
        used = np.s_[: len(chosen), :, :clusters, :clusters]
        message[used] = mine

        # Master: N_ij = Σ_r N_{r,ij}, and from it each candidate's expected loss.
        counts = team.reduce(message)[used]
        with team.agreeing():
            expected += loss(counts).mean(axis=1).tolist() if loss else []

    # Master: c* is the arg min.
    def choose() -> Estimate:
        draw = int(candidates[np.argmin(expected)])
        return Estimate(
            draw, linked.cluster[draw], max(in_each[draw], len(context.classes)), min(expected)
        )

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
