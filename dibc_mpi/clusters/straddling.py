"""A Gaussian that lies across a border holds rows of several clusters, yet belongs to one.

Where the model of each whole cluster fits closely, such a Gaussian is divided among them. The
classifier may still be too sure, or not sure enough. Raising the clusters' probabilities to a power
mends both, and keeps their order.
"""

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.clusters.whole_model import WholeModel
from dibc_mpi.kernels.accumulation import moments_by_label
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.model.classifier import Classifier, Wanted
from dibc_mpi.model.moments import covariances, dimension, means
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.model.scaling import VARIANCE_FLOOR
from dibc_mpi.paper.parameters import Allocation
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.team import Team

POWERS = 2.0 ** (np.arange(-20, 21) / 10)
_RIVALS = 4  # the likeliest clusters of a row, which hold nearly all its probability
_JUDGED_ROWS = 16_000  # at least, in whole subsets
_CAUTION = 1.0  # rows' worth of loss for doubling or halving, so that a few rows move nothing
_POINTS = 256  # that stand for a Gaussian's rows
_LEAST_PIECE = 0.08  # of a Gaussian: fewer points would not give it a shape


def divide(
    rng: np.random.Generator, allocation: Allocation, cluster_of_leaf: Integers, model: Classifier
) -> Allocation:
    """Points with each Gaussian's own moments draw their clusters from the model.

    Each piece goes to the leaf of its cluster's nearest Gaussian. Points too few for a piece go
    with the largest.
    """
    moments, leaf = allocation.moments, allocation.cluster
    own, centres, points = cluster_of_leaf[leaf], means(moments), _points(rng, moments)
    drawn = _draw_clusters(rng, points.reshape(-1, centres.shape[1]), model).reshape(-1, _POINTS)
    pieces, leaves = [], []
    for g, cluster in enumerate(np.where(np.isin(drawn, own), drawn, own[:, None])):
        counts = np.bincount(cluster)
        cluster[counts[cluster] < _LEAST_PIECE * _POINTS] = counts.argmax()
        clusters, piece = np.unique(cluster, return_inverse=True)
        of_points = moments_by_label(to_rows(points[g]), piece.astype(np.uint16), len(clusters))
        pieces.append(of_points * moments[g, 0] / _POINTS if len(clusters) > 1 else moments[[g]])
        distance = ((centres - means(of_points)[:, None]) ** 2).sum(axis=2)
        distance[:, g] = 0
        leaves.append(leaf[np.where(own == clusters[:, None], distance, np.inf).argmin(axis=1)])
    return Allocation.of(np.vstack(pieces), np.concatenate(leaves))


def rows_of_leaves(
    rng: np.random.Generator, allocation: Allocation, classifier: Classifier
) -> Array:
    """About how many have each leaf as their likeliest, by points for one allocation's rows."""
    points, leaves = _points(rng, allocation.moments), len(classifier.grouping.cluster)
    rows = to_rows(points.reshape(-1, points.shape[2]))
    likeliest = classifier.label(rows, None, Wanted(leaves=1)).leaves.which[:, 0]
    return np.bincount(likeliest, np.repeat(allocation.moments[:, 0] / _POINTS, _POINTS), leaves)


def _draw_clusters(rng: np.random.Generator, points: Floats, model: Classifier) -> Array:
    ranking = model.label(to_rows(points), None, Wanted(clusters=_RIVALS)).clusters
    passed = ranking.probabilities.cumsum(axis=1)[:, :-1] < rng.random((len(points), 1))
    return ranking.which[np.arange(len(points)), passed.sum(axis=1)]


def _points(rng: np.random.Generator, moments: Floats) -> Floats:
    """(G, _POINTS, d), with exactly each Gaussian's mean and covariance."""
    d = dimension(moments)
    noise = rng.standard_normal((_POINTS, d))
    white = np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(_POINTS)
    values, vectors = np.linalg.eigh(covariances(moments))
    factors = vectors * np.sqrt(np.maximum(values, VARIANCE_FLOOR))[:, None]
    return means(moments)[:, None] + white @ factors.swapaxes(1, 2)


def find_power(
    team: Team,
    subsets: list[Subset],
    posterior: Posterior | None,
    cluster_of_leaf: Integers,
    model: WholeModel,
) -> float:
    """Collective. On the master: the power whose uncertainty best foretells the model's labels."""
    classifier = team.share(Classifier.of_leaves(posterior, cluster_of_leaf) if posterior else None)
    assert classifier
    losses, wanted = np.zeros((len(subsets), len(POWERS))), Wanted(clusters=_RIVALS)
    for s, subset in enumerate(subsets):
        if subset.index * subset.rows.n < _JUDGED_ROWS:
            ours = classifier.label(subset.as_observed(), subset.observed_errors, wanted)
            theirs = model.classifier.label(subset.rows, subset.errors, labels=ours.labels)
            free = subset.known < 0 if len(subset.known) else slice(None)
            losses[s] = brier_scores(ours.clusters.probabilities[free], 1 - theirs.sure[free])
    total = team.reduce_statistics(losses) + _CAUTION * np.log2(POWERS) ** 2
    return float(POWERS[total.argmin()])


def brier_scores(probabilities: Array, against: Array) -> Floats:
    """For each power, Σ (uncertainty - the chance `against` the label)². The likeliest is first."""
    odds = probabilities[:, 1:].astype(float) / probabilities[:, :1]
    rivals = ((odds**power).sum(axis=1) for power in POWERS)
    return np.array([((each / (1 + each) - against) ** 2).sum() for each in rivals])
