"""`input.within`: only the rows that an earlier result or prediction has in chosen clusters."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dibc_mpi.config.input import Within
from dibc_mpi.errors import InputError
from dibc_mpi.results.checksums import checksums
from dibc_mpi.results.labelled import chosen_clusters, locate, opening, read_strings
from dibc_mpi.results.losses import WITHIN
from dibc_mpi.results.sources import Sources
from dibc_mpi.tables.columns import LabelPart, Labels
from dibc_mpi.tables.filters import ClassCondition, Filter
from dibc_mpi.tables.names import listing
from dibc_mpi.tables.stored import Address
from dibc_mpi.tables.table import Table


class OtherRows(InputError):
    """The earlier labels are not of this input."""


def restricted(table: Table, within: Within | None, output: Path) -> Table:
    """With one more condition, after those of input.keep. `output` is the file to be written."""
    if not within:
        return table
    path = locate(Path(within.result))
    if path.exists() and output.exists() and path.samefile(output):
        raise InputError(f"input.within reads {path}, which would be lost. Choose another output.")
    try:
        with opening(path, "result", "prediction") as file:
            names, sources = read_strings(file, "cluster_names"), Sources.of(file)
        clusters = chosen_clusters(within.clusters, names)
    except InputError as error:
        raise InputError(f"input.within: {error}") from None
    if fault := _difference(table.files, sources):
        raise OtherRows(
            f"input.within: {path} has the labels of other rows, since {fault}. Give the same "
            "files in the same order, or label these with `dibc predict` and name that prediction."
        )
    part = LabelPart(Address(str(path), "labels", table.n_rows), dict.fromkeys(clusters, 0))
    condition = ClassCondition(WITHIN, Labels((WITHIN,), (part,)), "==", 0)
    titles = listing(list(dict.fromkeys(names[k] or f"cluster {k}" for k in clusters)))
    return replace(
        table,
        keep=Filter((*(table.keep.conditions if table.keep else ()), condition)),
        purposes=table.purposes | {WITHIN: f"all but {titles}"},
    )


def _difference(files: Sequence[tuple[str, int]], earlier: Sources) -> str:
    """Files are known by their content, so they may have moved."""
    rows, before = (sum(count for _, count in each) for each in (files, earlier.files))
    if rows != before:
        return f"it has {before:,} rows, and the input {rows:,}"
    if not earlier.checksums:  # as from Python
        return ""
    if len(files) != len(earlier.files):
        return f"it is of {len(earlier.files):,} file(s), and the input has {len(files):,}"
    for (path, _), old in zip(files, earlier.paths, strict=True):
        if checksums([path])[path] != earlier.checksums.get(old):
            return f"{path} is not the file that it had in that place, {old}"
    return ""
