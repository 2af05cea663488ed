"""What `run`, `check`, `predict` and `convert` do alike with their input."""

import sys
from dataclasses import replace
from pathlib import Path

from dibc_mpi.config.input import Input
from dibc_mpi.config.settings import RunConfig
from dibc_mpi.errors import InputError
from dibc_mpi.model.losses import Loss, find_loss
from dibc_mpi.prepare.cytometry.suitability import transform_warnings
from dibc_mpi.prepare.opening import open_table
from dibc_mpi.prepare.transforms.transform import Transform, each_column
from dibc_mpi.stages.plan import count_subsets, require_room_for_classes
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


def open_input(config: RunConfig, scratch: Path, workers: int) -> tuple[Table, Transform]:
    """The table, refused if its shape alone rules the run out."""
    table = open_table(config.input, scratch)
    count_subsets(config, table.n_rows, len(table.columns), workers)
    require_room_for_classes(config, len(table.classes.get("known_labels", ())))
    if table.classes.get("truth") == ():
        raise InputError(
            f"input.truth ({config.input.truth}) gives no row a class. Correct it, or leave it out."
        )
    spec = config.input
    if spec.transform == "none" and not table.cytometry:
        return table, Transform.for_columns("none", spec.cofactor, table.columns)
    sample = table.read_spread()
    transform = Transform.for_columns(
        spec.transform, spec.cofactor, table.columns, sample, table.markers
    )
    warnings = (*table.warnings, *transform_warnings(table, transform, sample))
    notes = (*table.notes, *_estimates(spec, table, transform))
    return replace(table, warnings=warnings, notes=notes), transform


def _estimates(spec: Input, table: Table, transform: Transform) -> list[str]:
    asked = each_column(spec.cofactor, None, table.columns, table.markers, "input.cofactor")
    estimated = [
        f"{table.columns[at]} {transform.cofactors[at]:g}"
        for at, cofactor in enumerate(asked)
        if cofactor == "auto" and transform.names[at] == "asinh"
    ]
    return [f"Cofactors estimated: {listing(estimated)}"] if estimated else []
