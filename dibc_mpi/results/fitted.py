"""A fitted model together with the way from a user's columns to it."""

from dataclasses import dataclass, replace

import numpy as np

from dibc_mpi.alignment.moving import Moves
from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.errors import InputError
from dibc_mpi.kernels.labelling import Ranking
from dibc_mpi.model.classifier import FLOAT32_REACH, Classifier, Wanted, uncertainty_of
from dibc_mpi.model.familiarity import Familiarity
from dibc_mpi.model.measurement import standardized, transformed
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.prepare.transforms.faults import Faults, usable_rows
from dibc_mpi.prepare.transforms.transform import Transform


@dataclass(frozen=True)
class Columns:
    """The columns that a run read."""

    names: tuple[str, ...]
    named: bool  # False if the names are only x0, x1, ...
    transform: Transform
    fitted: tuple[int, ...]  # the positions of those that were not dropped
    markers: tuple[str, ...] = ()  # what each column measures, or ""; empty if no file says

    @property
    def titles(self) -> tuple[str, ...]:
        """What to call each column for a reader: its marker, unless that is lacking or shared."""
        markers = self.markers or ("",) * len(self.names)
        return tuple(
            marker if marker and markers.count(marker) == 1 else name
            for name, marker in zip(self.names, markers, strict=True)
        )

    def positions_among(self, count: int) -> list[int]:
        """Where the fitted columns are in a new table, which has just those or all of the run's."""
        if count not in (len(self.fitted), len(self.names)):
            raise InputError(
                f"The new rows have {count} column(s), and the fit has {len(self.fitted)}: "
                f"{', '.join(self.only_fitted().names)}. Choose those columns, in that order."
            )
        return list(self.fitted if count == len(self.names) else range(count))

    def only_fitted(self) -> "Columns":
        def pick(values: tuple) -> tuple:
            return tuple(values[j] for j in self.fitted)

        transform = self.transform.of_columns(self.fitted)
        fitted, markers = tuple(range(len(self.fitted))), self.markers and pick(self.markers)
        return Columns(pick(self.names), self.named, transform, fitted, markers)


@dataclass(frozen=True)
class Prediction:
    labels: Array
    uncertainty: Singles
    likeliest: Ranking  # of the clusters
    probabilities: Singles  # of every cluster, given the clusters, if they were wanted
    log_density: Floats  # in the user's own units, before any transform
    faults: Faults
    unfamiliar: Array  # all False, unless the predictor has a familiarity


@dataclass(frozen=True)
class Predictor:
    """All that it takes to label rows: small enough to send to every rank."""

    columns: Columns  # the fitted ones only
    classifier: Classifier
    scaling: Scaling
    familiarity: Familiarity | None = None
    doubts_unfamiliar: bool = False  # whether their uncertainty is 1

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
    ) -> Prediction:
        """`moved` has the samples' moves and each row's sample, if the fit aligned its own."""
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

    @property
    def median_titles(self) -> tuple[str, ...]:
        """Of the columns that have medians by sample."""
        return self.columns.only_fitted().titles + (self.state.titles if self.state else ())

    def predictor(self) -> Predictor:
        return Predictor(
            self.columns.only_fitted(), Classifier.of(self.posterior), self.posterior.scaling
        )

    def simulate(self, rng: np.random.Generator, n: int) -> tuple[Floats, Integers]:
        """Rows of the fitted columns in the user's own units, and their clusters."""
        rows, labels = self.posterior.simulate(rng, n)
        return self.columns.only_fitted().transform.invert(rows), labels
