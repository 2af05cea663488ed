"""What makes a prediction a cohort to compare: the run's gates, its state markers, and a sheet."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from dibc_mpi.arrays import Array
from dibc_mpi.commands.filtering import count_losses
from dibc_mpi.commands.sample_tables import describe_samples, has_samples, sheet_summary
from dibc_mpi.commands.within import OtherRows, restricted
from dibc_mpi.config.input import Input, Within
from dibc_mpi.errors import InputError
from dibc_mpi.parallel.team import Team
from dibc_mpi.prepare.columns.classes import find_labels
from dibc_mpi.prepare.cytometry.gates import FEWEST_EVENTS
from dibc_mpi.prepare.cytometry.thresholds import Thresholds
from dibc_mpi.prepare.extras import with_sheet
from dibc_mpi.prepare.opening import open_sheets
from dibc_mpi.prepare.rows.cleanup import STABILITY, VIABILITY, clock_of
from dibc_mpi.prepare.rows.conditions import numbers_of
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.results.columns import Columns
from dibc_mpi.results.labelled import write_strings
from dibc_mpi.results.result import Result, write_columns
from dibc_mpi.results.samples import ROW_SAMPLE, compact
from dibc_mpi.results.sources import Measurements
from dibc_mpi.tables.table import Table

_VALUES_A_PASS = 1 << 24  # that a worker holds for the medians


def conditions_for(fit: Result, table: Table, sheets: Sequence[Sheet]) -> list[str]:
    """The run's input.keep, as far as its gates can be set from these files."""
    texts = Input(path=fit.files[0][0], keep=fit.config["input"]["keep"]).conditions
    instead = {} if clock_of(sheets) else {STABILITY: ""}
    if table.n_rows < FEWEST_EVENTS:
        instead |= {e["condition"]: e["typical"] for e in fit.summary["keep"] if "typical" in e}
    return [text for each in texts if (text := instead.get(each, each))]


def dye_of(fit: Result, sheet: Sheet) -> list[Column]:
    """The run's channel of viability, which its panel may have chosen."""
    gates = [each for each in fit.summary.get("keep", []) if each["condition"] == VIABILITY]
    return [column for each in gates if (column := find_labels(sheet, each["columns"][0]))]


def sheets_like(fit: Result, request: Request) -> list[Sheet]:
    """In the run's dataset, if the files have it."""
    dataset = request.spec.dataset or fit.config["input"].get("dataset")
    try:
        return open_sheets(
            replace(request, spec=request.spec.model_copy(update={"dataset": dataset}))
        )
    except InputError:
        return open_sheets(request)


def with_study(fit: Result, request: Request, table: Table) -> Table:
    """With the run's state markers if the files have them, and with the sheet if one is given."""
    spec = request.spec
    if state := fit.model.state:
        every = Request(spec.model_copy(update={"columns": []}), request.scratch, every_column=True)
        try:
            found = numbers_of(state.names, sheets_like(fit, every), table, every.scratch)
            table = replace(table, state=found)
        except InputError as error:
            warning = f"The state markers are left out. {error}"
            table = replace(table, warnings=(*table.warnings, warning))
    return with_sheet(table, Path(spec.sheet), spec.encoding) if spec.sheet else table


def with_parent(fit: Result, spec: Input, table: Table, output: Path) -> Table:
    """A fit of some clusters alone knows no others, and would give their rows its own labels."""
    stored = fit.config["input"].get("within")
    if "within" in spec.model_fields_set or not stored:
        return restricted(table, spec.within, output)
    try:
        return restricted(table, Within(**stored), output)
    except OtherRows:
        raise InputError(
            f"This run fitted only some clusters of {stored['result']}. Predict these rows with "
            "that result first, and pass the prediction as --set 'input.within={result: FILE, "
            "clusters: [...]}'. If all rows are of those clusters, pass --set input.within=null."
        ) from None


@dataclass(frozen=True)
class Summarised:
    """What the run summarised by sample, for every rank."""

    columns: Columns
    state: Columns | None
    thresholds: Thresholds | None
    clusters: int
    batch: str | None  # the run's `samples.batch`

    @classmethod
    def of(cls, fit: Result, table: Table) -> "Summarised | None":
        if not has_samples(table):
            return None
        positives, model = fit.samples and fit.samples.positives, fit.model
        thresholds = positives.thresholds if positives else None
        state = model.state if table.state else None
        batch = fit.config.get("samples", {}).get("batch")
        return cls(model.columns, state, thresholds, len(model.cluster_names), batch)

    def write(self, team: Team, table: Table, labels: Array, file: h5py.File | None) -> list[str]:
        """Collective. `labels` are those of this worker's share of the rows. Returns warnings."""
        slabs, losses = team.among_workers(table.n_rows), None
        rows = slabs[team.rank]
        with team.agreeing():
            sample = compact(table.read_samples(rows.start, rows.stop), len(table.samples))
            failed = table.keep.first_failed(rows.start, rows.stop) if table.keep else np.empty(0)
        if table.keep:
            losses = count_losses(team, table, sample, failed)
        measurements = Measurements(table, self.columns, self.state)
        step = max(1, _VALUES_A_PASS // max(1, *map(len, slabs)))
        samples = describe_samples(
            team, measurements, self.thresholds, losses, rows, sample, labels, self.clusters, step
        )
        room = file.create_dataset(ROW_SAMPLE, (table.n_rows,), sample.dtype) if file else None
        team.stream(sample, slabs, room)
        if file:
            samples.write(file, len(self.columns.fitted))
            write_columns(file, "columns", self.columns)
            if self.state:
                write_columns(file, "state", self.state)
            write_strings(file, "summary", json.dumps(sheet_summary(table) | {"batch": self.batch}))
        return losses.warnings(table.samples) if losses else []
