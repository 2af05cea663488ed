"""What `run`, `check`, `predict` and `convert` do alike with their input."""

import sys
from dataclasses import replace
from pathlib import Path

from dibc_mpi.alignment.batches import Decision, decide
from dibc_mpi.commands.star_input import StarInput, as_catalogue
from dibc_mpi.config.settings import RunConfig
from dibc_mpi.errors import InputError
from dibc_mpi.paper.losses import Loss, find_loss
from dibc_mpi.paper.plan import count_subsets, require_room_for_classes
from dibc_mpi.prepare.cytometry.advice import unmixing_warnings
from dibc_mpi.prepare.extras import whole_table
from dibc_mpi.prepare.opening import open_sheets
from dibc_mpi.prepare.sky.longitudes import may_be_longitude
from dibc_mpi.prepare.transform_choice import choose_transform
from dibc_mpi.prepare.transforms.transform import Transform
from dibc_mpi.prepare.unfitted import unfitted_columns, with_spare_columns
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Column
from dibc_mpi.results.columns import Columns
from dibc_mpi.tables.names import by_reason, listing, with_marker
from dibc_mpi.tables.table import Table


def describe_table(table: Table) -> list[str]:
    """Which columns are used and which are not."""
    used = map(with_marker, table.columns, table.markers or [""] * len(table.columns))
    parts = [f"{listing(names)} ({reason})" for reason, names in by_reason(table.left_out).items()]
    return [
        f"{table.n_rows:,} rows in {len(table.files)} file(s).",
        f"Columns used: {', '.join(used)}",
        f"Columns left out: {'; '.join(parts) or 'none'}",
        *table.notes,
    ]


def configured_loss(config: RunConfig, config_path: Path) -> Loss:
    if ":" in config.estimate.loss:
        sys.path += [str(config_path.absolute().parent), str(Path.cwd())]
    return find_loss(config.estimate.loss, config.estimate.split_cost)


def batches_of(config: RunConfig, table: Table) -> Decision:
    return decide(config.samples, table.samples, table.covariates, table.errors is not None)


def open_input(
    config: RunConfig, scratch: Path, workers: int
) -> tuple[Table, Transform, StarInput | None]:
    """The table, refused if its shape alone rules the run out.

    The transform is of its columns, and then of those that are only summarised.
    """
    spec, request = config.input, Request(config.input, scratch)
    request = with_spare_columns(request) if config.report.sample else request
    sheets = open_sheets(request)
    table, stars = as_catalogue(config, whole_table(sheets, request), sheets, request)
    if config.report.sample:
        table = replace(table, unfitted=unfitted_columns(sheets, table, request))
    count_subsets(config.partition, table.n_rows, len(table.columns), workers)
    require_room_for_classes(config, len(table.classes.get("known_labels", ())))
    if table.classes.get("truth") == ():
        raise InputError(
            f"input.truth ({config.input.truth}) gives no row a class. Correct it, or leave it out."
        )
    _, notes, warnings = batches_of(config, table)
    table = replace(table, notes=(*table.notes, *notes), warnings=(*table.warnings, *warnings))
    both = table.with_state()
    is_plain = spec.transform == "none" and not table.cytometry
    if is_plain and not any(map(may_be_longitude, table.columns)):
        return table, Transform.for_columns("none", spec.cofactor, both.columns), stars
    sample, markers = both.read_spread(), both.markers or [""] * len(both.columns)
    columns = [Column(name, marker=m) for name, m in zip(both.columns, markers, strict=True)]
    choice = choose_transform(spec, columns, list(table.left_out), sample, table.cytometry)
    compensate = spec.compensate if "compensate" in spec.model_fields_set else None
    unmixing = unmixing_warnings(sheets, columns, sample, compensate)
    warnings, notes = (*table.warnings, *unmixing, *choice.warnings), (*table.notes, *choice.notes)
    return replace(table, warnings=warnings, notes=notes), choice.transform, stars


def split_transform(table: Table, both: Transform) -> tuple[Transform, Columns | None]:
    """That of the table's own columns, and its state markers with theirs."""
    width, state = len(table.columns), table.state
    if not state:
        return both, None
    places = tuple(range(len(state.columns)))
    rest = both.of_columns([width + at for at in places])
    return both.of_columns(range(width)), Columns(state.columns, True, rest, places, state.markers)
