"""`dibc check`: find a run's faults and print its plan, with no MPI and no sampling."""

import os
import tempfile
from pathlib import Path

import numpy as np

from dibc_mpi.commands.filtering import removal_lines, require_rows_left
from dibc_mpi.commands.inputs import configured_loss, describe_table, open_input
from dibc_mpi.commands.memory import memory_estimate
from dibc_mpi.commands.within import restricted
from dibc_mpi.config.loading import load_config
from dibc_mpi.config.settings import RunConfig
from dibc_mpi.files.atomic import require_writable
from dibc_mpi.paper.plan import (
    count_subsets,
    deserved_workers,
    fewest_rows,
    require_a_varying_column,
)
from dibc_mpi.parallel.team import Team
from dibc_mpi.prepare.rows.blame import blame_errors, refuse_rows
from dibc_mpi.prepare.rows.unstable import with_unstable_stretches
from dibc_mpi.prepare.transforms.errors import read_errors
from dibc_mpi.prepare.transforms.faults import skipping_warnings, usable_rows
from dibc_mpi.prepare.transforms.transform import Transform
from dibc_mpi.progress import printable
from dibc_mpi.results.output import OutputFolder
from dibc_mpi.stars.patches import count_patches
from dibc_mpi.tables.ranges import blocks
from dibc_mpi.tables.table import Table


def main(config: Path, overrides: list[str], ranks: int) -> None:
    settings = load_config(config, overrides)
    configured_loss(settings, config)
    output, workers = OutputFolder(Path(settings.output)), max(1, ranks - 1)
    # The output folder is not made, so that a check leaves nothing behind.
    existing = next(path for path in (output.path, *output.path.parents) if os.path.lexists(path))
    require_writable(existing)
    with tempfile.TemporaryDirectory(prefix=".check-", dir=existing) as scratch:
        table, transform, stars = open_input(settings, Path(scratch), workers)
        table = restricted(table, settings.input.within, output.result)
        table = with_unstable_stretches(Team(), table)
        transform = transform.of_columns(range(len(table.columns)))
        usable, varies, skipping, removed = _scan(settings, table, transform)
    d = len(table.columns)
    settings = settings.resolved(d, len(table.classes.get("known_labels", ())), bool(stars))
    subsets = (count_patches if stars else count_subsets)(settings.partition, usable, d, workers)
    require_a_varying_column(varies)
    settings.require_proper_prior(int(varies.sum()))

    master, worker = memory_estimate(settings, usable, d, workers, bool(table.errors))
    memory = f"{master / 1e9:.1f} GB on the master and {worker / 1e9:.1f} GB on a worker"
    lines = [
        *describe_table(table),
        *(f"Warning: {warning}" for warning in (*table.warnings, *skipping)),
        *(
            f"Warning: The column {table.columns[j]!r} is constant, and will be dropped."
            for j in np.flatnonzero(~varies)
        ),
        *removal_lines(table, removed),
        f"Rows skipped: {table.n_rows - usable:,}",
        f"Plan: method {settings.method}, {subsets} subsets of about {usable // subsets:,} rows, "
        f"{workers} worker(s), {max(0, workers - subsets)} of them idle.",
        _advice(usable, d, workers, subsets, settings),
        f"Memory a rank: about {memory if ranks > 1 else f'{(master + worker) / 1e9:.1f} GB'}.",
    ]
    if output.result.exists():
        lines.append(f"Note: {output.path} holds a finished result; the run needs --overwrite.")
    print(printable("\n".join([*lines, "No faults found."])))


def _advice(n_rows: int, d: int, workers: int, subsets: int, settings: RunConfig) -> str:
    # The paper's far longer chains make any subset worth a worker, and so does a search for stars.
    deserved = deserved_workers(n_rows, d, subsets) if settings.method == "robust" else subsets
    if deserved == 1:
        return "Ranks: one process is enough for this table."
    beyond = " More gain little." * (workers > deserved)
    return f"Ranks: this table deserves {deserved + 1}, a master and {deserved} workers.{beyond}"


def _scan(
    config: RunConfig, table: Table, transform: Transform
) -> tuple[int, np.ndarray, list[str], np.ndarray]:
    """The usable rows, whether each column varies, any warning, and what each condition removes."""
    removed = np.zeros(len(table.purposes), np.int64)
    low, high, faults, usable = np.inf, -np.inf, [], 0
    partial = config.input.missing == "partial"
    for start, stop in blocks(0, table.n_rows, len(table.columns)):
        unwanted = None
        if table.keep:
            failed = table.keep.first_failed(start, stop)
            removed, unwanted = removed + table.keep.count(failed), failed >= 0
        raw = table.read(start, stop)
        read_errors(table, range(start, stop), raw, config.input.missing, unwanted)
        values, found = usable_rows(raw, transform, table.columns, start, partial, unwanted)
        values[np.isnan(values).any(axis=1)] = np.nan  # only complete rows are fitted
        usable += int(np.count_nonzero(~np.isnan(values[:, 0])))
        low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
        faults.append(blame_errors(found, table, range(start, stop)))
    if table.keep:
        require_rows_left(table, removed, fewest_rows(len(table.columns)))
    if config.input.missing == "error":
        refuse_rows(faults, table)
    return usable, np.greater(high, low), skipping_warnings(faults, table.n_rows), removed
