"""`dibc name`: a new output folder, in which the clusters have names."""

from pathlib import Path

from dibc_mpi.commands.relabelling import write_relabelled
from dibc_mpi.progress import Narrator
from dibc_mpi.results.labelled import opening
from dibc_mpi.results.result import result_in
from dibc_mpi.study.naming import leaf_names, rename


def main(
    result: Path, output: Path, names: Path | None, table: Path | None, overwrite: bool
) -> None:
    with opening(result, "result") as old:
        before = result_in(old)
        chosen, warnings = leaf_names(before, names, table)
        for warning in warnings:
            Narrator().note(f"Warning: {warning}")
        given = [path for path in (names, table) if path]
        write_relabelled(old, before, rename(before, old, chosen), output, overwrite, given)
