"""Each sample's counts, medians and positive cells, once a run or a prediction has its labels."""

from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.errors import InputError
from dibc_mpi.parallel.team import Team
from dibc_mpi.prepare.cytometry.thresholds import Thresholds
from dibc_mpi.results.by_sample import count_rows, sample_medians
from dibc_mpi.results.columns import Columns
from dibc_mpi.results.losses import Losses
from dibc_mpi.results.positives import count_positives
from dibc_mpi.results.samples import Samples
from dibc_mpi.results.sources import Measurements
from dibc_mpi.tables.names import listing
from dibc_mpi.tables.ranges import blocks
from dibc_mpi.tables.table import Table


def has_samples(table: Table) -> bool:
    return bool(len(table.samples) > 1 or table.state or table.covariates)


def choose_thresholds(table: Table, state: Columns | None) -> Thresholds | None:
    if not state:
        return None
    sample = table.with_state().read_spread()[:, len(table.columns) :]
    return Thresholds.choose(sample, state.transform, table.thresholds)


def threshold_line(state: Columns, thresholds: Thresholds) -> str:
    each = zip(state.titles, thresholds.values, thresholds.from_panel, strict=True)
    said = [
        f"{title} > {limit:g}{' (from the panel)' * bool(given)}" for title, limit, given in each
    ]
    return f"Positive cells have {listing(said)}"


def sheet_summary(table: Table) -> dict[str, Any]:
    summary: dict[str, Any] = {"sheet_order": table.sheet_order} if table.sheet_order else {}
    if table.sample_of_file:
        summary["sample_of_file"] = dict(zip(table.file_names, table.sample_of_file, strict=True))
    return summary


def describe_samples(
    team: Team,
    measurements: Measurements,
    thresholds: Thresholds | None,
    losses: Losses | None,
    rows: range,
    sample: Array,
    labels: Array,
    clusters: int,
    columns_a_pass: int | None = None,
) -> Samples:
    """Collective, and right on the master. Each worker reads its `rows` again."""
    table, state = measurements.table, measurements.state
    shape = len(table.samples), clusters
    width = len(measurements.columns.fitted) + len(state.names if state else ())
    counts, medians, positives = count_rows(team, sample, labels, shape), None, None
    try:
        step, parts = columns_a_pass or width, []
        for columns in (range(width)[first : first + step] for first in range(0, width, step)):
            with team.agreeing():
                values = _read(measurements, rows, columns, width)
            parts.append(sample_medians(team, sample, labels, values, shape))
        medians = np.concatenate(parts, axis=2)
        if state and table.state and thresholds:
            positives = count_positives(
                team, table.state, state.transform, thresholds, rows, sample, labels, shape
            )
    except InputError as error:  # on every rank; the labels are not given up for this
        team.progress.warn(f"The samples have no medians. {error}")
    return Samples(table.samples, counts, medians, table.covariates, losses, positives)


def _read(measurements: Measurements, rows: range, columns: range, width: int) -> Floats:
    values = np.empty((len(rows), len(columns)))
    for start, stop in blocks(0, len(rows), width):
        values[start:stop] = measurements.summarised(rows.start + start, rows.start + stop)[
            :, columns
        ]
    return values
