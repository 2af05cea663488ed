"""From files to proposed `input` settings. A setting that the user gave is never changed."""

import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.config.input import Input
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.columns.classes import code_labels
from dibc_mpi.prepare.columns.placeholders import placeholder_counts
from dibc_mpi.prepare.columns.suspects import without_information
from dibc_mpi.prepare.cytometry.advice import advise
from dibc_mpi.prepare.cytometry.channels import is_cytometry, is_mass, names_an_antigen, words
from dibc_mpi.prepare.cytometry.kinds import NOT_UNMIXED, Kind, kind_of
from dibc_mpi.prepare.cytometry.matching import counterparts, name_for
from dibc_mpi.prepare.cytometry.panel import not_markers
from dibc_mpi.prepare.cytometry.panel_file import STATE, TYPE
from dibc_mpi.prepare.extras import panel_of, whole_table, with_rows
from dibc_mpi.prepare.opening import assemble, label_columns, open_sheets
from dibc_mpi.prepare.proposal.gaps import (
    MANY_GAPS,
    gappy_errors,
    gappy_errors_warning,
    has_every_error,
    shares_missing,
    sparse_warning,
    too_sparse,
)
from dibc_mpi.prepare.rows.errors import NoErrors, errors_in, named_errors
from dibc_mpi.prepare.selection import select
from dibc_mpi.prepare.sky.astrometry import find_astrometry
from dibc_mpi.prepare.sky.catalogue import (
    added_by_a_match,
    beside_astrometry,
    may_identify,
    names_a_star,
)
from dibc_mpi.prepare.sky.errors import correlations_among
from dibc_mpi.prepare.sky.longitudes import find_wraps
from dibc_mpi.prepare.transforms.scales import COUNTS_COFACTOR, has_long_tail
from dibc_mpi.prepare.transforms.transform import Transform, each_column
from dibc_mpi.readers.formats import describe
from dibc_mpi.readers.request import SAMPLES, Request
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.tables.names import by_reason, listing, with_marker
from dibc_mpi.tables.table import Table

_FEWEST_ROWS_A_SAMPLE = 20  # or "sample" is this table's word for a row
_NOT_SHARED = "not in every file"
_MOSTLY_DISTINCT = 0.5  # of an identifier's values; with fewer it names groups of rows


@dataclass
class Proposal:
    kind: Kind
    heading: str
    columns: dict[str, str]  # what to call each in input.columns, and a remark or ""
    left_out: dict[str, str]
    markers: dict[str, str]  # of each column, or ""
    settings: dict[str, Any] = field(default_factory=dict)  # of `input`, but for path and columns
    reasons: dict[str, str] = field(default_factory=dict)  # for some of the settings
    warnings: list[str] = field(default_factory=list)
    purposes: dict[str, str] = field(default_factory=dict)  # the conditions, and what each removes

    def left_out_by_reason(self) -> dict[str, list[str]]:
        return by_reason({with_marker(n, self.markers[n]): why for n, why in self.left_out.items()})

    def add(self, key: str, value: Any, reason: str) -> None:
        self.settings[key], self.reasons[key] = value, reason


def propose(spec: Input, scratch: Path) -> Proposal:
    with tempfile.TemporaryDirectory(prefix=".init-", dir=scratch) as folder:
        # The sheet may be of samples that are yet to be proposed.
        request = Request(spec.model_copy(update={"sheet": None}), Path(folder), every_column=True)
        sheets = open_sheets(request)
        proposal = _for_sheets(sheets, request)
        if "compensate" in spec.model_fields_set or proposal.kind in (Kind.PLAIN, Kind.TRANSFORMED):
            return proposal
        advice = advise(sheets)
    if advice.compensate:  # the values change, and so may all that was concluded from them
        proposal = propose(spec.model_copy(update={"compensate": True}), scratch)
    if advice.compensate or proposal.kind in (Kind.FLUORESCENCE, Kind.SPECTRAL):
        proposal.add("compensate", advice.compensate, advice.reason)
    proposal.warnings += filter(None, [advice.warning])
    return proposal


def _for_sheets(sheets: Sequence[Sheet], request: Request) -> Proposal:
    spec, first = request.spec, sheets[0]
    if panel := panel_of(sheets, request):
        table = whole_table(sheets, request).with_state()
        columns = panel.columns(TYPE) + panel.columns(STATE)
        candidates, left_out = dict(zip(table.columns, columns, strict=True)), table.left_out
    else:
        candidates, left_out = _candidates(sheets, request)
        chosen = spec.model_copy(update={"columns": list(candidates), "errors": None})
        table = whole_table(sheets, replace(request, spec=chosen))
    sample, columns = table.read_spread(), list(candidates.values())
    sparse: dict[str, float] = {}
    if spec.columns is None and not panel:
        left_out |= _unwanted(first, columns, sample, len(sample) == table.n_rows)
        left_out |= {
            c.name: "in input.errors" for c in columns if c.name in named_errors(spec.errors)
        }
        rest = [at for at, column in enumerate(columns) if column.name not in left_out]
        others = [columns[at].name for at in rest]
        # What is left of a catalogue with astrometry is those five, and none can be spared.
        sparse = {} if find_astrometry(others) else too_sparse(others, sample[:, rest])
        left_out |= {name: f"missing in {share:.0%} of the rows" for name, share in sparse.items()}
    kept = [at for at, column in enumerate(columns) if panel or column.name not in left_out]
    markers = {column.name: column.marker for column in first.columns}
    shown = {with_marker(name, markers[name]): reason for name, reason in left_out.items()}
    if not kept:
        reasons = listing([f"{name} ({reason})" for name, reason in shown.items()])
        raise InputError(
            f"{first.path} has no column to fit. Left out: {reasons}. "
            "Name some with --set 'input.columns=[a, b]'."
        )
    names = [list(candidates)[at] for at in kept]
    columns, sample = [columns[at] for at in kept], sample[:, kept]
    kind = kind_of(first, columns, sample)
    other_names = {
        name: next((each for each in column.spellings if each != name), "")
        for name, column in zip(names, columns, strict=True)
    }
    proposal = Proposal(kind, _heading(kind, first, table), other_names, left_out, markers)
    proposal.warnings += [sparse_warning(sparse)] if sparse else []
    titles = list(table.markers) if panel else [column.marker for column in columns]
    _add_transform(proposal, spec, sample, titles)
    if "auto" in spec.conditions:
        proposal.purposes = table.remarks
        proposal.add("keep", list(table.purposes), "")
        proposal.warnings += [text for text in table.warnings if text.startswith("input.keep")]
    if "id" not in spec.model_fields_set:
        _add_id(proposal, sheets, table, request)
    # A rare placeholder is not in the sample.
    is_complete = bool(np.isfinite(sample).all()) and not placeholder_counts(table).keys() & names
    if spec.errors or ("errors" not in spec.model_fields_set and kind is Kind.PLAIN and not panel):
        is_complete &= _add_errors(proposal, sheets, request)
    if "missing" not in spec.model_fields_set and not is_complete:
        # A star with only a position says nothing of its membership.
        if shares_missing(sample).max() > MANY_GAPS and not find_astrometry(names):
            proposal.add("missing", "partial", "a row with gaps is labelled from what it has")
        else:
            proposal.add("missing", "skip", "a row that lacks a value gets the label -1")
    if len(table.samples) == 1 and not spec.sample:
        _add_sample(proposal, first, table, request.scratch)
    if unshared := [name for name, reason in shown.items() if reason == _NOT_SHARED]:
        proposal.warnings.append(
            f"The files differ in their columns, so these are left out: {listing(unshared)}. "
            "To fit them, run the files that have them apart from the others."
        )
    if kind is Kind.RAW_SPECTRAL:
        proposal.warnings.append(NOT_UNMIXED)
    return proposal


def _candidates(
    sheets: Sequence[Sheet], request: Request
) -> tuple[dict[str, Column], dict[str, str]]:
    """The first file's columns that all files could fit, by what to call them, and the others."""
    first = sheets[0]
    names = [column.name for column in first.columns]
    alike = [sheet for sheet in sheets if [column.name for column in sheet.columns] == names]
    selection = select(alike, request, label_columns(alike, request.spec))
    if request.spec.columns is not None:
        return {name: each[0] for name, each in selection.chosen.items()}, selection.left_out
    columns, left_out = [each[0] for each in selection.chosen.values()], selection.left_out
    # Nobody has looked at these columns yet, so a doubt is enough. A dim marker has few values too.
    trusted = [
        each
        for each in columns
        if each.name not in selection.doubts or each.marker or names_an_antigen(each.name)
    ]
    if trusted:
        left_out |= {c.name: selection.doubts[c.name] for c in columns if c not in trusted}
        columns = trusted
    for sheet in sheets[1:]:
        found = counterparts(columns, sheet)
        lacking = [each.name for each, other in zip(columns, found, strict=True) if not other]
        left_out |= dict.fromkeys(lacking, _NOT_SHARED)
        if not (columns := [each for each in columns if each.name not in lacking]):
            raise InputError(
                f"{sheet.path} has none of the columns that the files before it share. "
                "Give only files that measure the same things."
            )
    return {name_for(column, first): column for column in columns}, left_out


def _unwanted(
    sheet: Sheet, columns: Sequence[Column], sample: Floats, is_whole: bool
) -> dict[str, str]:
    names = [column.name for column in columns]
    if is_cytometry(sheet):
        by_name, beside = not_markers(columns, sample, is_mass(sheet)), {}
    else:
        correlations = correlations_among([column.name for column in sheet.columns])
        reasons = dict.fromkeys(correlations, "correlation of two errors")
        reasons |= dict.fromkeys(errors_in(sheet).errors, "uncertainty of another column")
        by_name = {name: reasons[name] for name in names if name in reasons}
        rest = [name for name in names if name not in by_name]
        beside = beside_astrometry(rest) or added_by_a_match(rest)
    return beside | without_information(names, sample, is_whole) | by_name


def _heading(kind: Kind, first: Sheet, table: Table) -> str:
    instrument = f" ({first.cytometer.name})" if first.cytometer and first.cytometer.name else ""
    return f"{kind.value}{instrument}: {table.n_rows:,} rows in {len(table.files)} file(s)."


def _add_transform(proposal: Proposal, spec: Input, sample: Floats, markers: list[str]) -> None:
    names, given = list(proposal.columns), spec.model_fields_set
    transforms = ["asinh"] * len(names)
    if proposal.kind is Kind.TRANSFORMED:
        transforms, reason = ["none"] * len(names), "the values are on a transformed scale already"
    elif proposal.kind is Kind.PLAIN:
        wraps = find_wraps(names, list(proposal.left_out), sample)
        transforms = [
            "asinh" if has_long_tail(values) and not wrap else "none"
            for values, wrap in zip(sample.T, wraps, strict=True)
        ]
        spanning = "asinh" in transforms
        reason = "these span decades" if spanning else "no column spans decades"
    else:
        reason = "linear around zero, logarithmic beyond the cofactor"

    def completed(key: str, proposed: list[Any]) -> list[Any]:
        """A mapping that the user gave changes only the columns that it names."""
        if key not in given:
            return proposed
        values = each_column(getattr(spec, key), None, names, markers, f"input.{key}")
        return [value or ours for value, ours in zip(values, proposed, strict=True)]

    transforms = completed("transform", transforms)
    proposal.add("transform", _shortest(names, transforms, "none"), reason)
    if "asinh" not in transforms:
        return
    is_counts = proposal.kind is Kind.MASS
    cofactors = completed("cofactor", [COUNTS_COFACTOR if is_counts else "auto"] * len(names))
    reason = "the convention for ion counts" if is_counts else "from each column's noise"
    proposal.add("cofactor", _shortest(names, cofactors, None), reason)
    estimates = Transform.for_columns(transforms, cofactors, names, sample).cofactors
    for name, transform, asked, estimate in zip(
        names, transforms, cofactors, estimates, strict=True
    ):
        if (transform, asked) == ("asinh", "auto"):
            remarks = proposal.columns[name], f"cofactor {estimate:g}"
            proposal.columns[name] = "; ".join(filter(None, remarks))


def _shortest(names: Sequence[str], values: Sequence[Any], default: Any) -> Any:
    if len(set(values)) == 1:
        return values[0]
    return {name: value for name, value in zip(names, values, strict=True) if value != default}


def _add_id(proposal: Proposal, sheets: Sequence[Sheet], table: Table, request: Request) -> None:
    """A column that is left out, is named as an identifier, and can be carried.

    A star's number may have gaps and repeats. Of the others, one without repeats comes first.
    """
    shares, refusals = {}, []
    for column in sorted(sheets[0].columns, key=lambda each: not each.integer):
        reason = proposal.left_out.get(column.name)
        if not (reason and may_identify(column.name, reason)):
            continue
        spec = request.spec.model_copy(update={"id": column.name, "keep": None, "errors": None})
        again = Request(spec.model_copy(update={"columns": [column.name]}), request.scratch)
        try:
            # Text is streamed whole only for input.id, so the files are read once more.
            alone = [describe(sheet.path, again) for sheet in sheets]
            identifiers = with_rows(table, alone, again).identifiers
        except InputError as error:
            refusals += [str(error)] * names_a_star(column.name)
            continue
        share = identifiers.share_distinct() if identifiers else 0
        if share == 1 or (share and names_a_star(column.name)):
            shares = {column.name: share}
            break
        if share >= _MOSTLY_DISTINCT:
            shares[column.name] = share
    if shares:
        proposal.add("id", max(shares, key=shares.__getitem__), "carried into every export")
    elif refusals:
        proposal.warnings.append(f"No identifier is carried into the exports. {refusals[0]}")


def _add_errors(proposal: Proposal, sheets: Sequence[Sheet], request: Request) -> bool:
    """If there are any, and those of some rows make sense. Returns whether none is missing."""
    given = request.spec.errors
    if request.spec.compensate:
        return True

    def opened(setting: Any) -> Table:
        spec = request.spec.model_copy(
            update={"columns": list(proposal.columns), "errors": setting, "keep": keep, "id": None}
        )
        chosen = replace(request, spec=spec)
        return with_rows(assemble(sheets, chosen), sheets, chosen)

    setting: Any = given or "auto"
    keep = list(proposal.purposes) or request.spec.conditions
    try:
        table = opened(setting)
        if not given and (gappy := gappy_errors(table)):
            proposal.warnings += [gappy_errors_warning(table, at, gappy[at]) for at in gappy]
            assert table.errors
            sources = zip(table.errors.of, table.errors.deviations.columns, strict=True)
            setting = {table.columns[at]: name for at, name in sources if at not in gappy}
            table = opened(setting)
        complete = has_every_error(table)
    except NoErrors:
        return True
    except InputError as error:
        if not given:  # or else the run refuses them
            proposal.warnings.append(
                f"The errors are not used. {error} Then set `input.errors: auto`."
            )
        return True
    if table.errors and not given:
        reason = f"{listing(table.errors.deviations.columns)}; null ignores them"
        proposal.add("errors", setting, reason)
    return complete


def _add_sample(proposal: Proposal, sheet: Sheet, table: Table, scratch: Path) -> None:
    unfitted = [each for each in sheet.columns if each.name in table.left_out] + sheet.beside
    for column in unfitted:
        if any(SAMPLES.fullmatch(words(name)) for name in column.spellings):
            with suppress(InputError):  # then it is no column of samples
                labels = code_labels([(sheet, column)], scratch, fractions=True)
                count = len(labels.classes)
                if labels.n_rows == table.n_rows >= _FEWEST_ROWS_A_SAMPLE * count and count > 1:
                    proposal.add("sample", column.name, f"{count:,} samples")
                    return
