"""Algorithm 1 against a naive transcription of the paper's equations."""

import numpy as np
import pytest
from handmade import SEED, clusters_by_row, random_draws, refine
from scipy import special, stats

from dibc_mpi.kernels.accumulation import moments_by_label
from dibc_mpi.kernels.blocks import to_rows, to_table
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.paper import groups as group_draws
from dibc_mpi.paper.student import GroupPrior, Items, item_log_likelihoods

STEPS = 10_000


def log_t_product(item, others, nu0, s0):
    """Equation (jointt)."""
    n, d = others.shape
    kappa, nu = 1 + n, nu0 + n
    m = others.sum(axis=0) / kappa
    scatter = s0 * np.eye(d) + others.T @ others - kappa * np.outer(m, m)
    shape = (kappa + 1) / (kappa * (nu - d + 1)) * scatter
    return stats.multivariate_t(m, shape, nu - d + 1).logpdf(item).sum()


def naive_probabilities(items, reference, alpha0=1.0, s0=0.1):
    """For items {(r, j): rows}: P(z_b = h | z_∖b, Y), with h the reference's item indices."""
    groups = [j for r, j in items if r == reference]
    total, d = sum(map(len, items.values())), next(iter(items.values())).shape[1]
    z = {
        b: min(groups, key=lambda j: np.linalg.norm(y.mean(0) - items[reference, j].mean(0)))
        for b, y in items.items()
    }
    probabilities = {}
    for b, y in items.items():
        logs = []
        for h in groups:
            others = np.vstack([y[:0], *(items[i] for i in items if z[i] == h and i != b)])
            log_prior = (  # equation (assignprob)
                special.gammaln(total + len(groups) * alpha0 - len(y))
                + special.gammaln(len(others) + len(y) + alpha0)
                - special.gammaln(total + len(groups) * alpha0)
                - special.gammaln(len(others) + alpha0)
            )
            logs.append(log_prior + log_t_product(y, others, d + 2, s0))
        probabilities[b] = special.softmax(logs)
    return groups, probabilities


@pytest.mark.parametrize("d", [1, 2, 9])
def test_probabilities_and_draws_follow_the_equations(d, monkeypatch):
    subsets, gaussians, draws = 3, 6, 8
    tables, labels = random_draws(d, subsets, 30, d, gaussians, draws)
    computed, draw_groups = [], group_draws.draw_groups

    def spy(*arguments):
        """Each item's distribution, found by trying a fine grid of uniforms."""
        grid = (np.arange(STEPS) + 0.5) / STEPS
        drawn = [draw_groups(*arguments[:-1], np.full(len(arguments[-1]), u)) for u in grid]
        computed.append((np.array(drawn)[..., None] == np.arange(gaussians)).mean(axis=0))
        return draw_groups(*arguments)

    monkeypatch.setattr(group_draws, "draw_groups", spy)
    refined = refine(tables, labels, 3, 2)
    references, undecided = set(), 0

    for t in range(draws):
        rng = stream(SEED, Purpose.REFINEMENT, t)
        reference, uniforms = rng.integers(subsets), rng.random((subsets, gaussians))
        references.add(reference)
        items = {
            (r, j): tables[r][labels[r][t] == j]
            for r in range(subsets)
            for j in np.unique(labels[r][t])
        }
        groups, expected = naive_probabilities(items, reference)
        drawn = {b: groups[np.searchsorted(p.cumsum(), uniforms[b])] for b, p in expected.items()}
        live = np.unique(list(drawn.values()))
        for (r, j), p in expected.items():
            np.testing.assert_allclose(
                computed[t][r * gaussians + j, groups], p, atol=1 / STEPS + 1e-5
            )
            assert (live[refined.groups[r][t, labels[r][t] == j]] == drawn[r, j]).all()
            undecided += p.max() < 0.9
        # Equation (updated_clust): two groups share a cluster when ⌈z̃ / L⌉ is the same.
        cluster = refined.cluster[t]
        assert ((cluster[:, None] == cluster) == (live[:, None] // 2 == live // 2)).all()
    assert len(references) > 1 and undecided > 5


def test_t_products_keep_their_precision_for_huge_groups_and_far_rows():
    rng = np.random.default_rng(0)
    rows = to_rows(np.vstack([rng.normal(size=(5000, 2)), [[3000.0, 0.0]]]))
    table, labels = to_table(rows), np.repeat([0, 1], [5000, 1]).astype(np.uint16)
    groups = [rng.normal(shift, 1, (1_000_000, 2)).astype(np.float32) for shift in (0.0, 0.02)]
    totals = np.vstack(
        [moments_by_label(to_rows(g), np.zeros(len(g), np.uint16), 1) for g in groups]
    )
    items = Items(labels, np.zeros(2, np.int16), totals[[0, 0]])
    ours = item_log_likelihoods(rows, items, GroupPrior(1.0, 4.0, np.full(2, 0.1)), totals)
    for b in 0, 1:
        logs = np.array(
            [log_t_product(table[labels == b], g.astype(float), 4, 0.1) for g in groups]
        )
        np.testing.assert_allclose(ours[b], logs - logs.max(), atol=0.01 + 2e-7 * abs(logs[0]))


def _refined_pairs(items_by_subset, centres):
    """Each subset has 100 rows about each centre. For each draw: the reference and the clusters."""
    rng = np.random.default_rng(0)
    tables = [np.repeat(centres, 100, 0) + 0.2 * rng.normal(size=(200, 2)) for _ in items_by_subset]
    draws = [np.tile(np.repeat(items, 100), (12, 1)) for items in items_by_subset]
    refined = refine(tables, draws, 2, 2)
    clusters = clusters_by_row(refined)
    references = [stream(SEED, Purpose.REFINEMENT, t).integers(len(tables)) for t in range(12)]
    return np.array(references), clusters.reshape(12, len(tables), 2, 100)


def test_refinement_merges_two_clusters():
    # Subset 0 has two neighbouring blobs as two clusters; the others, as one with two parts.
    references, clusters = _refined_pairs([[0, 2], [0, 1], [2, 3]], [[0.0, 0.0], [1.0, 0.0]])
    assert (references > 0).any()
    for labels in clusters[references > 0]:
        assert len(np.unique(labels)) == 1


def test_refinement_splits_a_cluster():
    # Subset 0 has two distant blobs as one cluster; the others, as two.
    references, clusters = _refined_pairs([[0, 1], [0, 2], [3, 1]], [[-2.0, 0.0], [2.0, 0.0]])
    assert (references > 0).any()
    for labels in clusters[references > 0]:
        left, right = np.unique(labels[:, 0]), np.unique(labels[:, 1])
        assert len(left) == len(right) == 1 and left != right


def test_a_single_subset_is_not_refined():
    tables, labels = random_draws(0, 1, 50, 2, 6, 4)
    for groups, items in zip(refine(tables, labels, 3, 2).groups[0], labels[0], strict=True):
        np.testing.assert_array_equal(groups, np.unique(items, return_inverse=True)[1])


@pytest.mark.parametrize("new_groups", [False, True])
def test_a_population_that_the_reference_lacks_founds_a_group(new_groups):
    rng = np.random.default_rng(0)
    tables = [0.3 * rng.normal(size=(300, 2)) for _ in range(4)]
    draws = [np.zeros((10, 300), int) for _ in tables]
    for table, items in zip(tables[2:], draws[2:], strict=True):
        table[:8] += 5.0
        items[:, :8] = 1
    group = refine(tables, draws, 2, 1, matching={"new_groups": new_groups}).groups
    kept_apart = (group[2][:, 0] == group[3][:, 0]) & (group[2][:, 0] != group[2][:, -1])
    assert kept_apart.all() == new_groups


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("has_classes", [False, True])
def test_the_defaults_messages_give_the_draws_of_the_papers(d, has_classes):
    tables, labels = random_draws(d, 4, 40, d, 6, 12)
    known = [np.full(40, -1, np.int32) for _ in tables] if has_classes else None
    if known:  # most references then lack class 1
        for own in known:
            own[0] = 0
        known[2][1] = 1
        for own, items in zip(known, labels, strict=True):
            items[:, own >= 0] = 2 * own[own >= 0]
    papers = refine(tables, labels, 3, 2, known=known)
    plain = {"new_groups": False, "nearest_groups": "all"}
    defaults = refine(tables, labels, 3, 2, known=known, matching=plain)
    for name in "groups", "cluster", "group_class", "totals":
        for ours, theirs in zip(getattr(defaults, name), getattr(papers, name), strict=True):
            np.testing.assert_array_equal(ours, theirs, err_msg=name)
