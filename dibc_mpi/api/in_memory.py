"""A fit to rows that the ranks already hold: the Python API's counterpart of `commands.job`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from dibc_mpi.alignment.batches import decide
from dibc_mpi.api.errors import packed_errors
from dibc_mpi.api.frames import (
    class_names,
    column_notes,
    integer_columns,
    names_without,
    require_few_columns,
    spillover_of,
    to_matrix,
)
from dibc_mpi.api.inspection import inspect_rows
from dibc_mpi.api.messages import in_python
from dibc_mpi.api.placeholders import blank_placeholders, find_placeholders
from dibc_mpi.api.stars import Astrometric
from dibc_mpi.api.tables import covariates_in
from dibc_mpi.arrays import Array, Floats
from dibc_mpi.config.input import Values
from dibc_mpi.config.settings import Settings
from dibc_mpi.errors import InputError
from dibc_mpi.fit import Source, costs, fit
from dibc_mpi.model.measurement import transformed
from dibc_mpi.paper.losses import find_loss
from dibc_mpi.paper.partition import Slab
from dibc_mpi.paper.plan import require_room_for_classes
from dibc_mpi.parallel.pauses import Checkpoints
from dibc_mpi.parallel.team import Team
from dibc_mpi.prepare.transforms.faults import Faults, refuse_faults, skipping_warnings, usable_rows
from dibc_mpi.prepare.transforms.transform import Transform
from dibc_mpi.readers.sheet import Column, Matrix
from dibc_mpi.results.by_sample import count_rows, sample_medians
from dibc_mpi.results.columns import Columns
from dibc_mpi.results.fitted import FittedModel
from dibc_mpi.results.result import Result
from dibc_mpi.results.samples import ROW_SAMPLE, Samples, compact
from dibc_mpi.stars.sphere import Layout
from dibc_mpi.tables.names import natural_key
from dibc_mpi.tables.ranges import sampled_ranges


@dataclass(frozen=True)
class _Holding:
    """What one rank has."""

    rows: int = 0
    names: tuple[str, ...] = ()
    named: bool = False
    markers: tuple[str, ...] = ()
    classes: frozenset[str] = frozenset()
    samples: frozenset[str] = frozenset()
    channels: tuple[str, ...] = ()
    integers: tuple[str, ...] = ()  # the names of the columns of that type
    spillover: Matrix | None = None
    error_axes: int = 0  # 2 for deviations, and 3 for covariances
    layout: Layout | None = None  # if it is a catalogue of stars
    has_velocities: bool = False


def refuse_unusable(faults: list[Faults], blanked: list[str]) -> None:
    """`blanked` tells of the placeholders, since the caller sees no NaN there."""
    try:
        refuse_faults(faults, lambda row: f"row {row} (counting from 0)")
    except InputError as error:
        raise InputError(" ".join([in_python(str(error)), *blanked])) from None


def fit_rows(
    team: Team,
    configure: Callable[[], tuple[Settings, Values]],
    loss: Any,
    table: Any,
    known_labels: Any,
    sample: Any,
    errors: Any,
    sheet: Any,
) -> tuple[Result, dict[str, Array]]:
    """Collective. The result on every rank, and what it says of this rank's rows."""
    settings, handling = team.on_master(configure)
    values, holding, names = np.empty((0, 0)), _Holding(), None
    known = origin = np.empty(0, str)
    velocities = None
    with team.agreeing():
        expected_loss = find_loss(loss or settings.estimate.loss, settings.estimate.split_cost)
        if table is not None and np.shape(table)[:1] != (0,):
            names = names_without(table, known_labels, sample)
            layout, names, errors, velocities = Astrometric.of(
                settings, handling, table, names, errors
            )
            values = to_matrix(table, names)
            known = class_names(known_labels, table, len(values), "known_labels")
            origin = class_names(sample, table, len(values), "sample")
            unnamed = tuple(f"x{j}" for j in range(values.shape[1]))
            holding = _Holding(
                len(values),
                names or unnamed,
                bool(names),
                column_notes(table, "marker"),
                frozenset(known.tolist()),
                frozenset(origin.tolist()),
                column_notes(table, "channel"),
                integer_columns(table, names or ()),
                spillover_of(table),
                0 if errors is None else max(_depth(errors), 1),
                layout,
                velocities is not None,
            )
    holdings = team.share(team.collect(holding))
    first = _require_same_columns(holdings)
    if first.error_axes and settings.samples.align is True:
        raise InputError("samples.align cannot move rows that have errors. Leave out one of them.")
    classes = in_order(each.classes for each in holdings)
    sample_names = in_order(each.samples for each in holdings)
    settings = team.on_master(
        lambda: settings.resolved(len(first.names), len(classes), bool(first.layout))
    )
    require_room_for_classes(settings, len(classes))
    described = team.on_master(lambda: covariates_in(sheet, sample_names))
    batches, _, of_batches = decide(
        settings.samples, sample_names, described.covariates, bool(first.error_axes)
    )
    edges = accumulate((each.rows for each in holdings), initial=0)
    slabs = [range(*pair) for pair in pairwise(edges)]
    values = values.reshape(len(values), len(first.names))
    placeholders = find_placeholders(
        team, handling.missing_values, values, first.names, slabs[team.rank].start
    )
    blanked = blank_placeholders(team, placeholders, values, first.names)
    transform, warnings = _inspect(team, handling, first, values, slabs)

    def read_slab() -> Slab:
        raw: Floats = values
        start, partial = slabs[team.rank].start, handling.missing == "partial"
        packed = _errors(team, errors, raw, first, handling.missing, start)
        packed = None if packed is None else transformed(packed, transform.log_slopes(raw))
        usable, faults = usable_rows(raw, transform, first.names, start, partial)
        everyones = team.share(team.collect(faults))
        if handling.missing == "error":
            refuse_unusable(everyones, blanked)
        for warning in skipping_warnings(everyones, slabs[-1].stop):
            team.progress.warn(in_python(warning))
        is_aligned = batches or settings.samples.align is True
        to_align = sample_codes(origin if is_aligned else origin[:0], sample_names)
        radial = np.empty((0, 2)) if first.has_velocities and velocities is None else velocities
        return Slab(
            usable, _codes(known if classes else known[:0], classes), to_align, packed, radial
        )

    with threadpool_limits(1):  # as on the command line, so that the labels are the same
        team.progress.warnings += [*blanked, *warnings, *described.warnings, *of_batches]
        source = Source(
            read_slab, slabs, first.names, classes, len(sample_names) or 1, batches, first.layout
        )
        outcome = fit(
            team, source, settings, expected_loss if team.is_master else None, Checkpoints()
        )
    columns = Columns(first.names, first.named, transform, tuple(outcome.kept), first.markers)
    config = settings.model_dump(mode="json") | {"input": handling.model_dump(mode="json")}
    samples = None
    if len(sample_names) > 1:
        outcome.rows[ROW_SAMPLE] = compact(_codes(origin, sample_names), len(sample_names))
        # The fit has overwritten its copy of the rows.
        values = to_matrix(table, names) if holding.rows else np.empty((0, len(first.names)))
        blank_placeholders(team, placeholders, values, first.names)
        values = columns.only_fitted().transform.apply(values[:, outcome.kept])
        clusters = team.share(outcome.summary.get("n_clusters", 0))
        samples = describe_samples(team, sample_names, outcome.rows, values, clusters)
        samples = replace(samples, covariates=described.covariates)
        if team.is_master:
            team.progress.warnings += samples.warnings(outcome.summary, config)
    summary = {**outcome.summary, "columns_left_out": {}, **costs(team)}
    if blanked:
        summary["placeholders"] = placeholders
    if described.order:
        summary["sheet_order"] = described.order

    def assemble() -> Result:
        assert outcome.posterior
        model = FittedModel(columns, outcome.posterior, outcome.cluster_names, stars=outcome.stars)
        return Result(model, summary, config, outcome.arrays, (), samples)

    return team.on_master(assemble), outcome.rows


def _depth(nested: Any) -> int:
    return 1 + _depth(nested[0]) if isinstance(nested, list | tuple) and nested else np.ndim(nested)


def _errors(
    team: Team, given: Any, raw: Floats, first: _Holding, missing: str, start: int
) -> Floats | None:
    """Collective."""
    if not first.error_axes:
        return None
    given = given if len(raw) else np.empty((0, *[raw.shape[1]] * (first.error_axes - 1)))
    with team.agreeing():
        return packed_errors(given, raw, first.names, missing, start)


def _inspect(
    team: Team, handling: Values, first: _Holding, values: Floats, slabs: list[range]
) -> tuple[Transform, list[str]]:
    """Collective. Estimates and warnings come from the same rows as on the command line."""
    mine = slabs[team.rank]
    sampled = np.concatenate([np.array(each) for each in sampled_ranges(slabs[-1].stop)])
    rows = sampled[(mine.start <= sampled) & (sampled < mine.stop)] - mine.start
    parts = team.collect(values[rows].reshape(len(rows), len(first.names)))
    blank = ("",) * len(first.names)
    spelt = zip(first.names, first.markers or blank, first.channels or blank, strict=True)
    columns = [
        Column(name, marker=marker, aliases=tuple(filter(None, (marker, channel))))
        for name, marker, channel in spelt
    ]
    for column in columns:
        column.integer = column.name in first.integers
    return team.on_master(
        lambda: inspect_rows(handling, columns, first.spillover, np.concatenate(parts))
    )


def describe_samples(
    team: Team, names: tuple[str, ...], rows: dict[str, Array], values: Floats, clusters: int
) -> Samples:
    """Collective. The medians are right on the master only."""
    sample, labels, shape = rows[ROW_SAMPLE], rows["labels"], (len(names), clusters)
    counts = count_rows(team, sample, labels, shape)
    return Samples(names, counts, sample_medians(team, sample, labels, values, shape))


def in_order(names_by_rank: Iterable[frozenset[str]]) -> tuple[str, ...]:
    return tuple(sorted(frozenset[str]().union(*names_by_rank) - {""}, key=natural_key))


def sample_codes(texts: Array, names: tuple[str, ...]) -> Array:
    """With no names, all rows are one sample."""
    return _codes(texts, names) if names else np.zeros(len(texts), np.int32)


def _codes(texts: Array, names: tuple[str, ...]) -> Array:
    code = {name: k for k, name in enumerate(names)}
    return np.array([code.get(text, -1) for text in texts.tolist()], np.int32)


def _require_same_columns(holdings: list[_Holding]) -> _Holding:
    filled = [(rank, each) for rank, each in enumerate(holdings) if each.rows]
    if not filled:
        raise InputError("X has no rows. Pass a table with one row for each observation.")
    for rank, each in filled:
        if each.names != filled[0][1].names:
            raise InputError(
                f"Rank {rank} has the columns {', '.join(each.names)}, but rank {filled[0][0]} has "
                f"{', '.join(filled[0][1].names)}. Pass the same columns on every rank."
            )
    if len({(each.error_axes, each.has_velocities) for _, each in filled}) > 1:
        raise InputError(
            "The ranks differ in their errors or radial velocities. Pass the same kind on all that "
            "have rows."
        )
    require_few_columns(len(filled[0][1].names))
    return filled[0][1]
