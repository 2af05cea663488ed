"""What `run` and `check` do with a table that is a catalogue of stars."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array
from dibc_mpi.config.settings import RunConfig
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.extras import whole_table
from dibc_mpi.prepare.rows.velocities import with_velocities
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Sheet
from dibc_mpi.stars.choice import CHOSEN, astrometry_for, layout_of
from dibc_mpi.stars.sphere import Layout
from dibc_mpi.tables.names import listing
from dibc_mpi.tables.table import Table


class StarInput(NamedTuple):
    layout: Layout
    members: Array  # the rows of `stars.target`

    @classmethod
    def of(cls, config: RunConfig, table: Table, layout: Layout) -> "StarInput":
        wanted = config.stars.target.members if config.stars.target else None
        if wanted and not table.identifiers:
            raise InputError("stars.target.members needs input.id. Set it to the stars' column.")
        rows = table.identifiers.rows_of(wanted) if wanted and table.identifiers else {}
        if lacking := [each for each in wanted or () if each not in rows.values()]:
            raise InputError(
                f"stars.target.members has {listing(lacking)}, which no row has as its "
                f"{config.input.id}. Correct that, or leave it out."
            )
        return cls(layout, np.array(list(rows), np.int64))

    def marked(self, known: Array, rows: range, code: int) -> Array:
        """The known classes of those rows, with that code for the members."""
        if not len(self.members):
            return known
        known = known if len(known) else np.full(len(rows), -1, np.int32)
        known[
            self.members[(rows.start <= self.members) & (self.members < rows.stop)] - rows.start
        ] = code
        return known


def as_catalogue(
    config: RunConfig, table: Table, sheets: Sequence[Sheet], request: Request
) -> tuple[Table, StarInput | None]:
    """Under `method: stars`, with the radial velocities beside the columns, and not among them."""
    if not (found := astrometry_for(config, config.input, table.columns, table.units)):
        return table, None
    name = table.columns[found.radial_velocity.at] if found.radial_velocity else ""
    if name:
        spec, own = request.spec, sorted(found.places)
        errors = spec.errors
        if isinstance(errors, list):
            errors = [errors[at] for at in own]
        elif isinstance(errors, dict):
            errors = {column: each for column, each in errors.items() if column != name}
        changes = {
            "columns": [table.columns[at] for at in own],
            "errors": errors,
            "transform": "none",
        }
        table = whole_table(sheets, replace(request, spec=spec.model_copy(update=changes)))
    if config.stars.radial_velocity:
        table = with_velocities(table, sheets, request.scratch, name)
    table = replace(table, notes=(*table.notes, *[CHOSEN] * (config.method == "auto")))
    return table, StarInput.of(config, table, layout_of(found))
