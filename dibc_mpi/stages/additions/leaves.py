"""After Algorithm 2: one tree for the result, and the leaf of every group of every draw."""

from dataclasses import replace

import numpy as np

from dibc_mpi.arrays import Integers
from dibc_mpi.model.groups import number_clusters
from dibc_mpi.results.tree import StoredTree
from dibc_mpi.robust.hierarchy import Hierarchy, Level
from dibc_mpi.robust.leaves import Majorities, consensus_tree, leaves_of_groups, prune
from dibc_mpi.robust.tree import Tree
from dibc_mpi.stages.classify import Clusters, Labelling
from dibc_mpi.stages.context import Context
from dibc_mpi.stages.draws import RefinedDraws
from dibc_mpi.stages.estimate import Estimate


def grow_hierarchy(
    context: Context, draws: RefinedDraws, trees: list[Tree], estimate: Estimate
) -> tuple[Hierarchy, list[Integers]]:
    """On every rank."""
    team, known = context.team, draws.group_class[estimate.draw]
    context.progress.step("matching the draws")
    counts = draws.group_counts(context, draws.groups_of_rows(estimate.draw), len(known))

    def agree() -> tuple[Tree, list[Integers]]:
        tree = consensus_tree(trees, counts, known)
        cluster = number_clusters(tree.standard_cut(), known, len(context.classes))
        return tree, leaves_of_groups(counts, draws.cluster, draws.group_class, cluster)

    tree, leaf_of_group = team.on_master(agree)
    majorities = Majorities(tree)
    context.progress.step("weighing the leaves")
    for _, _, places in draws.passes(context, [majorities.place[leaf] for leaf in leaf_of_group]):
        majorities.add(places)
    majority = team.reduce(majorities.rows)

    def keep_firm_leaves() -> tuple[Hierarchy, list[Integers]]:
        overlap, least = np.zeros((len(known), len(known))), context.settings.linking.min_rows
        np.add.at(overlap, (counts.by_row(leaf_of_group), counts.column), counts.count)
        classes, first = np.unique(known, return_index=True)
        anchors = first[classes >= 0]  # a known class stands, however few its rows
        majority[: len(known)][known >= 0] = 0
        majority[anchors] = least
        pruned, new_leaf = prune(tree, majority, least, overlap + overlap.T)
        leaf_class = np.full(pruned.leaves, -1)
        leaf_class[new_leaf[anchors]] = known[anchors]
        leaves = [new_leaf[leaf] for leaf in leaf_of_group]
        to_store = leaves if context.settings.estimate.agreement else None
        return Hierarchy(pruned, leaf_class, trees, leaf_of_group=to_store), leaves

    return team.on_master(keep_firm_leaves)


def choose_level(context: Context, draws: RefinedDraws, hierarchy: Hierarchy) -> Level:
    """The level that was asked for. The draws get their own clusters at that level."""
    asked = context.settings.linking.clusters
    level = hierarchy.level(asked, context.settings.linking.resolution)
    if asked and asked > hierarchy.tree.leaves:
        context.warn(
            f"The tree has only {hierarchy.tree.leaves} leaves that hold their rows, so there are "
            f"that many clusters, and not the {asked} of linking.clusters."
        )
    draws.cluster = hierarchy.draw_clusters(level.height)
    return level


def tree_to_store(
    context: Context, draws: RefinedDraws, clusters: Clusters, labelling: Labelling
) -> StoredTree | None:
    """On the master."""
    assert clusters.hierarchy
    team, leaves = context.team, clusters.hierarchy.tree.leaves
    likeliest = [shortlists.leaves[:, 0] for shortlists in labelling.shortlists]
    context.progress.step("counting the leaves")
    by_draw = draws.group_counts(context, likeliest, leaves)
    mine = np.array([np.bincount(each, minlength=leaves) for each in likeliest], np.int64)
    by_subset = team.gather(mine.reshape(-1, leaves))
    if not clusters.posterior:
        return None
    return StoredTree(clusters.hierarchy, clusters.posterior.cluster, by_draw, by_subset)


def add_doubt(
    context: Context, labelling: Labelling, stored: StoredTree | None, height: float
) -> None:
    """To each row's uncertainty, add the chance that its cluster splits or joins."""
    cluster = labelling.cluster_of_leaf
    agreement = context.team.share(
        stored.hierarchy.agreement(stored.draw_counts, height, cluster) if stored else np.empty(0)
    )
    parts = zip(labelling.labels, labelling.uncertainty, labelling.shortlists, strict=True)
    for labels, uncertainty, shortlists in *parts, labelling.incomplete:
        assert shortlists
        uncertainty[:] = shortlists.with_doubt(labels, uncertainty, cluster, agreement)
    if stored and labelling.posterior:
        of_gaussian = agreement[stored.gaussian_leaf]
        labelling.posterior = replace(labelling.posterior, agreement=of_gaussian)
