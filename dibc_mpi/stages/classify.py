"""The final label of each row, and how sure it is."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Integers, Singles
from dibc_mpi.model.posterior import Classifier, Posterior
from dibc_mpi.stages.context import Context, Subset


@dataclass
class Labelling:
    """Clusters are numbered from 0, largest first."""

    labels: list[Array]  # int32, for each of this rank's subsets
    uncertainty: list[Singles]
    sizes: Integers
    known_class: Integers  # of each cluster, or -1
    posterior: Posterior | None  # on the master


def classify(
    context: Context, subsets: list[Subset], posterior: Posterior | None, drawn: list[Array]
) -> Labelling:
    """`drawn` are the estimate's own labels, which `estimate.labels: draw` keeps as they are."""
    team, settings = context.team, context.settings
    keep_drawn = settings.estimate.labels == "draw"
    least = settings.linking.min_rows if settings.linking.enabled and not keep_drawn else 1
    while True:
        classifier = team.share(posterior.classifier() if posterior else None)
        assert classifier
        clusters = classifier.n_clusters
        outcomes = [
            _label(classifier, subset, own if keep_drawn else None)
            for subset, own in zip(subsets, drawn, strict=True)
        ]
        mine = np.zeros(clusters, np.int64)
        for labels, _ in outcomes:
            mine += np.bincount(labels, minlength=clusters)
        sizes = team.reduce(mine)
        team.broadcast(sizes)
        known = np.arange(clusters) < len(context.classes)
        stands = sizes >= np.where(known, 1, min(least, sizes.max()))
        failing = np.setdiff1d(classifier.cluster, np.flatnonzero(stands))
        if keep_drawn or not len(failing):
            break
        if posterior:
            posterior = posterior.renumbered(_hand_over(classifier, stands))

    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(stands)]
    number = np.zeros(clusters, np.int32)
    number[order] = np.arange(len(order))
    if posterior:
        posterior = posterior.renumbered(number.astype(np.int64)[_hand_over(classifier, stands)])
    return Labelling(
        [number[labels] for labels, _ in outcomes],
        [uncertainty for _, uncertainty in outcomes],
        sizes[order],
        np.where(known[order], order, -1),
        posterior,
    )


def _label(classifier: Classifier, subset: Subset, fixed: Array | None) -> tuple[Array, Singles]:
    labels = np.empty(subset.rows.n, np.uint16)
    uncertainty = np.empty(subset.rows.n, np.float32)
    for run, probabilities, _ in classifier.passes(subset.observed):
        labels[run] = probabilities.argmax(axis=1) if fixed is None else fixed[run]
        chance = np.take_along_axis(probabilities, labels[run, None], axis=1)[:, 0]
        uncertainty[run] = np.maximum(1 - chance, 0)
    labelled = np.flatnonzero(subset.known >= 0)
    labels[labelled], uncertainty[labelled] = subset.known[labelled], 0.0
    return labels, uncertainty


def _hand_over(classifier: Classifier, stands: Array) -> Integers:
    """Each cluster that wins too few rows goes to the one that is likeliest at its centre."""
    heir = np.arange(len(stands))
    weight, mean = np.exp(classifier.mixture.log_weight), classifier.mixture.mean
    for k in np.flatnonzero(~stands):
        heir[k] = np.flatnonzero(stands)[0]
        if (members := classifier.cluster == k).any():
            centre = np.average(mean[members], axis=0, weights=weight[members])
            chances = classifier.predict(classifier.scaling.restore(centre)[None])[1][0]
            heir[k] = np.where(stands, chances, -1).argmax()
    return heir
