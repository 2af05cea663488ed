"""A data frame that is a catalogue of stars."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from dibc_mpi.api.errors import matched_errors
from dibc_mpi.api.frames import column_names, column_unit, in_row_order, to_matrix
from dibc_mpi.api.named_errors import errors_by_name
from dibc_mpi.arrays import Floats
from dibc_mpi.config.input import Values
from dibc_mpi.config.settings import Settings
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.columns.units import factor_to
from dibc_mpi.prepare.sky.astrometry import find_astrometry
from dibc_mpi.stars.choice import astrometry_for, layout_of
from dibc_mpi.stars.sphere import Layout


class Astrometric(NamedTuple):
    """The arguments of a fit, with the radial velocities set apart."""

    layout: Layout | None
    names: tuple[str, ...] | None
    errors: Any
    velocities: Floats | None = None

    @classmethod
    def of(
        cls,
        settings: Settings,
        handling: Values,
        table: Any,
        names: tuple[str, ...] | None,
        errors: Any,
    ) -> "Astrometric":
        units = [column_unit(table, name) for name in names or ()]
        found = astrometry_for(settings, handling, names or ("not named",), units)
        errors = matched_errors(errors, table, names)
        if not (found and names):
            return cls(None, names, errors)
        if settings.stars.target and settings.stars.target.members:
            raise InputError("A data frame has no input.id. Give the members as known_labels.")
        velocities = velocities_in(table, names, errors) if settings.stars.radial_velocity else None
        own = sorted(found.places)
        if errors is not None and set(np.shape(errors)[1:]) == {len(names)}:
            errors = np.asanyarray(errors)[
                np.ix_(range(len(errors)), *[own] * (np.ndim(errors) - 1))
            ]
        return cls(layout_of(found), tuple(names[at] for at in own), errors, velocities)


def velocities_in(table: Any, names: Sequence[str] | None, errors: Any) -> Floats | None:
    """In km/s, with their errors. `names` are those of the table's columns."""
    found = find_astrometry(names or ())
    if not (names and found and found.radial_velocity):
        return None
    name, at = names[found.radial_velocity.at], found.radial_velocity.at
    values, deviations = to_matrix(table, [name])[:, 0], np.zeros(1)
    if isinstance(errors, dict) or column_names(errors):
        with suppress(InputError):  # then it has none for this column
            named = errors_by_name(in_row_order(errors, table, "errors"), table, [name])
            deviations = deviations if named is None else named[:, 0]
    elif np.shape(errors) == (len(values), len(names)):
        deviations = np.asarray(errors, float)[:, at]
    elif np.shape(errors) == (len(values), len(names), len(names)):
        deviations = np.sqrt(np.abs(np.asarray(errors, float)[:, at, at]))
    both = np.column_stack(np.broadcast_arrays(values, deviations))
    return both * factor_to(column_unit(table, name) or "km/s", "km/s")
