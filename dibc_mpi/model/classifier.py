"""What a mixture says of any row: its likeliest clusters, how sure to be, and its density."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.kernels.blocks import Rows, take_rows, to_rows
from dibc_mpi.kernels.labelling import (
    Grouping,
    Ranking,
    Verdicts,
    label_rows,
    label_rows_with_errors,
)
from dibc_mpi.kernels.mixture import Mixture, Scorer, scorer_of
from dibc_mpi.model.measurement import of_columns
from dibc_mpi.model.ordering import neighbours_together
from dibc_mpi.model.posterior import (
    CLASSIFIER_DRAWS,
    Posterior,
    diagonals,
    precision_roots,
    to_mixture,
)

FLOAT32_REACH = 1e30


class Wanted(NamedTuple):
    """Beyond each row's label, its chance and its density."""

    leaves: int = 0  # the likeliest so many
    clusters: int = 1  # likewise; at least one
    probabilities: bool = False  # of every cluster


_LABELS = Wanted()


@dataclass(frozen=True)
class Classifier:
    """The Bayes classifier of standardised rows. Gaussians form leaves, and leaves clusters."""

    mixture: Mixture
    grouping: Grouping

    @classmethod
    def of_one_cluster(cls, mixture: Mixture) -> "Classifier":
        """For the density alone."""
        leaf = np.zeros(len(mixture.mean), np.int64)
        return cls(mixture, Grouping(leaf, leaf[:1], np.ones(1)))

    @classmethod
    def of_leaves(cls, posterior: Posterior, cluster_of_leaf: Integers) -> "Classifier":
        """The posterior's `cluster` is a leaf."""
        whole = np.ones(len(cluster_of_leaf))
        return cls(*_grouped(posterior, posterior.cluster, cluster_of_leaf, whole))

    @classmethod
    def of(cls, posterior: Posterior) -> "Classifier":
        """A leaf is the Gaussians of a cluster that have one agreement, and one family."""
        agreement = posterior.agreement
        agreement = np.ones(len(posterior.cluster)) if agreement is None else agreement
        family = posterior.tempering.family if posterior.tempering else posterior.cluster
        keys = np.column_stack([posterior.cluster, agreement, family])
        leaves, leaf = np.unique(keys, axis=0, return_inverse=True)
        cluster, agreement = leaves[:, 0].astype(np.int64), leaves[:, 1].copy()
        return cls(*_grouped(posterior, leaf.ravel(), cluster, agreement))

    @property
    def n_clusters(self) -> int:
        return int(self.grouping.cluster.max()) + 1

    def regrouped(self, cluster_of_leaf: Integers) -> "Classifier":
        return replace(self, grouping=self.grouping._replace(cluster=cluster_of_leaf))

    def label(
        self,
        rows: Rows,
        errors: Rows | None = None,
        wanted: Wanted = _LABELS,
        labels: Array | None = None,
    ) -> Verdicts:
        """Fastest if neighbours come together. `labels` are kept in place of the likeliest."""
        out = self._room(rows.n, wanted)
        if labels is not None:
            out.labels[:] = labels
        if errors is None:
            label_rows(rows, self._scorer, self.grouping, self.n_clusters, out)
        else:
            label_rows_with_errors(
                rows, errors.blocks, self._scorer, self.grouping, self.n_clusters, out
            )
        return out

    def label_table(
        self, table: Floats, errors: Floats | None = None, wanted: Wanted = _LABELS
    ) -> Verdicts:
        """A row with NaN goes by the marginal density of the columns that it has.

        One with none gets the label -1, and NaN for the rest.
        """
        out = self._room(len(table), wanted)
        for array in _arrays(out):
            array[:] = np.nan if array.dtype.kind == "f" else array
        lacking = np.isnan(table)
        bits = np.packbits(lacking, axis=1)
        pattern = np.ascontiguousarray(bits).view(f"S{bits.shape[1]}")[:, 0]
        order = np.argsort(pattern, kind="stable")
        for some in np.split(order, np.unique(pattern[order], return_index=True)[1])[1:]:
            if not (present := ~lacking[some[0]]).any():
                continue
            rows = to_rows(table[some][:, present])
            together = neighbours_together(rows)
            some = some[together]
            own = None if errors is None else to_rows(of_columns(errors[some], present))
            part = self._marginal(present).label(take_rows(rows, together), own, wanted)
            for array, values in zip(_arrays(out), _arrays(part), strict=True):
                array[some] = values
        return out

    def _room(self, n: int, wanted: Wanted) -> Verdicts:
        def ranking(places: int) -> Ranking:
            return Ranking(np.zeros((n, places), np.uint16), np.zeros((n, places), np.float32))

        return Verdicts(
            np.full(n, -1, np.int32),
            np.zeros(n, np.float32),
            np.zeros(n),
            ranking(min(wanted.leaves, len(self.grouping.cluster))),
            ranking(min(wanted.clusters, self.n_clusters)),
            np.zeros((n, self.n_clusters * wanted.probabilities), np.float32),
        )

    @cached_property
    def _scorer(self) -> Scorer:
        return scorer_of(self.mixture)

    def _marginal(self, present: Array) -> "Classifier":
        if present.all():
            return self
        covariance = self._covariance[..., present]
        covariance = covariance[:, present] if covariance.shape[1] > 1 else covariance
        mean, root = self.mixture.mean[:, present], precision_roots(covariance)
        return replace(self, mixture=self.mixture._replace(mean=mean.copy(order="C"), root=root))

    @cached_property
    def _covariance(self) -> Floats:
        if self.mixture.root.shape[1] == 1:
            return self.mixture.root**-2.0
        factor = np.linalg.inv(self.mixture.root)
        return factor @ factor.swapaxes(1, 2)


def uncertainty_of(verdicts: Verdicts) -> Singles:
    return np.maximum(1 - verdicts.sure, 0)


def _arrays(out: Verdicts) -> tuple[Array, ...]:
    return out.labels, out.sure, out.log_density, *out.leaves, *out.clusters, out.probabilities


def _grouped(
    posterior: Posterior, leaf: Integers, cluster: Integers, agreement: Floats
) -> tuple[Mixture, Grouping]:
    """`leaf` is that of each Gaussian of the posterior."""
    mixture, draw, gaussian = _predictive(posterior)
    grouping = Grouping(leaf[gaussian], cluster, agreement)
    if posterior.equal_say:
        grouping = grouping._replace(draw=draw)
    if posterior.tempering:
        family = np.zeros(len(cluster), np.int64)
        family[leaf] = np.unique(posterior.tempering.family, return_inverse=True)[1]
        grouping = grouping._replace(family=family, power=posterior.tempering.power)
    return mixture, grouping


def _predictive(posterior: Posterior) -> tuple[Mixture, Integers, Integers]:
    """The standardised Gaussians of evenly spaced draws, each one's draw, and its place in that."""
    draws = np.linspace(0, len(posterior.weight) - 1, CLASSIFIER_DRAWS).round().astype(int)
    draws = np.unique(draws)
    gaussian, draw = np.nonzero(posterior.weight[draws].T > 0)
    used, scaling = (draws[draw], gaussian), posterior.scaling
    variance = diagonals(posterior.covariance)
    if np.count_nonzero(posterior.covariance != 0) == np.count_nonzero(variance):
        covariance = (variance[used] / scaling.scale / scaling.scale)[:, None]
    else:
        covariance = posterior.covariance[used] / scaling.scale / scaling.scale[:, None]
    mean = scaling.standardize(posterior.mean[used], np.inf)
    return to_mixture(posterior.weight[used], mean, covariance), draw.copy(), gaussian
