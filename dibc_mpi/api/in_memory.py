"""A fit to rows that the ranks already hold: the Python API's counterpart of `commands.job`."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from dibc_mpi.api.frames import class_names, column_names, to_matrix
from dibc_mpi.arrays import Array, Floats
from dibc_mpi.config.input import Values
from dibc_mpi.config.settings import Settings
from dibc_mpi.errors import InputError
from dibc_mpi.io.columns.selection import MAX_COLUMNS
from dibc_mpi.io.fitted import Columns, FittedModel
from dibc_mpi.io.result import Result
from dibc_mpi.io.tables.faults import Faults, refuse_faults, skipping_warnings, usable_rows
from dibc_mpi.io.tables.names import natural_key
from dibc_mpi.io.tables.transform import Transform
from dibc_mpi.model.losses import find_loss
from dibc_mpi.parallel.team import Team
from dibc_mpi.pipeline import costs, fit
from dibc_mpi.stages.context import Context
from dibc_mpi.stages.partition import Slab
from dibc_mpi.stages.plan import require_room_for_classes


@dataclass(frozen=True)
class _Holding:
    """What one rank has."""

    rows: int
    names: tuple[str, ...]
    named: bool
    classes: frozenset[str]


def refuse_unusable(faults: list[Faults]) -> None:
    try:
        refuse_faults(faults, lambda row: f"row {row} (counting from 0)")
    except InputError as error:
        raise InputError(str(error).replace("`input.missing: skip`", 'missing="skip"')) from None


def fit_rows(
    team: Team,
    configure: Callable[[], tuple[Settings, Values]],
    loss: Any,
    table: Any,
    known_labels: Any,
) -> tuple[Result, dict[str, Array]]:
    """Collective. The result on every rank, and what it says of this rank's rows."""
    settings, handling = team.on_master(configure)
    values, known, holding = np.empty((0, 0)), np.empty(0, str), _Holding(0, (), False, frozenset())
    with team.agreeing():
        expected_loss = find_loss(loss or settings.estimate.loss, settings.estimate.split_cost)
        if table is not None and np.shape(table)[:1] != (0,):
            values, names = to_matrix(table), column_names(table)
            known = (
                np.full(len(values), "")
                if known_labels is None
                else class_names(known_labels, len(values))
            )
            unnamed = tuple(f"x{j}" for j in range(values.shape[1]))
            holding = _Holding(
                len(values), names or unnamed, bool(names), frozenset(known.tolist()) - {""}
            )
    holdings = team.share(team.collect(holding))
    first = _require_same_columns(holdings)
    classes = tuple(
        sorted(frozenset().union(*(each.classes for each in holdings)), key=natural_key)
    )
    settings = team.on_master(lambda: settings.resolved(len(first.names), len(classes)))
    require_room_for_classes(settings, len(classes))
    edges = accumulate((each.rows for each in holdings), initial=0)
    slabs = [range(*pair) for pair in pairwise(edges)]
    transform = Transform.for_columns(handling.transform, handling.cofactor, first.names)

    def read_slab() -> Slab:
        raw: Floats = values.reshape(len(values), len(first.names))
        usable, faults = usable_rows(raw, transform, first.names, slabs[team.rank].start)
        everyones = team.share(team.collect(faults))
        if handling.missing == "error":
            refuse_unusable(everyones)
        for warning in skipping_warnings(everyones, slabs[-1].stop):
            context.warn(warning)
        code = {name: k for k, name in enumerate(classes)}
        codes = [code.get(name, -1) for name in known.tolist()] if classes else []
        return Slab(usable, np.array(codes, np.int32))

    with threadpool_limits(1):  # as on the command line, so that the labels are the same
        masters_loss = expected_loss if team.is_master else None
        context = Context(team, settings, classes=classes, loss=masters_loss)
        outcome = fit(context, read_slab, slabs, first.names)
    summary = {**outcome.summary, "columns_left_out": {}, **costs(team)}

    def assemble() -> Result:
        assert outcome.posterior
        columns = Columns(first.names, first.named, transform, tuple(outcome.kept))
        model = FittedModel(columns, outcome.posterior, outcome.cluster_names)
        config = settings.model_dump(mode="json") | {"input": handling.model_dump(mode="json")}
        return Result(model, summary, config, outcome.arrays, ())

    return team.on_master(assemble), outcome.rows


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
    if len(filled[0][1].names) > MAX_COLUMNS:
        raise InputError(
            f"X has {len(filled[0][1].names):,} columns, and the limit is {MAX_COLUMNS}. "
            "Choose some, or reduce them first, for instance by PCA."
        )
    return filled[0][1]
