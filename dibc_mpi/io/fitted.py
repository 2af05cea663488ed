"""A fitted model together with the way from a user's columns to it."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.errors import InputError
from dibc_mpi.io.tables.faults import Faults, usable_rows
from dibc_mpi.io.tables.transform import Transform
from dibc_mpi.model.posterior import Classifier, Posterior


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
    probabilities: Singles
    log_density: Floats  # in the user's own units, before any transform
    faults: Faults


@dataclass(frozen=True)
class Predictor:
    """All that it takes to label rows: small enough to send to every rank."""

    columns: Columns  # the fitted ones only
    classifier: Classifier

    def predict(self, raw: Floats, first_row: int = 0) -> Prediction:
        """`raw` has the fitted columns, untransformed, and may be overwritten."""
        log_slope = self.columns.transform.log_jacobian(raw)
        values, faults = usable_rows(raw, self.columns.transform, self.columns.names, first_row)
        labels, probabilities, log_density = self.classifier.predict(values)
        return Prediction(labels, probabilities, log_density + log_slope, faults)


@dataclass(frozen=True)
class FittedModel:
    columns: Columns
    posterior: Posterior
    cluster_names: tuple[str, ...]  # a known class's name, or ""

    def predictor(self) -> Predictor:
        return Predictor(self.columns.only_fitted(), self.posterior.classifier())

    def simulate(self, rng: np.random.Generator, n: int) -> tuple[Floats, Integers]:
        """Rows of the fitted columns in the user's own units, and their clusters."""
        rows, labels = self.posterior.simulate(rng, n)
        return self.columns.only_fitted().transform.invert(rows), labels
