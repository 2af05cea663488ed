"""What a sheet says of the batches, and whether aligning them could erase a condition."""

import json
import re
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Integers
from dibc_mpi.config.settings import SamplesSettings
from dibc_mpi.errors import InputError
from dibc_mpi.tables.names import fold, listing, words

Covariates = Mapping[str, Sequence[str]]  # a text for each sample; "" where there is none

_NAMES_A_CONDITION = re.compile(
    r"\b(condition|treatment|group|stim\w*|genotype|respon\w+|dose|time ?point|visit)s?\b"
)
_DONOR = "patient|donor|subject|participant|individual|animal|mouse"
_NAMES_A_DONOR = re.compile(rf"({_DONOR})s? ?(id|no|number|name|code)?")  # not "donor sex"
_NAMES_A_SOURCE = re.compile(
    rf"\b({_DONOR}|id|batch|run|plate|date|lot|acqui\w+|operator|instrument|cytometer|machine|"
    r"site|cent(re|er)|lab|experiment|barcode|pool)s?(id|no)?\b"
)


@dataclass(frozen=True)
class Batches:
    names: tuple[str, ...]
    of_sample: Integers  # a place in `names`, or -1
    anchors: Array  # whether each sample is one
    conditions: dict[str, tuple[str, ...]]  # the covariates whose effects must survive
    donors: tuple[str, ...] = ()  # of each sample, if some donor ties two batches together

    @property
    def leading(self) -> Array:
        """The samples that decide their batch's correction: its anchors, or else all."""
        anchored = np.isin(self.of_sample, self.of_sample[self.anchors])
        return (self.of_sample >= 0) & (self.anchors | ~anchored)

    def checksums(self) -> Integers:
        """Of all that is said of each sample."""
        said = [*self.conditions.values(), *filter(None, [self.donors])]
        lines = zip(self.of_sample.tolist(), self.anchors.tolist(), *said, strict=True)
        return np.array([zlib.crc32(json.dumps(line).encode()) for line in lines])


class Decision(NamedTuple):
    batches: Batches | None = None  # those to align
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def column_called(name: str, covariates: Covariates) -> str | None:
    return next((each for each in covariates if words(each) == words(name)), None)


def batch_of_each(wanted: str | None, covariates: Covariates) -> Sequence[str]:
    """Empty if the sheet has no such column. `wanted` is `samples.batch`."""
    column = column_called(wanted or "batch", covariates)
    return ["" if each == "NA" else each for each in covariates[column]] if column else ()


def anchors_among(settings: SamplesSettings, samples: Sequence[str], sheet: Covariates) -> Array:
    """The samples that have a named value in every named column."""
    columns, found = {"sample": samples, **sheet}, np.full(len(samples), bool(settings.anchor))
    for name, given in (settings.anchor or {}).items():
        wanted = {fold(each) for each in (given if isinstance(given, list) else [given])}
        column = column_called(name, columns)
        found &= [fold(each) in wanted for each in columns[column]] if column else False
    return found


def decide(
    settings: SamplesSettings, samples: Sequence[str], covariates: Covariates, has_errors: bool
) -> Decision:
    """What `samples.align: auto` does with this sheet."""
    if settings.align != "auto":
        return Decision()
    given, anchors = batch_of_each(settings.batch, covariates), np.zeros(len(samples), bool)
    if not given and (settings.batch or settings.anchor):
        raise InputError(
            f"Aligning batches needs a sheet with the column {settings.batch or 'batch'!r}, and "
            f"the covariates are: {listing(list(covariates))}. Add it, or name another as "
            "samples.batch."
        )
    if settings.anchor and not (anchors := anchors_among(settings, samples, covariates)).any():
        raise InputError(
            f"samples.anchor ({settings.anchor}) matches no sample. Give a column of the sheet "
            f"({listing(['sample', *covariates])}) and one of its values, as in {{donor: D7}}."
        )
    names = tuple(dict.fromkeys(filter(None, given)))
    if len(names) < 2:
        return Decision()
    if has_errors:
        return Decision(warnings=("The batches are not aligned, since the rows have errors.",))
    of_sample = np.array([names.index(each) if each else -1 for each in given])
    conditions = {
        name: tuple(values)
        for name, values in covariates.items()
        if name != column_called(settings.batch or "batch", covariates)
        and _is_condition(name, values, of_sample)
    }
    batches = Batches(names, of_sample, anchors & (of_sample >= 0), conditions)
    column = next((name for name in covariates if _NAMES_A_DONOR.fullmatch(words(name))), None)
    donors = tuple("" if each == "NA" else each for each in covariates[column]) if column else ()
    if recurring := _in_several_batches(donors, np.where(batches.leading, of_sample, -1)):
        batches = replace(batches, donors=donors)
    for name, values in conditions.items():
        if apart := _cut_off(batches, values):
            warning = (
                f"The batches are not aligned, since batch and {name!r} cannot be told apart: "
                f"{listing(apart)} and the other batches have no {name!r} in common, so aligning "
                "would erase its effect. Any difference that you find may be of either. If a "
                "sample was run in every batch, name it as samples.anchor. If that column is no "
                "condition, take it out of the sheet."
            )
            return Decision(warnings=(warning,))
    by = f"{anchors.sum():,} anchor(s)" if anchors.any() else "all their samples"
    kept = f", and keeping the effects of: {listing(list(conditions))}" * bool(conditions)
    notes = [f"Aligning {len(names):,} batches by {by}{kept}."]
    if recurring and not anchors.any():
        notes.append(f"A {column!r} in several batches counts most: {listing(sorted(recurring))}.")
    return Decision(batches, tuple(notes), _gaps(batches, samples))


def _is_condition(name: str, values: Sequence[str], batch: Integers) -> bool:
    """Unless its name tells: whether it puts the samples in a few groups, or in recurring ones."""
    if len(set(values) - {""}) < 2:
        return False
    if _NAMES_A_CONDITION.search(words(name)):
        return True
    if _NAMES_A_SOURCE.search(words(name)):
        return False
    batches_with = Counter(value for value, _ in set(zip(values, batch.tolist(), strict=True)))
    recurring = sum(batches_with[value] > 1 for value in values if value)
    return len(set(values) - {""}) <= batch.max() + 1 or 2 * recurring > len(values)


def _in_several_batches(values: Sequence[str], batch: Integers) -> set[str]:
    pairs = {(value, b) for value, b in zip(values, batch.tolist(), strict=False) if b >= 0}
    return {value for value, n in Counter(value for value, _ in pairs).items() if value and n > 1}


def _cut_off(batches: Batches, values: Sequence[str]) -> list[str]:
    """The batches that no chain of shared values, or of anchors, ties to the first."""
    ties = {
        (batch, None if is_anchor else value)
        for batch, value, is_anchor in zip(
            batches.of_sample.tolist(), values, batches.anchors, strict=True
        )
        if batch >= 0 and (value or is_anchor)
    }
    described = {batch for batch, _ in ties}
    reached, before = set(sorted(described)[:1]), 0
    while len(reached) > before:
        shared = {value for batch, value in ties if batch in reached}
        reached, before = {batch for batch, value in ties if value in shared}, len(reached)
    return [batches.names[batch] for batch in sorted(described - reached)]


def _gaps(batches: Batches, samples: Sequence[str]) -> tuple[str, ...]:
    found = []
    if loose := [samples[int(s)] for s in np.flatnonzero(batches.of_sample < 0)]:
        found.append(f"These samples have no batch, and are not aligned: {listing(loose)}.")
    anchored = set(batches.of_sample[batches.anchors].tolist())
    if anchored and (bare := [n for b, n in enumerate(batches.names) if b not in anchored]):
        found.append(f"These batches have no anchor, and go by all their samples: {listing(bare)}.")
    return tuple(found)
