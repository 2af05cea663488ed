"""`dibc compare`: which clusters differ between groups of samples."""

from dataclasses import replace
from pathlib import Path

from dibc_mpi.arrays import Array
from dibc_mpi.commands.tables import print_table
from dibc_mpi.files.atomic import require_writable
from dibc_mpi.files.ledger import Name
from dibc_mpi.progress import Narrator, printable
from dibc_mpi.report import report_page
from dibc_mpi.results.exports.sample_table import as_csv, titled_table
from dibc_mpi.results.labelled import locate, opening, require_not_an_input
from dibc_mpi.results.output import COMPARISON, QUESTION, REPORT, SAMPLES, OutputFolder
from dibc_mpi.results.result import result_in
from dibc_mpi.study import FDR, RELATIVE
from dibc_mpi.study.cohort import Cohort
from dibc_mpi.study.comparison import Comparison, SampleSheet, compare, covariates_for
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
    within: list[str],
    sheet: Path | None,
) -> None:
    with opening(result, "result", "prediction") as file:
        fit = result_in(file) if file.attrs["kind"] == "result" else None
        cohort = Cohort.of_result(fit) if fit else Cohort.of_prediction(file)
    path = locate(result)
    folder = OutputFolder(path.parent, spared=[sheet] if sheet and not fit else [])
    question = Question(
        by,
        reference,
        paired,
        tuple(adjust),
        unit,
        tuple(numeric),
        tuple(categorical),
        tuple(within),
    )
    covariates, warnings = covariates_for(cohort, sheet)
    if fit:
        require_not_an_input(folder.place(COMPARISON), [sheet] if sheet else [])
    comparison = compare(cohort, question, covariates)
    for warning in (*warnings, *comparison.notes):
        Narrator().note(f"Warning: {warning}")
    if fit:
        with folder.claim():
            table = write_comparison(folder, fit, comparison, question, covariates)
            written = [table, folder.write(REPORT, report_page(fit, path.name, comparison))]
        names = [COMPARISON, QUESTION, REPORT]
    else:
        require_writable(folder.path)
        # Named after the prediction, since its folder may hold others, or a result.
        names = [Name(*(f"{path.stem}.{n}" for n in each)) for each in (COMPARISON, SAMPLES)]
        tables = comparison.table, _sample_table(cohort, covariates)
        written = [folder.write(n, as_csv(each)) for n, each in zip(names, tables, strict=True)]
    _print(comparison)
    print(printable("\n".join([*folder.renamed(*names), *(f"Wrote {each}" for each in written)])))


def _sample_table(cohort: Cohort, sheet: SampleSheet) -> dict[str, Array]:
    covariates = {name: tuple(values) for name, values in sheet.covariates.items()}
    markers = cohort.fitted + (cohort.state.titles if cohort.state else ())
    return titled_table(
        replace(cohort.samples, covariates=covariates), cohort.cluster_names, markers
    )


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
    if limits := [f"{name} is above {at:g}" for name, at in comparison.thresholds.items()]:
        print(printable(f"In all groups, {', '.join(limits)}."))
    print("An effect is a log2 odds ratio for a share, and a difference of medians for a marker.")
    print(RELATIVE)
