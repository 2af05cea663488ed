"""From covariates to a design matrix, or to the reason why the groups cannot be compared."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.errors import InputError
from dibc_mpi.tables.names import find_name, fold, listing, natural_key, suggestion, words

_CONTROLS = {
    "ref", "reference", "control", "ctrl", "wt", "wild type", "wildtype", "healthy", "baseline",
    "untreated", "unstim", "unstimulated", "vehicle", "placebo", "mock", "before", "pre",
}  # fmt: skip
Covariates = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Question:
    by: str
    reference: str | None = None
    paired: str | None = None
    adjust: tuple[str, ...] = ()


@dataclass(frozen=True)
class Design:
    by: str
    samples: Integers  # those that are compared
    levels: list[str]  # the reference first
    group: Integers  # each sample's place in `levels`
    pair: Integers | None
    matrix: Floats  # its last columns are the other levels
    description: str
    notes: list[str]


def design_for(
    question: Question, names: Sequence[str], covariates: Covariates, has_rows: Array
) -> Design:
    asked = [question.by, *filter(None, [question.paired]), *question.adjust]
    by, *others = terms = [_covariate(name, covariates) for name in asked]
    if len(set(terms)) < len(terms):
        raise InputError(f"A covariate is named twice among {listing(terms)}. Name each once.")
    usable, notes = has_rows.copy(), []
    lacking = {"labelled rows": ~has_rows} | {t: np.array(covariates[t]) == "" for t in terms}
    for what, lacks in lacking.items():
        if left_out := [names[at] for at in np.flatnonzero(lacks & usable).tolist()]:
            notes.append(f"Left out, since they have no {what}: {listing(left_out)}.")
        usable &= ~lacks
    samples = np.flatnonzero(usable)
    values = {term: [covariates[term][at] for at in samples.tolist()] for term in terms}
    for term in terms:
        _require_one_spelling(term, values[term])
    levels = _levels(by, values[by], question.reference, " ".join(notes))
    group = np.array([levels.index(value) for value in values[by]])
    effects, nuisance = np.eye(len(levels))[group, 1:], np.ones((len(samples), 1))

    said, pair = [], None
    for term in others:
        is_pairing = bool(question.paired) and term == others[0]
        slope = None if is_pairing else _as_numbers(values[term])
        codes = np.unique(values[term], return_inverse=True)[1]
        added = np.eye(codes.max() + 1)[codes] if slope is None else slope[:, None]
        nuisance = np.hstack([nuisance, added])
        _require_apart(nuisance, effects, by, term, is_pairing)
        if is_pairing:
            pair = codes
            if single := [names[at] for at in samples[np.bincount(codes)[codes] == 1]]:
                notes.append(f"These have no partner, and so add nothing: {listing(single)}.")
        verb = "paired by" if is_pairing else "adjusted for"
        said.append(f"{verb} {term}" + " as a number" * (slope is not None))
    matrix = np.hstack([nuisance, effects])
    if np.linalg.matrix_rank(matrix) >= len(samples):
        raise InputError(
            f"With {listing(others)} allowed for, these {len(samples)} samples leave no replicate "
            "to judge an effect by. Add samples, or leave a covariate out."
        )
    sized = [f"{level} ({values[by].count(level)} samples)" for level in levels]
    description = ", ".join([f"{by}: {' and '.join(sized[1:])} against {sized[0]}", *said]) + "."
    return Design(by, samples, levels, group, pair, matrix, description, notes)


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


def _require_one_spelling(term: str, values: Sequence[str]) -> None:
    spelt: dict[str, str] = {}
    for value in values:
        if spelt.setdefault(fold(value), value) != value:
            raise InputError(
                f"{term!r} has both {spelt[fold(value)]!r} and {value!r}. Spell them alike, or "
                "make them differ by more than case and spaces."
            )


def _levels(by: str, values: Sequence[str], reference: str | None, notes: str) -> list[str]:
    sizes = Counter(values)
    levels = sorted(sizes, key=natural_key)
    if len(levels) < 2:
        raise InputError(
            f"{by!r} has only one group or none ({listing(levels)}), so there is nothing to "
            f"compare. Name a covariate in which the samples differ. {notes}".strip()
        )
    if single := [level for level in levels if sizes[level] == 1]:
        raise InputError(
            f"In {by!r}, these groups have only one sample: {listing(single)}. Samples are the "
            "replicates, not cells, so each group needs at least two. Add samples, or leave such "
            f"a sample's {by} empty in the sheet. {notes}".strip()
        )
    if reference is None:
        first = next((at for at, level in enumerate(levels) if words(level) in _CONTROLS), 0)
    elif (found := find_name(reference, [(level,) for level in levels], repr(by))) is not None:
        first = found
    else:
        raise InputError(
            f"{by!r} has no group {reference!r}. {suggestion(reference, levels)}"
            f"Choose the reference from: {listing(levels)}."
        )
    return [levels.pop(first), *levels]


def _as_numbers(values: Sequence[str]) -> Floats | None:
    """Standardised, if they are numbers that mostly differ, as ages do and batches do not."""
    try:
        numbers = np.array([float(value.replace(",", ".")) for value in values])
    except ValueError:
        return None
    if not np.isfinite(numbers).all() or 2 * len(set(numbers)) <= len(numbers) + 1:
        return None
    return (numbers - numbers.mean()) / numbers.std()


def _require_apart(nuisance: Floats, effects: Floats, by: str, term: str, is_pairing: bool) -> None:
    rank = np.linalg.matrix_rank
    if rank(np.hstack([nuisance, effects])) < rank(nuisance) + effects.shape[1]:
        remedy = (
            f"Pairing needs each {term} in several groups; if none is, leave the pairing out."
            if is_pairing
            else f"No test can tell their effects apart. It takes a {term} with samples of both."
        )
        raise InputError(f"{by!r} is confounded with {term!r}. {remedy}")
