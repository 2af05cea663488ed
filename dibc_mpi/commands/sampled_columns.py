"""Reading what was not fitted for the rows of the report's sample, once a fit has chosen them."""

from dataclasses import replace

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.errors import InputError
from dibc_mpi.parallel.team import Team
from dibc_mpi.prepare.cytometry.channels import is_scatter
from dibc_mpi.prepare.cytometry.kinds import seem_transformed
from dibc_mpi.prepare.sky.longitudes import find_wraps
from dibc_mpi.prepare.transforms.scales import estimate_cofactors, finite, has_long_tail
from dibc_mpi.prepare.transforms.transform import DEFAULT_COFACTOR, Transform
from dibc_mpi.results.plotted import (
    INPUT_ROW,
    OF_SAMPLE,
    Heading,
    Unfitted,
    scales_of,
    units_to_arrays,
)
from dibc_mpi.results.sources import Measurements
from dibc_mpi.tables.ranges import blocks
from dibc_mpi.tables.table import Table

_MOST_VALUES = 2_000_000


def sampled_columns(
    team: Team, measurements: Measurements, arrays: dict[str, Array], slab: range, sample: Array
) -> dict[str, Array]:
    """Collective, and right on the master. `sample` is that of each row of this rank's `slab`."""
    table, columns = measurements.table, measurements.columns
    found = units_to_arrays(measurements.units[: len(columns.fitted)])
    rows = team.share(arrays.get(INPUT_ROW))
    if rows is None or not len(rows):
        return found
    ordered, back = np.unique(rows, return_inverse=True)
    mine = ordered[(slab.start <= ordered) & (ordered < slab.stop)]

    def joined(own: Array) -> Array:
        parts = team.collect(own)
        return np.concatenate(parts)[back] if team.is_master else own

    if len(table.samples) > 1:
        found[OF_SAMPLE] = joined(sample[mine - slab.start].astype(np.int32))
    headings, values = list[Heading](), [np.empty((len(rows), 0))]
    for part, transform in _parts(measurements):
        part = _only(part, range(len(part.columns))[: _MOST_VALUES // len(rows) - len(headings)])
        try:
            with team.agreeing():
                raw = _read_rows(part, mine)
        except InputError as error:  # on every rank; the labels are not given up for this
            team.progress.warn(f"The report lacks some columns that were not fitted. {error}")
            continue
        raw = joined(raw)
        if team.is_master:
            transform = transform or _transform_for(part, raw, measurements)
            values.append(transform.of_columns(range(len(part.columns))).apply(raw))
        headings += _headings(part, transform)
    return found | Unfitted(headings, np.hstack(values)).to_arrays() if team.is_master else {}


def _parts(measurements: Measurements) -> list[tuple[Table, Transform | None]]:
    """The state markers, the columns that the fit dropped, and those that it never read."""
    table, columns, state = measurements.table, measurements.columns, measurements.state
    dropped = [at for at in range(len(table.columns)) if at not in columns.fitted]
    parts = [
        (table.state, state.transform if state else None),
        (_only(table, dropped), columns.transform.of_columns(dropped)),
        (table.unfitted, None),
    ]
    return [(part, transform) for part, transform in parts if part and part.columns]


def _only(table: Table, places: range | list[int]) -> Table:
    def pick(each: tuple) -> tuple:
        return tuple(each[at] for at in places) if each else ()

    return replace(
        table,
        columns=pick(table.columns),
        markers=pick(table.markers),
        units=pick(table.units),
        addresses=tuple(map(pick, table.addresses)),
    )


def _read_rows(table: Table, rows: Integers) -> Floats:
    """A block at a time, since one read costs as much as thousands of rows. `rows` rise."""
    values = np.empty((len(rows), len(table.columns)))
    for start, stop in blocks(rows[0], rows[-1] + 1, values.shape[1]) if values.size else ():
        place = slice(*np.searchsorted(rows, [start, stop]))
        if len(wanted := rows[place]):
            values[place] = table.read(int(wanted[0]), int(wanted[-1]) + 1)[wanted - wanted[0]]
    return values


def _transform_for(part: Table, raw: Floats, measurements: Measurements) -> Transform:
    """A cytometer's raw signals get asinh, with the run's cofactor if its columns share one."""
    table, fitted, count = measurements.table, measurements.columns.transform, len(part.columns)
    names, cofactors = ["none"] * count, [DEFAULT_COFACTOR] * count
    if table.cytometry and not seem_transformed(raw):
        shared = {c for n, c in zip(fitted.names, fitted.cofactors, strict=True) if n == "asinh"}
        cofactors = [*shared] * count if len(shared) == 1 else estimate_cofactors(raw)
        for at, (name, marker) in enumerate(_named(part)):
            values = finite(raw[:, at])
            reaches_zero = len(values) and np.quantile(values, 0.002) <= 0
            is_signal = marker not in ("", name) or reaches_zero or has_long_tail(values)
            if is_signal and not is_scatter(name, marker) and "time" not in name.lower():
                names[at] = "asinh"
    wraps = find_wraps(part.columns, table.columns, raw)
    return Transform(tuple(names), tuple(cofactors), (), tuple(wraps) if any(wraps) else ())


def _named(part: Table) -> list[tuple[str, str]]:
    return list(zip(part.columns, part.markers or [""] * len(part.columns), strict=True))


def _headings(part: Table, transform: Transform | None) -> list[Heading]:
    blank = [""] * len(part.columns)
    scales = scales_of(transform) if transform else blank
    return list(map(Heading, part.columns, part.markers or blank, part.units or blank, scales))
