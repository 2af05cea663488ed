"""The columns that a run read, and what a fit says of new rows of them."""

from dataclasses import dataclass

from dibc_mpi.arrays import Array, Floats, Singles
from dibc_mpi.errors import InputError
from dibc_mpi.kernels.labelling import Ranking
from dibc_mpi.prepare.transforms.faults import Faults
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
