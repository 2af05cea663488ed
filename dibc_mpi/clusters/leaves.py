"""After Algorithm 2: one tree for the result, and the leaf of every group of every draw."""

from dataclasses import replace

import numpy as np

from dibc_mpi.arrays import Integers
from dibc_mpi.clusters.classification import Clusters, Labelling
from dibc_mpi.clusters.consensus import Majorities, consensus_tree, leaves_of_groups, prune
from dibc_mpi.clusters.hierarchy import Hierarchy, Level, StoredTree
from dibc_mpi.clusters.overlap import Overlap
from dibc_mpi.clusters.tree import Tree
from dibc_mpi.config.settings import LinkingSettings
from dibc_mpi.model.numbering import number_clusters
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.paper.estimation import Estimate
from dibc_mpi.parallel.team import Team
from dibc_mpi.progress import Progress


def grow_hierarchy(
    team: Team,
    draws: RefinedDraws,
    trees: list[Tree],
    estimate: Estimate,
    least: int,
    agreement: bool,
) -> tuple[Hierarchy, list[Integers]]:
    """On every rank. Each leaf has `least` rows. With `agreement` the draws' leaves are kept."""
    known = draws.group_class[estimate.draw]
    team.progress.step("matching the draws")
    counts = draws.group_counts(team, draws.groups_of_rows(estimate.draw), len(known))

    def agree() -> tuple[Tree, list[Integers]]:
        tree = consensus_tree(trees, counts, known)
        cluster = number_clusters(tree.standard_cut(), known, draws.classes)
        return tree, leaves_of_groups(counts, draws.cluster, draws.group_class, cluster)

    tree, leaf_of_group = team.on_master(agree)
    majorities = Majorities(tree)
    team.progress.step("weighing the leaves")
    for _, _, places in draws.passes(team, [majorities.place[leaf] for leaf in leaf_of_group]):
        majorities.add(places)
    majority = team.reduce(majorities.rows)

    def keep_firm_leaves() -> tuple[Hierarchy, list[Integers]]:
        overlap = np.zeros((len(known), len(known)))
        np.add.at(overlap, (counts.by_row(leaf_of_group), counts.column), counts.count)
        classes, first = np.unique(known, return_index=True)
        anchors = first[classes >= 0]  # a known class stands, however few its rows
        majority[: len(known)][known >= 0] = 0
        majority[anchors] = least
        pruned, new_leaf = prune(tree, majority, least, overlap + overlap.T)
        leaf_class = np.full(pruned.leaves, -1)
        leaf_class[new_leaf[anchors]] = known[anchors]
        leaves = [new_leaf[leaf] for leaf in leaf_of_group]
        to_store = leaves if agreement else None
        shared = Overlap.of(overlap).merged(new_leaf)
        return Hierarchy(pruned, leaf_class, trees, leaf_of_group=to_store, overlap=shared), leaves

    return team.on_master(keep_firm_leaves)


def choose_level(
    progress: Progress, draws: RefinedDraws, hierarchy: Hierarchy, settings: LinkingSettings
) -> Level:
    """The level that was asked for. The draws get their own clusters at that level."""
    asked = settings.clusters
    level = hierarchy.level(asked, settings.resolution)
    if asked and asked > hierarchy.tree.leaves:
        progress.warn(
            f"The tree has only {hierarchy.tree.leaves} leaves that hold their rows, so there are "
            f"that many clusters, and not the {asked} of linking.clusters."
        )
    draws.cluster = hierarchy.draw_clusters(level.height)
    return level


def tree_to_store(
    team: Team, draws: RefinedDraws, clusters: Clusters, labelling: Labelling
) -> StoredTree | None:
    """On the master."""
    assert clusters.hierarchy
    leaves = clusters.hierarchy.tree.leaves
    likeliest = [shortlists.leaves[:, 0] for shortlists in labelling.shortlists]
    team.progress.step("counting the leaves")
    by_draw = draws.group_counts(team, likeliest, leaves)
    mine = np.array([np.bincount(each, minlength=leaves) for each in likeliest], np.int64)
    by_subset = team.gather(mine.reshape(-1, leaves))
    if not clusters.posterior:
        return None
    return StoredTree(clusters.hierarchy, clusters.posterior.cluster, by_draw, by_subset)


def add_doubt(team: Team, labelling: Labelling, stored: StoredTree | None, height: float) -> None:
    """To each row's uncertainty, add the chance that its cluster splits or joins."""
    cluster = labelling.cluster_of_leaf
    agreement = team.share(
        stored.hierarchy.agreement(stored.draw_counts, height, cluster) if stored else np.empty(0)
    )
    parts = zip(labelling.labels, labelling.uncertainty, labelling.shortlists, strict=True)
    for labels, uncertainty, shortlists in *parts, labelling.incomplete:
        assert shortlists
        uncertainty[:] = shortlists.with_doubt(labels, uncertainty, cluster, agreement)
    if stored and labelling.posterior:
        of_gaussian = agreement[stored.gaussian_leaf]
        labelling.posterior = replace(labelling.posterior, agreement=of_gaussian)
