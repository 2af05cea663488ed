"""Asking a result's last comparison again, once `name` or `recut` has given it other clusters."""

import shlex
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dibc_mpi.errors import InputError
from dibc_mpi.results.labelled import chosen_clusters
from dibc_mpi.results.output import OutputFolder
from dibc_mpi.results.result import Result
from dibc_mpi.study.cohort import Cohort
from dibc_mpi.study.comparison import Comparison, compare
from dibc_mpi.study.question import Question
from dibc_mpi.study.stored import stored_question, write_comparison


class Unanswered(NamedTuple):
    reason: str
    command: str  # to be run in the new folder


def compare_again(
    old: OutputFolder, before: Result, new: OutputFolder, after: Result
) -> tuple[Comparison | None, Unanswered | None]:
    """Writes the answer in `new`. Both are None if the old result was never compared."""
    if not (stored := stored_question(old, before)):
        return None, None
    question, sheet = stored
    within = _same_rows(question.within, before, after)
    question = replace(question, within=("CLUSTER",) if within is None else within)
    try:
        if within is None:
            raise InputError(
                "Its shares were within clusters that are now joined with others, so put the new "
                "ones for CLUSTER."
            )
        comparison = compare(Cohort.of_result(after), question, sheet)
    except InputError as error:
        own = after.samples.covariates if after.samples else {}
        has_sheet = any(tuple(v) != own.get(name) for name, v in sheet.covariates.items())
        return None, Unanswered(str(error), _command(question, has_sheet))
    write_comparison(new, after, comparison, question, sheet)
    return comparison, None


def _same_rows(within: tuple[str, ...], before: Result, after: Result) -> tuple[str, ...] | None:
    """The new clusters that hold just what those old ones did, if there are such."""
    old, new = before.model.posterior.cluster, after.model.posterior.cluster
    inside = np.isin(old, chosen_clusters(within, before.model.cluster_names))
    heirs, names = np.unique(new[inside]).tolist(), after.model.cluster_names
    if (np.isin(new, heirs) != inside).any():
        return None
    # By number, unless a cluster is called by another's: a name is looked for first.
    for words in map(str, heirs), (names[k] or str(k) for k in heirs):
        if chosen_clusters(spelt := tuple(words), names) == heirs:
            return spelt
    return None


def _command(question: Question, has_sheet: bool) -> str:
    words = ["dibc", "compare", "."]
    for flag, given in vars(question).items():
        values = [given] if isinstance(given, str) else list(given or ())
        if any(value.startswith("-") for value in values):
            words += [f"--{flag}={value}" for value in values]
        elif values:
            words += [f"--{flag}", *values]
    return shlex.join(words + ["--sheet", "SHEET"] * has_sheet)
