"""How sure the density's classifier should be, by the model of each whole cluster.

A Gaussian that lies across a border holds rows of both clusters, yet counts for one. So in many
columns the classifier is too sure. In few, a broad Gaussian that the draws give to different
clusters makes it not sure enough. Raising the clusters' probabilities to a power mends both, and
leaves their order, and so every label, as it is.
"""

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.clusters.whole_model import WholeModel
from dibc_mpi.kernels.labelling import Ranking
from dibc_mpi.model.classifier import Classifier, Wanted
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.parallel.team import Team

POWERS = 2.0 ** (np.arange(-20, 21) / 10)
_RIVALS = 4  # the likeliest clusters of a row, which hold nearly all its probability
_JUDGED_ROWS = 16_000  # at least, in whole subsets
_CAUTION = 1.0  # rows' worth of loss for doubling or halving, so that a few rows move nothing


def find_power(
    team: Team, posterior: Posterior | None, cluster_of_leaf: Integers, model: WholeModel
) -> float:
    """Collective. On the master: the power whose uncertainty best foretells the model's labels."""
    classifier = team.share(Classifier.of_leaves(posterior, cluster_of_leaf) if posterior else None)
    assert classifier
    losses, wanted = np.zeros((len(model.subsets), len(POWERS))), Wanted(clusters=_RIVALS)
    for s, (subset, opinions) in enumerate(zip(model.subsets, model.opinions, strict=True)):
        if subset.index * subset.rows.n < _JUDGED_ROWS:
            ranking = classifier.label(
                subset.as_observed(), subset.observed_errors, wanted
            ).clusters
            free = subset.known < 0 if len(subset.known) else slice(None)
            losses[s] = brier_scores(Ranking(*(each[free] for each in ranking)), opinions[:, free])
    total = team.reduce_statistics(losses) + _CAUTION * np.log2(POWERS) ** 2
    # Where the two disagree, a model that fits worse is more often the one at fault.
    return float(POWERS[total.argmin()] ** model.trust)


def brier_scores(ranking: Ranking, opinions: Array) -> Floats:
    """For each power, Σ (uncertainty - the share of `opinions` against the label)²."""
    against = (opinions != ranking.which[:, 0]).mean(axis=0)
    odds = ranking.probabilities[:, 1:].astype(float) / ranking.probabilities[:, :1]
    rivals = ((odds**power).sum(axis=1) for power in POWERS)
    return np.array([((each / (1 + each) - against) ** 2).sum() for each in rivals])
