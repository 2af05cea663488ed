"""What `run`, `check`, `predict` and `convert` do alike with their input."""

import sys
from pathlib import Path

from dibc_mpi.config.settings import RunConfig
from dibc_mpi.errors import InputError
from dibc_mpi.io.opening import open_table
from dibc_mpi.io.tables.names import listing
from dibc_mpi.io.tables.table import Table
from dibc_mpi.io.tables.transform import Transform
from dibc_mpi.model.losses import Loss, find_loss
from dibc_mpi.stages.plan import count_subsets, require_room_for_classes


def describe_table(table: Table) -> list[str]:
    """Which columns are used and which are not."""
    lines = [
        f"{table.n_rows:,} rows in {len(table.files)} file(s).",
        f"Columns used: {', '.join(table.columns)}",
    ]
    by_reason: dict[str, list[str]] = {}
    for name, reason in table.left_out.items():
        by_reason.setdefault(reason, []).append(name)
    parts = [f"{listing(names)} ({reason})" for reason, names in by_reason.items()]
    return [*lines, f"Columns left out: {'; '.join(parts) or 'none'}"]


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
    return table, Transform.for_columns(spec.transform, spec.cofactor, table.columns)
