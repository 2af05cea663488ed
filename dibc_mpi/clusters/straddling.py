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
_CAUTION = 4.0  # nats of loss for doubling or halving, so that a few rows move nothing
_LEAST_DOUBT = 0.001  # in the loss, since no power could make a row unsure that is surer
_POINT_VALUES, _FEWEST_POINTS = 4096, 256  # that stand for a Gaussian's rows, with d values a point
_LEAST_PIECE = 20  # points: fewer would not give it a shape


def divide(
    rng: np.random.Generator, allocation: Allocation, cluster_of_leaf: Integers, model: Classifier
) -> Allocation:
    """Points with each Gaussian's own moments draw their clusters from the model.

    Each piece goes to the leaf of its cluster's nearest Gaussian. Points too few for a piece go
    with the largest.
    """
    moments, leaf = allocation.moments, allocation.cluster
    own, centres, points = cluster_of_leaf[leaf], means(moments), _points(rng, moments)
    count, d = points.shape[1:]
    drawn = _draw_clusters(rng, points.reshape(-1, d), model).reshape(-1, count)
    pieces, leaves = [], []
    for g, cluster in enumerate(np.where(np.isin(drawn, own), drawn, own[:, None])):
        counts = np.bincount(cluster)
        cluster[counts[cluster] < _LEAST_PIECE] = counts.argmax()
        clusters, piece = np.unique(cluster, return_inverse=True)
        of_points = moments_by_label(to_rows(points[g]), piece.astype(np.uint16), len(clusters))
        pieces.append(of_points * moments[g, 0] / count if len(clusters) > 1 else moments[[g]])
        distance = ((centres - means(of_points)[:, None]) ** 2).sum(axis=2)
        distance[:, g] = 0
        leaves.append(leaf[np.where(own == clusters[:, None], distance, np.inf).argmin(axis=1)])
    return Allocation.of(np.vstack(pieces), np.concatenate(leaves))


def rows_of_leaves(
    rng: np.random.Generator, allocation: Allocation, classifier: Classifier
) -> Array:
    """About how many have each leaf as their likeliest, by points for one allocation's rows."""
    points, leaves = _points(rng, allocation.moments), len(classifier.grouping.cluster)
    count, d = points.shape[1:]
    rows = to_rows(points.reshape(-1, d))
    likeliest = classifier.label(rows, None, Wanted(leaves=1)).leaves.which[:, 0]
    return np.bincount(likeliest, np.repeat(allocation.moments[:, 0] / count, count), leaves)


def _draw_clusters(rng: np.random.Generator, points: Floats, model: Classifier) -> Array:
    ranking = model.label(to_rows(points), None, Wanted(clusters=_RIVALS)).clusters
    passed = ranking.probabilities.cumsum(axis=1)[:, :-1] < rng.random((len(points), 1))
    return ranking.which[np.arange(len(points)), passed.sum(axis=1)]


def _points(rng: np.random.Generator, moments: Floats) -> Floats:
    """(G, points, d), with exactly each Gaussian's mean and covariance."""
    d = dimension(moments)
    noise = rng.standard_normal((max(_POINT_VALUES // d, _FEWEST_POINTS), d))
    white = np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(len(noise))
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
            losses[s] = log_losses(ours.clusters.probabilities[free], 1 - theirs.sure[free])
    total = team.reduce_statistics(losses) + _CAUTION * np.log2(POWERS) ** 2
    return float(POWERS[total.argmin()])


def log_losses(probabilities: Array, against: Array) -> Floats:
    """For each power: of the uncertainty, as a forecast of the chance `against` each label.

    The likeliest cluster is first.
    """
    odds = probabilities[:, 1:].astype(float) / probabilities[:, :1]
    rivals = (np.maximum((odds**power).sum(axis=1), _LEAST_DOUBT) for power in POWERS)
    return np.array([(np.log1p(each) - against * np.log(each)).sum() for each in rivals])
