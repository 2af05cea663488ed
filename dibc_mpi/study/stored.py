"""comparison.csv, and the question beside it from which the report is drawn again."""

import json
from dataclasses import asdict
from pathlib import Path

from dibc_mpi import migrations
from dibc_mpi.results.exports.sample_table import as_csv
from dibc_mpi.results.output import COMPARISON, QUESTION, OutputFolder
from dibc_mpi.results.result import Result
from dibc_mpi.study.cohort import Cohort
from dibc_mpi.study.comparison import Comparison, SampleSheet, compare
from dibc_mpi.study.question import Question


def write_comparison(
    folder: OutputFolder,
    result: Result,
    comparison: Comparison,
    question: Question,
    sheet: SampleSheet,
) -> Path:
    asked = {"question": asdict(question), **sheet._asdict(), "of": _identity(result)}
    table = folder.write(COMPARISON, as_csv(comparison.table))
    stamp = {"kind": "dibc comparison", "format_version": migrations.COMPARISON_FORMAT}
    folder.write(QUESTION, json.dumps(stamp | asked, indent=1) + "\n")
    return table


def stored_question(folder: OutputFolder, result: Result) -> tuple[Question, SampleSheet] | None:
    """The last one that was asked of this result."""
    if not (path := folder.ours(QUESTION)):
        return None
    try:
        asked = migrations.current_comparison(json.loads(path.read_text(encoding="utf-8")))
        if asked["of"] != _identity(result):
            return None
        return Question(**asked["question"]), SampleSheet(asked["covariates"], asked["order"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def stored_comparison(folder: OutputFolder, result: Result) -> Comparison | None:
    asked = stored_question(folder, result)
    try:
        return compare(Cohort.of_result(result), *asked) if asked else None
    except (ValueError, KeyError, TypeError):
        return None


def _identity(result: Result) -> list:
    return [result.summary["seed"], result.summary["cluster_sizes"]]
