"""The gates of `input.keep: auto`, written as conditions that a user can edit."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.cytometry.channels import is_cytometry, is_mass
from dibc_mpi.prepare.cytometry.gates import FEWEST_EVENTS, Gate, cleanup_channels, propose_gates
from dibc_mpi.prepare.cytometry.kinds import seem_transformed
from dibc_mpi.prepare.cytometry.matching import name_for
from dibc_mpi.prepare.rows.conditions import numbers_of
from dibc_mpi.prepare.rows.syntax import quoted
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.tables.names import with_marker
from dibc_mpi.tables.table import Table

_BY_HAND = "Write the conditions yourself, such as `keep: [FSC-A > 50000]`, or leave keep out."


def automatic_conditions(
    sheets: Sequence[Sheet], table: Table, viability: Sequence[Column], scratch: Path
) -> tuple[dict[str, str], list[str]]:
    """Each condition with what it removes, and warnings."""
    first = sheets[0]
    channels = cleanup_channels(first, viability)
    if not (is_cytometry(first) and any(channels)):
        raise InputError(
            f"input.keep is auto, but {first.path} has no channel of forward scatter, viability, "
            f"DNA or beads. {_BY_HAND}"
        )
    names = {column.name: name_for(column, first) for column in channels if column}
    events = numbers_of(list(names.values()), sheets, table, scratch).read_spread()
    events = events[np.isfinite(events).all(axis=1)]
    if len(events) < FEWEST_EVENTS or seem_transformed(events):
        raise InputError(
            f"input.keep: auto needs at least {FEWEST_EVENTS} events, with values that are not "
            f"transformed yet. {_BY_HAND}"
        )
    gates = propose_gates(channels, dict(zip(names, events.T, strict=True)), is_mass(first))
    warnings = []
    if (dye := channels.viability) and not any(dye in gate.columns for gate in gates):
        warnings.append(
            f"input.keep: auto sees no stained cells apart from the others in {names[dye.name]!r}, "
            "so it has no gate for dead cells. If there are some, add a condition."
        )
    elif not gates:
        warnings.append("input.keep: auto finds nothing to remove, so every row is kept.")
    return {_written(gate, names): gate.purpose for gate in gates}, warnings


def cleanup_notes(sheet: Sheet, viability: Sequence[Column]) -> list[str]:
    """For a run with no conditions."""
    channels = cleanup_channels(sheet, viability)
    seen = [
        f"a {kind} channel, {with_marker(column.name, column.marker)}"
        for kind, column in (("viability", channels.viability), ("bead", channels.beads))
        if column
    ]
    if not (seen and is_cytometry(sheet)):
        return []
    return [
        f"The input has {', and '.join(seen)}. No row is gated out; `input.keep: auto` proposes "
        "gates."
    ]


def _written(gate: Gate, names: dict[str, str]) -> str:
    subject = " / ".join(quoted(names[column.name]) for column in gate.columns)
    low, high = (
        None if limit is None else np.format_float_positional(limit, 3, False, False, "-")
        for limit in (gate.low, gate.high)
    )
    if low and high:
        return f"{low} < {subject} < {high}"
    return f"{subject} > {low}" if low else f"{subject} < {high}"
