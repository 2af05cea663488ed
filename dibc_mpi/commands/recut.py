"""`dibc recut`: a new output folder, at another level of a result's tree."""

from pathlib import Path

from dibc_mpi.commands.relabelling import write_relabelled
from dibc_mpi.recut import recut
from dibc_mpi.results.labelled import opening
from dibc_mpi.results.result import result_in


def main(
    result: Path, output: Path, clusters: int | None, resolution: float | None, overwrite: bool
) -> None:
    linking = {"clusters": clusters, "resolution": 1.0 if resolution is None else resolution}
    with opening(result, "result") as old:
        before = result_in(old)
        write_relabelled(old, before, recut(before, old, linking), output, overwrite)
