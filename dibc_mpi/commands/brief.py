"""What the master works out before a fit."""

from dataclasses import dataclass

from dibc_mpi.alignment.batches import Batches
from dibc_mpi.commands.star_input import StarInput
from dibc_mpi.config.settings import RunConfig
from dibc_mpi.fit import Fit
from dibc_mpi.prepare.cytometry.thresholds import Thresholds
from dibc_mpi.prepare.transforms.transform import Transform
from dibc_mpi.results.checkpoints import (
    Attempt,
)
from dibc_mpi.results.columns import Columns
from dibc_mpi.tables.table import Table


@dataclass(frozen=True)
class Brief:
    """What the master works out alone, and then tells every rank."""

    config: RunConfig
    table: Table
    transform: Transform
    state: Columns | None  # the markers that are only summarised
    checkpoints: list[Attempt]  # those whose settings suit this run
    overwrite: bool
    thresholds: Thresholds | None  # of the state markers
    batches: Batches | None  # if they are to be aligned
    stars: StarInput | None

    def columns(self, outcome: Fit) -> Columns:
        table = self.table
        return Columns(
            table.columns, table.named, self.transform, tuple(outcome.kept), table.markers
        )
