"""From the trees of many draws to one tree, whose leaves are clusters that own some rows.

It starts from the groups of Algorithm 2's draw. `counts[t, g, leaf]` are the rows that lie in group
g of draw t and in that one of the estimate.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.clusters.classification import Clusters, Labelling
from dibc_mpi.clusters.hierarchy import Hierarchy, Level, StoredTree
from dibc_mpi.clusters.overlap import Overlap
from dibc_mpi.clusters.tree import ALWAYS, STANDARD_LEVEL, Tree, average_linkage
from dibc_mpi.config.settings import EstimateSettings, LinkingSettings
from dibc_mpi.kernels.counts import sort_columns
from dibc_mpi.model.numbering import number_clusters
from dibc_mpi.model.tables import Tables
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.paper.estimation import Estimate, draws_in_random_order
from dibc_mpi.parallel.team import Team
from dibc_mpi.progress import Progress

_LEAST_SUPPORT = 0.25  # under a half, since the other draws may each join it to another cluster
_CLEARANCE = 1e-6  # so that rounding cannot take a height across the standard level


def typical_draws(order: Integers, clusters: Integers) -> Integers:
    """Those of the draws in `order` whose number of clusters is the median.

    VI charges for the noise on every border, so it prefers a draw that lacks a cluster even when
    most draws have it.
    """
    return order[clusters[order] == np.quantile(clusters, 0.5, method="lower")]


def candidate_draws(draws: RefinedDraws, settings: EstimateSettings, seed: int) -> Integers:
    order = draws_in_random_order(seed, draws.count)
    order = typical_draws(order, draws.clusters_in_each) if settings.typical else order
    return order[: settings.candidates]


def match_groups(counts: Tables, clusters: list[Integers], known: list[Array]) -> list[Integers]:
    """The estimate's cluster for each group of each draw, from their joint counts.

    A cluster of the draw that holds the bulk of exactly one of the estimate's goes to it whole, so
    that the draws may outvote the estimate on a border. Otherwise each group follows its own rows.
    """
    joint = counts.merged(clusters)
    holds = 2 * joint.count > joint.column_sums()[joint.draw, joint.column]
    held = np.where(joint.row_sums(holds) == 1, joint.row_sums(holds * joint.column), -1)
    matched = []
    for whole, own, cluster, known_class in zip(
        held, counts.best_columns(), clusters, known, strict=True
    ):
        best = np.where(whole[cluster] >= 0, whole[cluster], own[: len(cluster)])
        matched.append(np.where(known_class >= 0, known_class, best))
    return matched


def consensus_tree(trees: list[Tree], counts: Tables, known_class: Array) -> Tree:
    """Two leaves meet at the median of the heights at which their rows meet in the draws.

    The standard level goes by votes alone. A mean of heights would let a few leaves on a border,
    which lie far below that level with both sides, outweigh all the pairs that are just above it.
    """
    heights = _median_heights(trees, counts.best_rows())
    one_class = (known_class[:, None] == known_class) & (known_class >= 0)
    rows = counts.column_sums()[0].astype(float)
    votes = np.where(heights > STANDARD_LEVEL, 1.0, -1.0)
    votes[one_class] = ALWAYS - 1
    cluster = average_linkage(votes, rows, known_class).standard_cut()
    for stray, host in list(_unsupported(trees, counts, cluster)):
        if known_class[stray].max() < 0:
            cluster[stray] = cluster[host[0]]
    together = cluster[:, None] == cluster
    np.minimum(heights, STANDARD_LEVEL - _CLEARANCE, out=heights, where=together)
    np.maximum(heights, STANDARD_LEVEL + _CLEARANCE, out=heights, where=~together)
    heights[one_class] = ALWAYS - 1
    return average_linkage(heights, rows, known_class)


def _median_heights(trees: list[Tree], image: Integers) -> Floats:
    """image[t, k] is the leaf of tree t that stands for leaf k."""
    most = max(tree.leaves for tree in trees)
    gaps, place = np.full((len(trees), most), ALWAYS), np.empty_like(image)
    for t, tree in enumerate(trees):
        order, joins = tree.in_a_row()
        gaps[t, : len(joins)], place[t] = tree.heights[joins], np.argsort(order)[image[t]]
    heights, meeting = np.full((image.shape[1],) * 2, ALWAYS), np.empty_like(gaps)
    flat_place, middle = place.T + most * np.arange(len(trees)), (len(trees) - 1) // 2
    for k in range(1, len(heights)):
        for own, between, at in zip(meeting, gaps, place[:, k].tolist(), strict=True):
            own[at] = ALWAYS
            np.maximum.accumulate(between[at:-1], out=own[at + 1 :])
            np.maximum.accumulate(between[:at][::-1], out=own[:at][::-1])
        heights[k, :k] = heights[:k, k] = np.sort(meeting.take(flat_place[:k]))[:, middle]
    return heights


def _unsupported(
    trees: list[Tree], counts: Tables, cluster: Integers
) -> Iterator[tuple[Integers, Integers]]:
    """The leaves of each cluster that few draws have, and of the one that most give its rows to.

    Draws that disagree on where such rows belong can leave them apart from all at the median.
    """
    joint = counts.merged([tree.standard_cut() for tree in trees], cluster)
    hosts = np.take_along_axis(joint.best_columns(), joint.best_rows(), axis=1).T
    stands = (hosts == np.arange(len(hosts))[:, None]).mean(axis=1) >= _LEAST_SUPPORT
    for k in np.flatnonzero(~stands & stands[hosts].any(axis=1)):
        host = np.bincount(hosts[k], stands[hosts[k]]).argmax()
        yield np.flatnonzero(cluster == k), np.flatnonzero(cluster == host)


def leaves_of_groups(
    counts: Tables, clusters: list[Integers], known: list[Array], cluster_of_leaf: Integers
) -> list[Integers]:
    """For each group of each draw, the most similar leaf within the cluster that it matches."""
    matched = match_groups(counts.merged(columns=cluster_of_leaf), clusters, known)
    likeness = counts.count / np.sqrt(counts.column_sums()[counts.draw, counts.column])
    best = counts.best_columns(
        likeness * (cluster_of_leaf[counts.column] == counts.by_row(matched))
    )
    numbers, first_leaves = np.unique(cluster_of_leaf, return_index=True)
    leaves = []
    for leaf, cluster in zip(best, matched, strict=True):
        leaf, first = leaf[: len(cluster)], first_leaves[np.searchsorted(numbers, cluster)]
        leaves.append(np.where(cluster_of_leaf[leaf] == cluster, leaf, first))
    return leaves


class Majorities:
    """Counts the rows that most draws put under each node of a tree, and under no lower one.

    Node k is leaf k, and join i is node `leaves + i`.
    """

    def __init__(self, tree: Tree) -> None:
        # In this order the leaves under any node are a run, and so are a row's votes for them.
        order, joins = tree.in_a_row()
        self.place, self._node = np.argsort(order), np.diag(order.astype(np.uint16))
        for first in range(tree.leaves):
            self._node[first, first + 1 :] = tree.leaves + np.maximum.accumulate(joins[first:])
        self.rows = np.zeros(2 * tree.leaves - 1, np.int64)

    def add(self, places: Labels) -> None:
        """`places` is (draws, rows): the `place` of each row's leaf in each draw."""
        votes, half = places.astype(np.uint16, order="C"), len(places) // 2
        sort_columns(votes)
        pairs = votes[: len(votes) - half].astype(np.intp) * len(self._node) + votes[half:]
        lowest = self._node.take(pairs).min(axis=0)
        self.rows += np.bincount(lowest, minlength=len(self.rows))


def prune(tree: Tree, majority: Integers, least: int, overlap: Floats) -> tuple[Tree, Integers]:
    """A tree whose every leaf has `least` rows by `Majorities`, and each old leaf's place in it.

    So every cut has as many clusters as it says. A leaf with too few goes to the one that it
    `overlap`s most, among those that it first joins.
    """
    rows, heir = majority[: tree.leaves].copy(), np.arange(tree.leaves)
    stands, joins = rows >= least, []
    for i, (one, other, height) in enumerate(tree.unions()):
        both = np.concatenate([one, other])
        rows[both] = rows[one[0]] + rows[other[0]] + majority[tree.leaves + i]
        if stands[one[0]] and stands[other[0]]:
            joins.append((heir[one[0]], heir[other[0]], height))
        elif stands[both].any():
            weak, firm = (one, other) if stands[other[0]] else (other, one)
            heir[weak] = heir[firm[overlap[np.ix_(weak, firm)].argmax(axis=1)]]
        else:
            heir[both] = both[0]
        stands[both] = stands[both].any() or rows[both[0]] >= least
    leaf = np.unique(heir, return_inverse=True)[1]
    return Tree.of([(leaf[one], leaf[other], height) for one, other, height in joins]), leaf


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


def without_idle_leaves(
    hierarchy: Hierarchy, rows: Floats, least: int
) -> tuple[Hierarchy, Integers]:
    """As in `prune`, given each leaf's own rows. The standard level keeps all its clusters."""
    assert hierarchy.overlap
    standard, stands = hierarchy.level(None, 1.0).cluster, hierarchy.leaf_class >= 0
    stands[[np.where(standard == k, rows, -1).argmax() for k in np.unique(standard)]] = True
    majority = np.pad(np.where(stands, least, rows).astype(np.int64), (0, len(rows) - 1))
    overlap = np.zeros((len(rows), len(rows)))
    overlap[tuple(hierarchy.overlap.pairs.T)] = hierarchy.overlap.share
    tree, new_leaf = prune(hierarchy.tree, majority, least, overlap + overlap.T)
    leaf_class = np.full(tree.leaves, -1)
    np.maximum.at(leaf_class, new_leaf, hierarchy.leaf_class)
    leaves = hierarchy.leaf_of_group and [new_leaf[each] for each in hierarchy.leaf_of_group]
    shared = hierarchy.overlap.merged(new_leaf)
    pruned = Hierarchy(tree, leaf_class, hierarchy.draw_trees, None, leaves, shared)
    number = np.empty(standard.max() + 1, np.int64)
    number[standard] = pruned.level(None, 1.0).cluster[new_leaf]
    if simple := hierarchy.simple:
        simple = simple._replace(cluster=number[simple.cluster])
    return replace(pruned, simple=simple, fitness=hierarchy.fitness), new_leaf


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
