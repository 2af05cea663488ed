"""The final label of each row, and how sure it is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.clusters.hierarchy import (
    ROW_LEAVES,
    ROW_PROBABILITIES,
    SHORTLIST,
    Hierarchy,
    Shortlists,
)
from dibc_mpi.errors import InputError
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.labelling import Verdicts
from dibc_mpi.model.classifier import FLOAT32_REACH, Classifier, Wanted, uncertainty_of
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.model.summaries import Marginals
from dibc_mpi.paper.partition import Route, Slab
from dibc_mpi.paper.plan import fewest_rows
from dibc_mpi.paper.standardization import Overview
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.counting import counted
from dibc_mpi.parallel.pauses import Arrays, Checkpoints, digest
from dibc_mpi.parallel.team import Team
from dibc_mpi.tables.ranges import blocks

_NOTABLE_SHARE = 0.05  # of the rows, for a warning


@dataclass
class Incomplete:
    """Rows that lack some columns. They stay on the rank that read them, and are only labelled."""

    positions: Integers  # in this rank's slab
    values: Floats
    known: Array  # as in a slab
    sample: Array
    errors: Floats | None

    @classmethod
    def of(cls, team: Team, slab: Slab) -> "Incomplete":
        """Collective."""
        d = slab.values.shape[1]
        lacking = np.empty(len(slab.values), np.int16)
        for start, stop in blocks(0, len(lacking), d):
            lacking[start:stop] = np.isnan(slab.values[start:stop]).sum(axis=1)
        rows = np.flatnonzero((lacking > 0) & (lacking < d))
        counts = np.array([np.count_nonzero(lacking == 0), len(rows)])
        complete, incomplete = team.share(team.reduce(counts)).tolist()
        if incomplete and complete < fewest_rows(d):
            raise InputError(
                f"Too few rows: the fit learns from complete rows, and only {complete} of "
                f"{complete + incomplete:,} are. Leave out the columns that are mostly missing."
            )
        if incomplete > _NOTABLE_SHARE * (complete + incomplete):
            team.progress.warn(
                f"{incomplete:,} of {complete + incomplete:,} rows lack some columns, and are "
                "labelled from the others. The clusters and their weights come from the complete "
                "rows, so a population that has none of those is not found."
            )
        known, sample = (each[rows] if len(each) else each for each in (slab.known, slab.sample))
        errors = None if slab.errors is None else slab.errors[rows]
        return cls(rows, slab.values[rows], known, sample, errors)

    def standardized(
        self, overview: Overview, align: Callable[[Floats, Array], Floats] | None
    ) -> "Incomplete":
        """Without the rows that have only columns which were dropped."""
        values = overview.scaling.standardize(self.values[:, overview.kept], FLOAT32_REACH)
        values = align(values, self.sample) if align else values
        rows = np.flatnonzero(~np.isnan(values).all(axis=1))
        known = self.known[rows] if len(self.known) else self.known
        errors = None if self.errors is None else overview.standardize_errors(self.errors[rows])
        return Incomplete(self.positions[rows], values[rows], known, self.sample[:0], errors)


@dataclass
class Clusters:
    """What the rows are labelled with. Without a tree, each cluster is its own leaf."""

    posterior: Posterior | None  # on the master; its `cluster` is a leaf
    cluster_of_leaf: Integers  # known classes first
    drawn_leaves: list[Array]  # the estimate's own, which `estimate.labels: draw` keeps
    hierarchy: Hierarchy | None = None


class Labelled(NamedTuple):
    labels: Array
    uncertainty: Singles
    shortlists: Shortlists | None

    def to_arrays(self) -> Arrays:
        arrays = {"labels": self.labels, "uncertainty": self.uncertainty}
        if lists := self.shortlists:
            arrays |= {ROW_LEAVES: lists.leaves, ROW_PROBABILITIES: lists.probabilities}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Labelled":
        """The uncertainty is a copy, since more doubt is added to it in place."""
        lists = [arrays[name] for name in (ROW_LEAVES, ROW_PROBABILITIES) if name in arrays]
        shortlists = Shortlists(*lists) if lists else None
        return cls(arrays["labels"], arrays["uncertainty"].copy(), shortlists)


@dataclass
class Labelling:
    """Clusters are numbered from 0, largest first."""

    labels: list[Array]  # for each of this rank's subsets
    uncertainty: list[Singles]
    shortlists: list[Shortlists]  # empty with no tree
    incomplete: Labelled  # the rows of this rank's slab that lack columns
    sizes: Integers
    cluster_of_leaf: Integers
    known_class: Integers  # of each cluster, or -1
    posterior: Posterior | None  # on the master
    marginals: Marginals | None  # likewise


def classify(
    team: Team,
    subsets: list[Subset],
    incomplete: Incomplete,
    clusters: Clusters,
    classes: int,
    keep_drawn: bool,
    checkpoints: Checkpoints,
) -> Labelling:
    """Each row gets its likeliest cluster, or with `keep_drawn` the estimate's own."""
    posterior, cluster = clusters.posterior, clusters.cluster_of_leaf
    classifier = team.share(Classifier.of_leaves(posterior, cluster) if posterior else None)
    assert classifier
    work = list(zip(subsets, clusters.drawn_leaves, strict=True))
    wanted = Wanted(leaves=SHORTLIST if clusters.hierarchy else 0)
    while True:
        outcomes, by = [], digest(*classifier.mixture, *classifier.grouping, keep_drawn)
        for subset, drawn in counted(team, work):
            kept = cluster[drawn] if keep_drawn else None
            name = f"labels-{subset.index}-{digest(by, subset.order)}"
            if not (piece := checkpoints.load(name)):
                verdicts = classifier.label(
                    subset.as_observed(), subset.observed_errors, wanted, kept
                )
                piece = _labelled(verdicts, subset.known, clusters.hierarchy).to_arrays()
                checkpoints.offer(name, piece.copy)
            outcomes.append(Labelled.from_arrays(piece))
        verdicts = classifier.label_table(incomplete.values, incomplete.errors, wanted)
        rest = _labelled(verdicts, incomplete.known, clusters.hierarchy)
        mine = np.zeros(clusters.cluster_of_leaf.max() + 1, np.int64)
        for each in *outcomes, rest:
            mine += np.bincount(each.labels, minlength=len(mine))
        sizes = team.share(team.reduce(mine))
        before, cluster = cluster, _hand_over(classifier, sizes > 0)[cluster]
        if keep_drawn or (before == cluster)[classifier.grouping.leaf].all():
            break
        classifier = classifier.regrouped(cluster)

    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    number = np.zeros(len(sizes), np.int32)
    number[order] = np.arange(len(order))
    cluster, marginals = number.astype(np.int64)[cluster], None
    if posterior:
        posterior, tree = posterior.renumbered(cluster), clusters.hierarchy
        marginals = tree.marginals(posterior, cluster) if tree else Marginals.of(posterior)
    return Labelling(
        [number[labels] for labels, _, _ in outcomes],
        [uncertainty for _, uncertainty, _ in outcomes],
        [shortlists for _, _, shortlists in outcomes if shortlists],
        rest._replace(labels=number[rest.labels]),
        sizes[order],
        cluster,
        np.where(order < classes, order, -1),
        posterior,
        marginals,
    )


def _labelled(verdicts: Verdicts, known: Array, hierarchy: Hierarchy | None) -> Labelled:
    labels, uncertainty = verdicts.labels.astype(np.uint16), uncertainty_of(verdicts)
    shortlists = Shortlists.of(verdicts.leaves, hierarchy.tree.leaves) if hierarchy else None
    labelled = np.flatnonzero(known >= 0)
    labels[labelled], uncertainty[labelled] = known[labelled], 0.0
    if hierarchy and shortlists and len(labelled):
        shortlists.set_known(labelled, hierarchy.leaf_of_class[known[labelled]])
    return Labelled(labels, uncertainty, shortlists)


def _hand_over(classifier: Classifier, stands: Array) -> Integers:
    """Each cluster that wins no row goes to the one that is likeliest at its centre."""
    heir, cluster = np.arange(len(stands)), classifier.grouping.cluster[classifier.grouping.leaf]
    weight, mean = np.exp(classifier.mixture.log_weight), classifier.mixture.mean
    for k in np.flatnonzero(~stands):
        heir[k] = np.flatnonzero(stands)[0]
        if (members := cluster == k).any():
            centre = np.average(mean[members], axis=0, weights=weight[members])
            verdict = classifier.label(to_rows(centre[None]), None, Wanted(probabilities=True))
            chances = verdict.probabilities[0]
            heir[k] = np.where(stands[: len(chances)], chances, -1).argmax()
    return heir


def send_back(
    route: Route, labelling: Labelling, clusters: Clusters, incomplete: Integers
) -> dict[str, Array]:
    """Collective. What the result has for each row of this rank's slab, by its name there."""
    route.team.progress.step("returning the rows")
    rest = labelling.incomplete
    rows = {
        "labels": route.send_back(labelling.labels, np.int32(-1)),
        "uncertainty": route.send_back(labelling.uncertainty, np.float32(np.nan)),
    }
    rows["labels"][incomplete], rows["uncertainty"][incomplete] = rest.labels, rest.uncertainty
    if rest.shortlists:
        lists = labelling.shortlists
        whole = Shortlists.empty(route.slab_rows, len(clusters.cluster_of_leaf))
        for j in range(places := whole.leaves.shape[1]):
            route.team.progress.update((j + 1) / (places + 1))  # the labels took as long as one
            whole.leaves[:, j] = route.send_back([s.leaves[:, j] for s in lists], np.uint16(0))
            chances = [each.probabilities[:, j] for each in lists]
            whole.probabilities[:, j] = route.send_back(chances, np.float16(np.nan))
        whole.leaves[incomplete] = rest.shortlists.leaves
        whole.probabilities[incomplete] = rest.shortlists.probabilities
        rows |= {ROW_LEAVES: whole.leaves, ROW_PROBABILITIES: whole.probabilities}
    return rows
