"""`dibc report`."""

from pathlib import Path

from dibc_mpi.files.atomic import require_writable
from dibc_mpi.progress import printable
from dibc_mpi.report import report_page
from dibc_mpi.results.labelled import locate
from dibc_mpi.results.output import REPORT, OutputFolder
from dibc_mpi.results.result import read_result
from dibc_mpi.study.stored import stored_comparison


def main(result: Path) -> None:
    fit, output = read_result(result), OutputFolder(locate(result).parent)
    require_writable(output.path)
    page = output.write(
        REPORT, report_page(fit, locate(result).name, stored_comparison(output, fit))
    )
    print(printable("\n".join([*output.renamed(REPORT), f"Wrote {page}"])))
