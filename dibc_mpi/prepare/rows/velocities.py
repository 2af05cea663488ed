"""A catalogue's radial velocities. Most stars have none, so they are never a fitted column."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dibc_mpi.prepare.columns.classes import find_labels
from dibc_mpi.prepare.columns.placeholders import placeholder_warnings
from dibc_mpi.prepare.columns.units import factor_to, scale_of
from dibc_mpi.prepare.rows.conditions import numbers_of
from dibc_mpi.prepare.rows.errors import errors_in
from dibc_mpi.prepare.sky.astrometry import find_astrometry
from dibc_mpi.readers.sheet import Sheet
from dibc_mpi.tables.errors import Velocities
from dibc_mpi.tables.table import Table

REASON = "a radial velocity, used where a star has one"


def with_velocities(table: Table, sheets: Sequence[Sheet], scratch: Path, name: str = "") -> Table:
    """Those of the named column, or else of one that is called like them, if every file has it."""
    first = sheets[0]
    found = find_astrometry([column.name for column in first.columns])
    name = name or (
        first.columns[found.radial_velocity.at].name if found and found.radial_velocity else ""
    )

    def is_everywhere(name: str) -> bool:
        return all((own := find_labels(sheet, name)) and own.numbers for sheet in sheets)

    if not (name and is_everywhere(name) and (column := find_labels(first, name))):
        return table
    errors = [each for each in errors_in(first).of.get(column.name, ()) if is_everywhere(each)][:1]
    numbers, unit = numbers_of([name, *errors], sheets, table, scratch), column.unit or "km/s"
    velocities = Velocities(numbers, factor_to(unit, "km/s"))
    if errors and (error := find_labels(first, errors[0])):
        scale = scale_of(error, column, unit)
        velocities = replace(velocities, power=scale.spread.value, error_unit=scale.factor)
    return replace(
        table,
        velocities=velocities,
        left_out=table.left_out | dict.fromkeys([column.name, *errors], REASON),
        warnings=(*table.warnings, *placeholder_warnings(numbers)),
    )
