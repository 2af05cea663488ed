"""comparison.csv, and the question beside it from which the report is drawn again."""

import json
from dataclasses import asdict

from dibc_mpi import migrations
from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import write_text
from dibc_mpi.results.exports.sample_table import write_columns
from dibc_mpi.results.output import COMPARISON_KIND, OutputFolder
from dibc_mpi.results.result import Result
from dibc_mpi.study.comparison import Comparison, compare
from dibc_mpi.study.design import Covariates, Question


def write_comparison(
    folder: OutputFolder,
    result: Result,
    comparison: Comparison,
    question: Question,
    covariates: Covariates,
) -> None:
    if (foreign := folder.foreign_comparison()) is not None:
        raise InputError(f"{foreign} is not one of ours, and would be lost. Move it away.")
    asked = {"question": asdict(question), "covariates": covariates, "of": _identity(result)}
    write_columns(folder.comparison, comparison.table)
    stamp = {"kind": COMPARISON_KIND, "format_version": migrations.COMPARISON_FORMAT}
    write_text(folder.question, json.dumps(stamp | asked, indent=1) + "\n")


def stored_comparison(folder: OutputFolder, result: Result) -> Comparison | None:
    """The last one that was made of this result."""
    try:
        asked = json.loads(folder.question.read_text(encoding="utf-8"))
        if asked["of"] != _identity(result):
            return None
        return compare(result, Question(**asked["question"]), asked["covariates"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _identity(result: Result) -> list:
    return [result.summary["seed"], result.summary["cluster_sizes"]]
