import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.cluster import hierarchy
from scipy.sparse import coo_matrix, csgraph
from scipy.spatial.distance import squareform

from dibc_mpi.clusters.consensus import Majorities, consensus_tree, prune
from dibc_mpi.clusters.tree import Tree, average_linkage, level_for
from dibc_mpi.model.tables import Tables


def random_tree(rng, leaves):
    return Tree.of([(k, rng.integers(k), rng.normal()) for k in range(1, leaves)])


@given(st.integers(1, 12), st.integers(0, 99))
def test_a_cut_gives_the_connected_parts_below_it(leaves, seed):
    tree = random_tree(np.random.default_rng(seed), leaves)
    for clusters in range(1, leaves + 1):
        made = tree.pairs[: leaves - clusters]
        graph = coo_matrix((np.ones(len(made)), tuple(made.T)), (leaves, leaves))
        parts, ours = csgraph.connected_components(graph)[1], tree.cut(clusters)
        assert ((parts[:, None] == parts) == (ours[:, None] == ours)).all()
        assert ours.max() + 1 == clusters


@given(st.integers(2, 12), st.integers(0, 99))
def test_moving_a_clusters_leaves_changes_no_other_cluster(leaves, seed):
    tree = random_tree(rng := np.random.default_rng(seed), leaves)
    expected = tree.standard_cut()
    assume(expected.any())
    moving = np.flatnonzero(expected == expected[0])
    hosts = rng.choice(np.flatnonzero(expected != expected[0]), len(moving))
    moved, expected[moving] = tree.moved(moving, hosts), expected[hosts]
    ours = moved.standard_cut()
    assert ((expected[:, None] == expected) == (ours[:, None] == ours)).all()
    assert moved.leaves == leaves and not moved.cut(1).any()
    others = np.setdiff1d(np.arange(leaves), moving)
    for height in tree.heights:
        was, now = (each.cut(each.clusters_at(height))[others] for each in (tree, moved))
        assert ((was[:, None] == was) == (now[:, None] == now)).all()


@given(st.integers(2, 20), st.integers(0, 99))
def test_average_linkage_matches_scipy(leaves, seed):
    between = np.random.default_rng(seed).random(leaves * (leaves - 1) // 2)
    ours = average_linkage(
        4 * np.arctanh(squareform(between)), np.ones(leaves), np.full(leaves, -1)
    )
    theirs = hierarchy.linkage(between, "average")
    np.testing.assert_allclose(np.tanh(ours.heights / 4), theirs[:, 2])


@given(st.integers(2, 12), st.integers(0, 99))
def test_the_consensus_of_equal_trees_is_that_tree(leaves, seed):
    tree = random_tree(np.random.default_rng(seed), leaves)
    agreed = consensus_tree(
        [tree] * 3, Tables.of([np.eye(leaves, dtype=int)] * 3), np.full(leaves, -1)
    )
    np.testing.assert_allclose(agreed.heights, tree.heights)
    for ours, theirs in ((agreed.cut(k), tree.cut(k)) for k in range(1, leaves)):
        assert ((ours[:, None] == ours) == (theirs[:, None] == theirs)).all()


def test_the_level_falls_as_the_resolution_rises():
    assert (np.diff([level_for(r) for r in np.geomspace(0.01, 100, 41)]) < 0).all()


@given(st.integers(1, 10), st.integers(1, 7), st.integers(0, 99))
def test_every_leaf_of_a_pruned_tree_wins_enough_rows(leaves, draws, seed):
    rng = np.random.default_rng(seed)
    tree, usual = random_tree(rng, leaves), rng.integers(leaves, size=60)
    votes = np.where(rng.random((draws, 60)) < 0.6, usual, rng.integers(leaves, size=(draws, 60)))
    majorities = Majorities(tree)
    majorities.add(majorities.place[votes].astype(np.uint16))
    assert majorities.rows.sum() == 60
    pruned, leaf = prune(tree, majorities.rows, 5, rng.random((leaves, leaves)))
    assert leaf.max() + 1 == pruned.leaves
    for k in range(pruned.leaves):
        assert (2 * (leaf[votes] == k).sum(axis=0) > draws).sum() >= 5


def test_a_cluster_that_most_draws_lack_joins_its_usual_host():
    """Leaf 3 is with leaf 0 in two draws, with 1 in one, with 2 in one, and alone in one."""
    apart = [(0, 1, 2.0), (0, 2, 2.0)]
    trees = [Tree.of([*apart, (host, 3, -1.0)]) for host in (0, 0, 1, 2)]
    trees.append(Tree.of([*apart, (0, 3, 2.0)]))
    counts = Tables.of([np.diag([900, 900, 900, 50])] * 5)
    assert consensus_tree(trees, counts, np.full(4, -1)).standard_cut().tolist() == [0, 1, 2, 0]
    assert consensus_tree(trees, counts, np.array([-1, -1, -1, 0])).standard_cut().max() == 3


def test_a_split_that_most_draws_just_make_stands_though_a_border_leaf_changes_sides():
    """Leaf 2 is with leaf 0 in three draws of five, and with leaf 1 in three."""
    trees = [Tree.of([(side, 2, -3.0), (0, 1, 0.02)]) for side in (0, 0, 1, 1)]
    trees.append(Tree.of([(0, 2, -3.0), (0, 1, -1.0)]))
    counts = Tables.of([np.diag([900, 900, 100])] * 5)
    cluster = consensus_tree(trees, counts, np.full(3, -1)).standard_cut()
    assert cluster[0] != cluster[1] and cluster.max() == 1
