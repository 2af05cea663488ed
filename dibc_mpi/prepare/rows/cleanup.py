"""From `auto` in `input.keep` to its gates, each with limits for every sample."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.columns.suspects import CLOCK
from dibc_mpi.prepare.cytometry.channels import is_cytometry, is_mass, words
from dibc_mpi.prepare.cytometry.gates import FEWEST_EVENTS, Channels, cleanup_channels
from dibc_mpi.prepare.cytometry.housekeeping import housekeeping
from dibc_mpi.prepare.cytometry.kinds import seem_transformed
from dibc_mpi.prepare.cytometry.matching import counterparts, name_for
from dibc_mpi.prepare.cytometry.sample_gates import limits_by_sample
from dibc_mpi.prepare.rows.conditions import numbers_of
from dibc_mpi.prepare.rows.syntax import quoted
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.tables.gates import SampleGate, SteadyFlow
from dibc_mpi.tables.names import listing, suggestion, with_marker
from dibc_mpi.tables.ranges import blocks, spread_ranges
from dibc_mpi.tables.table import Table

STABILITY, VIABILITY = "auto stability", "auto viability"
PURPOSES = {
    STABILITY: "stretches of unstable flow",
    "auto scatter": "debris, shrunken cells and events off scale",
    "auto doublets": "doublets",
    "auto beads": "beads",
    "auto dna": "debris and clumps, by their DNA",
    VIABILITY: "dead cells",
}
_BY_HAND = "Write the conditions yourself, such as `keep: [FSC-A > 50000]`, or leave keep out."
_EVENTS_A_SAMPLE, _EVENTS_IN_ALL = 8192, 2**21  # that are looked at


class Automatic(NamedTuple):
    gates: dict[str, SampleGate | SteadyFlow]  # all that the files have channels for
    of_use: list[str]  # those that `auto` stands for
    warnings: list[str]


def automatic_gates(
    asked: Sequence[str],
    sheets: Sequence[Sheet],
    table: Table,
    viability: Sequence[Column],
    scratch: Path,
) -> Automatic:
    """The unstable stretches are yet to be found, since that takes a pass over all events."""
    first = sheets[0]
    channels = cleanup_channels(first, viability) if is_cytometry(first) else Channels()
    clock = clock_of(sheets)
    possible = [STABILITY] * bool(clock) + [f"auto {gate}" for gate in channels.gates]
    for text in asked:
        if text != "auto" and text not in PURPOSES:
            raise InputError(
                f"input.keep has {text[:200]!r}, which is no gate. {suggestion(text, [*PURPOSES])}"
                f"Choose from: {listing(list(PURPOSES))}."
            )
        if text not in possible and not (text == "auto" and channels.gates):
            kind = "that gate" if text != "auto" else "forward scatter, viability, DNA or beads"
            raise InputError(
                f"input.keep has {text}, but {first.path} has no channel for {kind}. {_BY_HAND}"
            )
    gates: dict[str, SampleGate | SteadyFlow] = {}
    if clock:
        times = numbers_of([clock.name], sheets, table, scratch)
        gates[STABILITY] = SteadyFlow(STABILITY, times, np.empty((0, 2), np.int64))
    if set(asked) != {STABILITY}:
        gates |= _sample_gates(channels, sheets, table, scratch)
    of_use = [t for t, gate in gates.items() if isinstance(gate, SteadyFlow) or gate.typical]
    warnings = []
    if VIABILITY in gates and VIABILITY not in of_use and {"auto", VIABILITY} & set(asked):
        warnings.append(
            "input.keep: auto sees no stained cells apart from the others in "
            f"{gates[VIABILITY].columns.columns[0]!r}, so it has no gate for dead cells. If there "
            "are some, add a condition."
        )
    elif not of_use:
        warnings.append("input.keep: auto finds nothing to remove, so every row is kept.")
    return Automatic(gates, of_use, warnings)


def clock_of(sheets: Sequence[Sheet]) -> Column | None:
    """The time channel, if every file has it. The halves of a split counter are no clock."""
    reasons = housekeeping(sheets[0])
    clocks = [
        column
        for column in sheets[0].columns
        if reasons.get(column.name) == CLOCK and not words(column.name).endswith("sw")
    ]
    shared = (c for c in clocks if c.numbers and all(counterparts([c], s)[0] for s in sheets))
    return next(shared, None)


def _sample_gates(
    channels: Channels, sheets: Sequence[Sheet], table: Table, scratch: Path
) -> dict[str, SampleGate]:
    def numbers(columns: Sequence[Column]) -> Table:
        return numbers_of([name_for(c, sheets[0]) for c in columns], sheets, table, scratch)

    used = list({c.name: c for columns in channels.gates.values() for c in columns}.values())
    events = _events_by_sample(table, numbers(used))
    if sum(map(len, events)) < FEWEST_EVENTS or seem_transformed(np.concatenate(events)):
        raise InputError(
            f"input.keep: auto needs at least {FEWEST_EVENTS} events, with values that are not "
            f"transformed yet. {_BY_HAND}"
        )
    by_name = [dict(zip((c.name for c in used), each.T, strict=True)) for each in events]
    planes = {"doublets": channels.gates.get("doublets")}
    if (side := channels.side) and all(counterparts([side], sheet)[0] for sheet in sheets):
        planes["scatter"] = (*channels.gates.get("scatter", ()), side)
    gates = {}
    for gate, limits in limits_by_sample(channels, by_name, is_mass(sheets[0])).items():
        columns, plane = numbers(channels.gates[gate]), planes.get(gate)
        middle = [np.nanmedian(each) if np.isfinite(each).any() else np.nan for each in limits.T]
        # Three digits are plenty, and the same on every processor.
        limits = np.array([[float(f"{x:.3g}") for x in pair] for pair in (*limits, middle)])
        gates[f"auto {gate}"] = SampleGate(
            f"auto {gate}",
            columns,
            np.where(np.isnan(limits), [-np.inf, np.inf], limits),
            table.read_samples,
            _written(columns.columns, limits[-1]),
            numbers(plane) if plane else None,
        )
    return gates


def _events_by_sample(table: Table, channels: Table) -> list[Floats]:
    """A bounded number of each sample's complete events, from all over it."""
    sizes = [rows for _, rows in table.origins or table.files]
    by_column = "sample" in table.labels  # then a file may hold any number of samples
    most = _EVENTS_IN_ALL // len(sizes)
    most = max(FEWEST_EVENTS, most if by_column else min(most, _EVENTS_A_SAMPLE))
    values, samples = [], []
    for end, size in zip(np.cumsum(sizes).tolist(), sizes, strict=True):
        for run in spread_ranges(range(end - size, end), most):
            for start, stop in blocks(0, len(run), run.step * len(channels.columns)):
                first, last = run[start], run[stop - 1] + 1
                values.append(channels.read(first, last)[:: run.step].copy())
                samples.append(table.read_samples(first, last)[:: run.step].copy())
    events, sample = np.concatenate(values), np.concatenate(samples)
    sample[~np.isfinite(events).all(axis=1)] = -1
    order = np.argsort(sample, kind="stable")
    starts = np.searchsorted(sample[order], np.arange(len(table.samples)))
    groups = np.split(events[order], starts)[1:]
    return [each[:: 1 + (len(each) - 1) // _EVENTS_A_SAMPLE or 1] for each in groups]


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


def _written(names: Sequence[str], limits: Floats) -> str:
    subject = " / ".join(map(quoted, names))
    low, high = (
        "" if np.isnan(limit) else np.format_float_positional(limit, trim="-") for limit in limits
    )
    if low and high:
        return f"{low} < {subject} < {high}"
    return f"{subject} > {low}" if low else high and f"{subject} < {high}"
