"""From covariates to a design matrix, or to the reason why the groups cannot be compared."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dibc_mpi.alignment.batches import column_called
from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.errors import InputError
from dibc_mpi.study.covariates import (
    are_numbers,
    as_numbers,
    in_order,
    is_quantity,
    require_one_spelling,
    without_na,
)
from dibc_mpi.study.question import Covariates, Question, as_in_sheet
from dibc_mpi.study.regression import Basis
from dibc_mpi.study.replicates import EACH_SAMPLE, pooled, replicates, unit_in_sheet
from dibc_mpi.tables.names import find_name, listing, suggestion


@dataclass(frozen=True)
class Design:
    """From `names` on, arrays have an entry for each replicate."""

    samples: Integers  # those that are compared
    replicate: Integers  # of each of them
    names: list[str]
    by: str
    levels: list[str]  # the reference first, which is "" for a slope
    group: Integers  # the place in `levels`; 0 for a slope
    amount: Floats | None  # for a slope, the value of `by`
    pair: Integers | None
    matrix: Floats  # its last columns are the other levels, or the standardised amount
    description: str
    notes: list[str]


def design_for(
    question: Question,
    names: Sequence[str],
    covariates: Covariates,
    rows: Array,
    sheet_order: Covariates | None = None,
    batch: str | None = None,
) -> Design:
    """`rows` is each sample's number of them. `sheet_order` has each covariate's values in turn.

    `batch` is the run's `samples.batch`.
    """
    batch = None if question.adjust else column_called(batch or "batch", covariates)
    question = as_in_sheet(question, covariates)
    by = question.by
    samples, columns, notes = _usable(question, names, covariates, rows)
    names, rows = [names[at] for at in samples.tolist()], rows[samples]
    if len(set(columns[by])) < 2:
        raise InputError(
            f"{by!r} has only one group or none ({listing(columns[by][:1])}), so there is nothing "
            f"to compare. Name a covariate in which the samples differ. {' '.join(notes)}".strip()
        )
    unit, replicate = _replicates(question, columns)
    first = np.unique(replicate, return_index=True)[1].tolist()
    values, kind = [columns[by][at] for at in first], "replicate" if unit else "sample"
    if unit:
        names = [columns[unit][at] or names[at] for at in first]
        question = _paired_within(unit, question, [columns[unit][at] for at in first], notes)

    if by in question.numeric:
        amount, levels, group = as_numbers(by, values), ["", f"per unit of {by}"], [0] * len(first)
        effects = _standardised(by, amount)[:, None]
        said = [
            f"{by} as a number: a slope from {amount.min():g} to {amount.max():g} "
            f"({len(first)} {kind}s)"
        ]
    else:
        _require_replicates(by, values, unit, " ".join(notes))
        amount, levels = None, _levels(question, values, (sheet_order or {}).get(by, ()))
        group = [levels.index(value) for value in values]
        effects = np.eye(len(levels))[group, 1:]
        sized = [f"{each} ({values.count(each)} {kind}s)" for each in levels]
        said = [f"{by} as groups: {' and '.join(sized[1:])} against {sized[0]}"]
        if len(levels) > 2 and are_numbers(levels) and by not in question.categorical:
            notes.append(f"{by} is taken as groups. For a slope, pass --numeric {by}.")

    nuisance, pair = np.ones((len(first), 1)), None
    for term in question.terms[1:]:
        added, how = _term(term, columns[term], question)
        nuisance = np.hstack([nuisance, pooled(added, rows[:, None], replicate)])
        _require_apart(nuisance, effects, by, term, term == question.paired)
        said.append(how)
        if term == question.paired:
            pair = added.argmax(axis=1)[first]
            if single := [names[at] for at in np.flatnonzero(np.bincount(pair)[pair] == 1)]:
                notes.append(f"These have no partner, and so add nothing: {listing(single)}.")
    if batch and batch not in (*question.terms, unit):
        added, how = _term(batch, columns[batch], replace(question, categorical=(batch,)))
        wider = np.hstack([nuisance, pooled(added, rows[:, None], replicate)])
        # Partners that share a batch have allowed for it already.
        if np.linalg.matrix_rank(wider) > np.linalg.matrix_rank(nuisance):
            if obstacle := _obstacle_to_adjusting(columns[batch], wider, effects, by):
                notes.append(f"{batch!r} is not allowed for, since {obstacle}.")
            else:
                nuisance, said = wider, [*said, how]
    matrix = np.hstack([nuisance, effects])
    if np.linalg.matrix_rank(matrix) >= len(first):
        raise InputError(
            f"With {listing(question.terms)} allowed for, these {len(first)} {kind}s leave no "
            "replicate over to judge an effect by. Add samples, or leave a covariate out."
        )
    description = ", ".join(said) + "."
    if len(first) < len(samples):
        description += (
            f" The replicate is the {unit}: {len(samples)} samples are pooled into {len(first)}."
        )
    return Design(
        samples,
        replicate,
        names,
        by,
        levels,
        np.array(group),
        amount,
        pair,
        matrix,
        description,
        notes,
    )


def _usable(
    question: Question, names: Sequence[str], covariates: Covariates, rows: Array
) -> tuple[Integers, dict[str, list[str]], list[str]]:
    """The samples that have rows and every term, their covariates, and notes on the others."""
    columns = {
        name: ["" if each == "NA" else each for each in covariates[name]] for name in covariates
    }
    groups = [*question.categorical, *[question.by] * (question.reference == "NA")]
    columns |= {term: without_na(term, covariates[term], term in groups) for term in question.terms}
    usable, notes = np.ones(len(rows), bool), []
    lacking = {"labelled rows": rows == 0} | {t: np.array(columns[t]) == "" for t in question.terms}
    for what, lacks in lacking.items():
        if left_out := [names[at] for at in np.flatnonzero(lacks & usable).tolist()]:
            notes.append(f"Left out, since they have no {what}: {listing(left_out)}.")
        usable &= ~lacks
    samples = np.flatnonzero(usable)
    columns = {name: [values[at] for at in samples.tolist()] for name, values in columns.items()}
    for term in question.terms:
        require_one_spelling(term, columns[term])
    return samples, columns, notes


def _replicates(question: Question, columns: Covariates) -> tuple[str | None, Integers]:
    """The unit, unless it is the sample, and each sample's replicate."""
    unit, values = question.unit, columns[question.by]
    if not unit:
        settled = question.by, *question.numeric
        others = {name: each for name, each in columns.items() if name not in settled}
        unit = unit_in_sheet(others, values, question.paired, question.by in question.numeric)
    if not unit or unit == EACH_SAMPLE:
        return None, np.arange(len(values))
    require_one_spelling(unit, columns[unit])
    partners = columns[question.paired] if question.paired else values
    return unit, replicates(columns[unit], list(zip(values, partners, strict=True)))


def _paired_within(
    unit: str, question: Question, units: Sequence[str], notes: list[str]
) -> Question:
    """Units that are in several groups are compared with themselves, if most of them are."""
    times = Counter(filter(None, units))
    several = [name for name, count in times.items() if count > 1]
    if not several or question.paired or unit in question.adjust:
        return question
    if 2 * len(several) > len(times) and all(units):
        return replace(question, paired=unit)
    notes.append(
        f"These count once for each {question.by} that they have: {listing(several)}. To compare "
        f"each with itself, pass --paired {unit}."
    )
    return question


def _require_replicates(by: str, values: Sequence[str], unit: str | None, notes: str) -> None:
    if not (single := [level for level, size in Counter(values).items() if size == 1]):
        return
    if are_numbers(values) and len(set(values)) > 2:
        remedy = f"For a slope, pass --numeric {by}."
    elif unit:
        remedy = f"If each sample is a replicate after all, pass --unit {EACH_SAMPLE}."
    else:
        remedy = f"Add samples, or leave such a sample's {by} empty in the sheet."
    raise InputError(
        f"In {by!r}, these groups have only one {unit or 'sample'}: {listing(single)}. Cells are "
        f"no replicates, so each group needs at least two. {remedy} {notes}".strip()
    )


def _levels(question: Question, values: Sequence[str], sheet_order: Sequence[str]) -> list[str]:
    levels = in_order([each for each in dict.fromkeys([*sheet_order, *values]) if each in values])
    if (reference := question.reference) is None:
        return levels
    spellings = [(level, level.replace("−", "-"), f"{level}.0") for level in levels]
    if (first := find_name(reference, spellings, repr(question.by))) is None:
        raise InputError(
            f"{question.by!r} has no group {reference!r}. {suggestion(reference, levels)}"
            f"Choose the reference from: {listing(levels)}."
        )
    return [levels.pop(first), *levels]


def _term(name: str, values: Sequence[str], question: Question) -> tuple[Floats, str]:
    """Its columns of the matrix, with a row for each sample, and how it was taken."""
    codes = np.unique(values, return_inverse=True)[1]
    groups = np.eye(codes.max() + 1)[codes]
    if name == question.paired:
        return groups, f"paired by {name}"
    is_told = name in question.numeric + question.categorical
    is_number = name in question.numeric if is_told else is_quantity(name, values)
    if is_number is None:
        raise InputError(
            f"{name!r} has numbers that may be a quantity or the names of groups: "
            f"{listing(in_order(list(dict.fromkeys(values))))}. Pass --numeric {name} for a "
            f"slope, or --categorical {name} for groups."
        )
    if is_number:
        return _standardised(name, as_numbers(name, values))[
            :, None
        ], f"adjusted for {name} as a number"
    return groups, f"adjusted for {name} as {groups.shape[1]} group{'s' * (groups.shape[1] > 1)}"


def _standardised(name: str, numbers: Floats) -> Floats:
    if not np.ptp(numbers):
        raise InputError(f"{name!r} is the same number in every sample. Leave it out.")
    return (numbers - numbers.mean()) / numbers.std()


def _obstacle_to_adjusting(
    batches: Sequence[str], nuisance: Floats, effects: Floats, by: str
) -> str | None:
    if not all(batches):
        return "some samples have none. To leave those out, name it with --adjust"
    if not Basis.of(np.hstack([nuisance, effects]), effects.shape[1]).is_testable.all():
        return f"too few samples tell it from {by!r}. Any difference may be of either"
    return None


def _require_apart(nuisance: Floats, effects: Floats, by: str, term: str, is_pairing: bool) -> None:
    rank = np.linalg.matrix_rank
    if rank(np.hstack([nuisance, effects])) < rank(nuisance) + effects.shape[1]:
        remedy = (
            f"Pairing needs each {term} in several groups; if none is, leave the pairing out."
            if is_pairing
            else f"No test can tell their effects apart. It takes a {term} with samples of both."
        )
        raise InputError(
            f"{by!r} is confounded with {term!r}. {remedy} If each {term} is one replicate, pass "
            f"--unit {term} instead."
        )
