"""From the trees of many draws to one tree, whose leaves are clusters that own some rows.

It starts from the groups of Algorithm 2's draw. `counts[t, g, leaf]` are the rows that lie in group
g of draw t and in that one of the estimate.
"""

from collections.abc import Iterator

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.robust.consensus import match_groups
from dibc_mpi.robust.tree import ALWAYS, STANDARD_LEVEL, Tree, average_linkage


def consensus_tree(trees: list[Tree], counts: Integers, known_class: Array) -> Tree:
    """Two leaves meet at the median of the heights at which their rows meet in the draws."""
    meetings = []
    for tree, table in zip(trees, counts, strict=True):
        image = table.argmax(axis=0)
        meetings.append(tree.meeting_heights()[np.ix_(image, image)])
    heights = np.quantile(meetings, 0.5, axis=0, method="lower")
    heights[(known_class[:, None] == known_class) & (known_class >= 0)] = ALWAYS - 1
    rows = counts[0].sum(axis=0).astype(float)
    cluster = average_linkage(heights, rows, known_class).standard_cut()
    for stray, host in _unsupported(trees, counts, cluster):
        if known_class[stray].max() < 0:
            between = (stray[:, None] & host) | (host[:, None] & stray)
            heights[between] = np.minimum(heights[between], STANDARD_LEVEL - 1e-6)
    return average_linkage(heights, rows, known_class)


def _unsupported(
    trees: list[Tree], counts: Integers, cluster: Integers
) -> Iterator[tuple[Array, Array]]:
    """The leaves of each cluster that few draws have, and of the one that most give its rows to.

    Draws that disagree on where such rows belong can leave them apart from all at the median.
    """
    member = cluster[:, None] == np.arange(cluster.max() + 1)
    votes = np.zeros((member.shape[1], member.shape[1]))
    for tree, table in zip(trees, counts, strict=True):
        joint = np.zeros((tree.leaves, member.shape[1]), np.int64)
        np.add.at(joint, tree.standard_cut(), table[: tree.leaves] @ member)
        votes[np.arange(len(votes)), joint.argmax(axis=1)[joint.argmax(axis=0)]] += 1
    stands = 2 * np.diag(votes) >= len(trees)
    for k in np.flatnonzero(~stands & (votes @ stands > 0)):
        yield member[:, k], member[:, (votes[k] * stands).argmax()]


def leaves_of_groups(
    counts: Integers, cluster: Integers, known: Array, cluster_of_leaf: Integers
) -> Integers:
    """For each group of one draw, the most similar leaf within the cluster that it matches."""
    counts = counts[: len(cluster)]
    member = cluster_of_leaf[:, None] == np.arange(cluster_of_leaf.max() + 1)
    matched = match_groups(counts @ member, cluster, known)
    likeness = counts / np.sqrt(counts.sum(axis=0))
    return np.where(member.T[matched], likeness, -1).argmax(axis=1)


class Majorities:
    """Counts the rows that most draws put under each node of a tree, and under no lower one.

    Node k is leaf k, and join i is node `leaves + i`.
    """

    def __init__(self, tree: Tree) -> None:
        node, order = np.diag(np.arange(tree.leaves)), {k: [k] for k in range(tree.leaves)}
        for i, (one, other, _) in enumerate(tree.unions()):
            node[np.ix_(one, other)] = node[np.ix_(other, one)] = tree.leaves + i
            order[min(one[0], other[0])] = order.pop(one[0]) + order.pop(other[0])
        # In this order the leaves under any node are a run, and so are a row's votes for them.
        self.place = np.argsort(order[0])
        self._node = node[np.ix_(order[0], order[0])].astype(np.uint16)
        self.rows = np.zeros(2 * tree.leaves - 1, np.int64)

    def add(self, places: Labels) -> None:
        """`places` is (draws, rows): the `place` of each row's leaf in each draw."""
        votes, half = np.sort(places, axis=0), len(places) // 2
        lowest = self._node[votes[: len(votes) - half], votes[half:]].min(axis=0)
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
