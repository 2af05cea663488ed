"""`dibc compare`: which clusters differ between groups of samples."""

from pathlib import Path

from dibc_mpi.commands.tables import print_table
from dibc_mpi.progress import Narrator, printable
from dibc_mpi.report import report_page
from dibc_mpi.results.labelled import locate, require_not_an_input
from dibc_mpi.results.output import COMPARISON, QUESTION, REPORT, OutputFolder
from dibc_mpi.results.result import read_result
from dibc_mpi.study import FDR, RELATIVE
from dibc_mpi.study.comparison import Comparison, compare, covariates_for
from dibc_mpi.study.question import Question
from dibc_mpi.study.stored import write_comparison

_MOST_PRINTED = 15


def main(
    result: Path,
    by: str,
    reference: str | None,
    paired: str | None,
    adjust: list[str],
    unit: str | None,
    numeric: list[str],
    categorical: list[str],
    sheet: Path | None,
) -> None:
    fit, folder = read_result(result), OutputFolder(locate(result).parent)
    question = Question(
        by, reference, paired, tuple(adjust), unit, tuple(numeric), tuple(categorical)
    )
    covariates, warnings = covariates_for(fit, sheet)
    require_not_an_input(folder.place(COMPARISON), [sheet] if sheet else [])
    comparison = compare(fit, question, covariates)
    for warning in (*warnings, *comparison.notes):
        Narrator().note(f"Warning: {warning}")
    with folder.claim():
        table = write_comparison(folder, fit, comparison, question, covariates)
        page = folder.write(REPORT, report_page(fit, locate(result).name, comparison))
    _print(comparison)
    renamed = folder.renamed(COMPARISON, QUESTION, REPORT)
    print(printable("\n".join([*renamed, f"Wrote {table}", f"Wrote {page}"])))


def _print(comparison: Comparison) -> None:
    table, is_slope = comparison.table, comparison.design.amount is not None
    form = ".3g" if is_slope else ".2f"  # a slope may be in any unit
    print(printable(comparison.design.description))
    print_table(
        ["cluster", "feature", "level", "effect", "95% interval", "FDR"],
        (
            [
                f"{table['name'][at]} {table['cluster'][at]}",
                table["feature"][at],
                table["level"][at],
                f"{table['effect'][at]:+{form}}",
                f"{table['low'][at]:{form}} to {table['high'][at]:{form}}",
                f"{table['fdr'][at]:.2g}",
            ]
            for at in range(min(comparison.tested, _MOST_PRINTED))
        ),
    )
    print(f"{comparison.findings} of {comparison.tested} tests have an FDR under {FDR}.")
    print("An effect is a log2 odds ratio for a share, and a difference of medians for a marker.")
    print(RELATIVE)
