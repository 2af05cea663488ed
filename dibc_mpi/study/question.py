"""What a comparison is asked, checked against the sheet's columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dibc_mpi.errors import InputError
from dibc_mpi.study.replicates import EACH_SAMPLE
from dibc_mpi.tables.names import find_name, listing, suggestion, words

Covariates = Mapping[str, Sequence[str]]
NO_COVARIATE = "none"  # to be adjusted for


@dataclass(frozen=True)
class Question:
    by: str
    reference: str | None = None
    paired: str | None = None
    adjust: tuple[str, ...] = ()  # if empty, the batch
    unit: str | None = None
    numeric: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    within: tuple[str, ...] = ()  # the clusters that are the whole, by name or number

    @property
    def terms(self) -> list[str]:
        return [self.by, *filter(None, [self.paired]), *self.adjust]


def as_in_sheet(asked: Question, covariates: Covariates) -> Question:
    """With the sheet's own spelling of each covariate."""

    def spelt(*names: str) -> tuple[str, ...]:
        return tuple(_covariate(name, covariates) for name in names)

    is_each_sample = words(asked.unit or "") in (EACH_SAMPLE, f"{EACH_SAMPLE} id")
    is_each_sample &= asked.unit not in covariates
    adjust = (name for name in asked.adjust if name != NO_COVARIATE or name in covariates)
    question = Question(
        _covariate(asked.by, covariates),
        asked.reference,
        asked.paired and _covariate(asked.paired, covariates),
        spelt(*adjust),
        EACH_SAMPLE if is_each_sample else asked.unit and _covariate(asked.unit, covariates),
        spelt(*asked.numeric),
        spelt(*asked.categorical),
    )
    terms = question.terms
    if len(set(terms)) < len(terms) or question.unit == question.by:
        raise InputError(f"A covariate is named twice among {listing(terms)}. Name each once.")
    for name in question.numeric:
        if name in (*question.categorical, question.paired, question.unit):
            raise InputError(f"{name!r} is to be both numeric and groups. Choose one.")
    if unused := [
        n for n in question.numeric + question.categorical if n not in (*terms, question.unit)
    ]:
        raise InputError(
            f"{unused[0]!r} is not in this comparison. Add it with --adjust, or leave it out of "
            "--numeric and --categorical."
        )
    if question.by in question.numeric and question.reference is not None:
        raise InputError("A slope has no reference group. Leave out --reference or --numeric.")
    return question


def _covariate(name: str, covariates: Covariates) -> str:
    there = list(covariates)
    if not there:
        raise InputError(
            "The samples have no covariates. Give a sheet with a column `file` or `sample`, and "
            f"one called {name!r}: with --sheet here, or as input.sheet of the run."
        )
    if (at := find_name(name, [(each,) for each in there], "the sheet")) is None:
        raise InputError(
            f"There is no covariate {name!r}. {suggestion(name, there)}"
            f"Choose from: {listing(there)}."
        )
    return there[at]
