"""The final label of each row, and how sure it is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Integers, Singles
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.labelling import Verdicts
from dibc_mpi.model.classifier import Classifier, Wanted, uncertainty_of
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.model.summaries import Marginals
from dibc_mpi.robust.hierarchy import Hierarchy, Shortlists
from dibc_mpi.robust.thresholds import SHORTLIST
from dibc_mpi.stages.context import Context, Subset
from dibc_mpi.stages.counting import counted
from dibc_mpi.stages.incomplete import Incomplete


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
    context: Context, subsets: list[Subset], incomplete: Incomplete, clusters: Clusters
) -> Labelling:
    team, posterior, cluster = context.team, clusters.posterior, clusters.cluster_of_leaf
    keep_drawn = context.settings.estimate.labels == "draw"
    classifier = team.share(Classifier.of_leaves(posterior, cluster) if posterior else None)
    assert classifier
    work = list(zip(subsets, clusters.drawn_leaves, strict=True))
    wanted = Wanted(leaves=SHORTLIST if clusters.hierarchy else 0)
    while True:
        outcomes = []
        for subset, drawn in counted(team, context.progress, work):
            kept = cluster[drawn] if keep_drawn else None
            verdicts = classifier.label(subset.observed, subset.errors, wanted, kept)
            outcomes.append(_labelled(verdicts, subset.known, clusters.hierarchy))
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
        np.where(order < len(context.classes), order, -1),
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
