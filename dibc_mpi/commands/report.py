"""`dibc report`."""

from pathlib import Path

from dibc_mpi.io.atomic import require_writable
from dibc_mpi.io.labelled import locate
from dibc_mpi.io.output import OutputFolder
from dibc_mpi.io.progress import printable
from dibc_mpi.io.result import read_result
from dibc_mpi.report import write_report


def main(result: Path) -> None:
    fit, output = read_result(result), OutputFolder(locate(result).parent)
    require_writable(output.path)
    write_report(fit, output.report, locate(result).name)
    print(printable(f"Wrote {output.report}"))
