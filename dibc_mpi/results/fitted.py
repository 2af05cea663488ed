"""A fitted model together with the way from a user's columns to it."""

from dataclasses import dataclass, replace

import numpy as np

from dibc_mpi.alignment.moving import Moves
from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.model.classifier import FLOAT32_REACH, Classifier, Wanted, uncertainty_of
from dibc_mpi.model.familiarity import Familiarity
from dibc_mpi.model.measurement import standardized, transformed
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.prepare.transforms.faults import Faults, usable_rows
from dibc_mpi.results.columns import Columns, Prediction
from dibc_mpi.results.star_predictor import StarPredictor
from dibc_mpi.stars.membership import StarModel


@dataclass(frozen=True)
class Predictor:
    """All that it takes to label rows: small enough to send to every rank."""

    columns: Columns  # the fitted ones only
    classifier: Classifier
    scaling: Scaling
    familiarity: Familiarity | None = None
    doubts_unfamiliar: bool = False  # whether their uncertainty is 1

    @property
    def n_clusters(self) -> int:
        return self.classifier.n_clusters

    def among(
        self, raw: Floats, moved: tuple[Moves, Array] | None, removed: Array | None = None
    ) -> "Predictor":
        """Knowing where the new rows crowd, from a bounded sample of them."""
        table = self.standardized(raw, 0, False, removed)[0]
        table = moved[0].apply(table, moved[1]) if moved else table
        return replace(self, familiarity=self.familiarity and self.familiarity.among(table))

    def standardized(
        self, raw: Floats, first_row: int, partial: bool, removed: Array | None = None
    ) -> tuple[Floats, Faults]:
        """`raw` has the fitted columns, untransformed, and may be overwritten."""
        columns = self.columns
        values, faults = usable_rows(
            raw, columns.transform, columns.names, first_row, partial, removed
        )
        return self.scaling.standardize(values, FLOAT32_REACH), faults

    def predict(
        self,
        raw: Floats,
        first_row: int = 0,
        partial: bool = False,
        moved: tuple[Moves, Array] | None = None,
        removed: Array | None = None,
        errors: Floats | None = None,
        wanted: Wanted | None = None,
        velocities: Floats | None = None,
    ) -> Prediction:
        """`moved` has the samples' moves and each row's sample, if the fit aligned its own.

        Only a model of stars has a use for radial velocities.
        """
        log_slopes = self.columns.transform.log_slopes(raw)
        table, faults = self.standardized(raw, first_row, partial, removed)
        if moved:
            moves, sample = moved
            log_slopes = log_slopes + moves.log_slopes(table, sample)
            table = moves.apply(table, sample)
        if errors is not None:
            errors = standardized(transformed(errors, log_slopes), self.scaling.scale)
        out = self.classifier.label_table(table, errors, wanted or Wanted())
        log_slopes = np.where(np.isnan(table), 0.0, log_slopes - np.log(self.scaling.scale))
        log_density = out.log_density + log_slopes.sum(axis=1)
        unfamiliar = np.zeros(len(table), bool)
        if self.familiarity:
            unfamiliar = self.familiarity.unfamiliar(table, out.log_density)
            if errors is not None:  # large errors lower the density even at a cluster's centre
                exact = self.classifier.label_table(table[unfamiliar]).log_density
                unfamiliar[unfamiliar] = self.familiarity.unfamiliar(table[unfamiliar], exact)
        uncertainty = uncertainty_of(out)
        uncertainty[unfamiliar & self.doubts_unfamiliar] = 1.0
        return Prediction(
            out.labels,
            uncertainty,
            out.clusters,
            out.probabilities,
            log_density,
            faults,
            unfamiliar,
        )


@dataclass(frozen=True)
class FittedModel:
    columns: Columns
    posterior: Posterior
    cluster_names: tuple[str, ...]  # a known class's name, one that was given, or ""
    state: Columns | None = None  # the markers that are summarised, and not fitted
    stars: StarModel | None = None  # if so, the posterior's Gaussians only describe its clusters

    @property
    def median_titles(self) -> tuple[str, ...]:
        """Of the columns that have medians by sample."""
        return self.columns.only_fitted().titles + (self.state.titles if self.state else ())

    def predictor(self) -> Predictor | StarPredictor:
        if self.stars:
            return StarPredictor(self.columns.only_fitted(), self.stars, len(self.cluster_names))
        return Predictor(
            self.columns.only_fitted(), Classifier.of(self.posterior), self.posterior.scaling
        )

    def simulate(self, rng: np.random.Generator, n: int) -> tuple[Floats, Integers]:
        """Rows of the fitted columns in the user's own units, and their clusters."""
        rows, labels = self.posterior.simulate(rng, n)
        return self.columns.only_fitted().transform.invert(rows), labels
