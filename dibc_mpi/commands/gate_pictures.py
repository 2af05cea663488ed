"""Histograms of the conditions of `input.keep`, in all and by sample, for the report to draw."""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.parallel.team import Team
from dibc_mpi.prepare.transforms.scales import estimate_cofactors, finite, has_long_tail
from dibc_mpi.tables.filters import ClassCondition, Condition, NumberCondition
from dibc_mpi.tables.gates import SampleGate, SteadyFlow
from dibc_mpi.tables.ranges import blocks, sampled_ranges
from dibc_mpi.tables.table import Table

_BINS, _PLANE_BINS = 96, 48
_MOST_SAMPLES = 2000  # that get pictures of their own

Measured = NumberCondition | SampleGate | SteadyFlow


class Axis(NamedTuple):
    """Bins are even in asinh(value / cofactor), or in the value if the cofactor is 0."""

    edges: Floats
    cofactor: float

    @classmethod
    def suiting(cls, values: Floats, limits: Floats, bins: int) -> "Axis":
        cofactor = estimate_cofactors(values[:, None])[0] if has_long_tail(values) else 0.0
        values, limits = _scaled(values, cofactor), _scaled(limits, cofactor)
        low, high = np.quantile(values, [0.001, 0.999])
        near = limits[np.abs(limits - (low + high) / 2) <= 10 * (high - low)]
        low, high = min([low, *near]), max([high, *near])
        margin = 0.04 * (high - low) or max(1.0, abs(high) / 100)
        return cls(np.linspace(low - margin, high + margin, bins + 1), cofactor)

    def bins(self, values: Floats) -> Integers:
        """Values beyond the ends pile up there."""
        return np.searchsorted(self.edges[1:-1], _scaled(values, self.cofactor), "right")


def _scaled(values: Floats, cofactor: float) -> Floats:
    return np.arcsinh(values / cofactor) if cofactor else values


def gate_pictures(
    team: Team, table: Table, rows: range, sample: Array, failed: Array
) -> dict[str, Array]:
    """Collective, and right on the master. Each has the rows that reach its condition."""
    assert table.keep
    arrays, samples = dict[str, Array](), min(len(table.samples), _MOST_SAMPLES)
    place = np.where((sample < 0) | (sample >= samples), samples, sample.astype(np.int32))
    everyones = team.on_master(lambda: _axes(table))
    for at, (condition, axes) in enumerate(zip(table.keep.conditions, everyones, strict=True)):
        if not axes or isinstance(condition, ClassCondition):
            continue
        counts = np.zeros((samples + 1, 2, _BINS), np.int64)
        plane = np.zeros((samples + 1, _PLANE_BINS, _PLANE_BINS * (len(axes) > 1)), np.int64)
        with team.agreeing():
            for start, stop in blocks(0, len(rows), 8):
                values = _values(condition, rows.start + start, rows.start + stop)
                first = failed[start:stop]
                reached = ((first < 0) | (first >= at)) & np.isfinite(values).all(axis=1)
                along, *across = map(Axis.bins, axes, values[reached].T)
                owner = place[start:stop][reached]
                np.add.at(counts, (owner, (first[reached] == at).astype(int), along), 1)
                if across:
                    np.add.at(plane, (owner, *across), 1)
        counts, cofactor = team.reduce(counts), axes[0].cofactor
        picture = {
            "counts": counts.sum(axis=0),
            "edges": axes[0].edges,
            "limits": _scaled(_limits(condition), cofactor),
            "cofactor": np.array([cofactor]),
            "sample_counts": counts[:-1].astype(np.uint32),
        }
        if plane.size:
            picture["plane_counts"] = team.reduce(plane[:-1], np.uint32)
            picture["plane_edges"] = np.array([axis.edges for axis in axes[1:]])
            picture["plane_cofactors"] = np.array([axis.cofactor for axis in axes[1:]])
        if isinstance(condition, SampleGate):
            picture["sample_limits"] = condition.limits[:-1]
        if isinstance(condition, SteadyFlow):
            picture["stretches"] = condition.unstable
        arrays |= {f"diagnostics/keep/{at}/{name}": each for name, each in picture.items()}
    return arrays


def _values(condition: Measured, start: int, stop: int) -> Floats:
    """What is tested, and then the two channels of its plane, if it has one."""
    plane = condition.plane if isinstance(condition, SampleGate) else None
    return np.column_stack(
        [condition.values(start, stop), *([plane.read(start, stop)] if plane else [])]
    )


def _limits(condition: Condition) -> Floats:
    if isinstance(condition, NumberCondition):
        return finite(np.array([limit for _, limit in condition.limits]))
    return finite(condition.limits[-1]) if isinstance(condition, SampleGate) else np.empty(0)


def _axes(table: Table) -> list[list[Axis]]:
    """For each condition, from a sample of the rows. All samples share them."""
    assert table.keep
    ranges, found = sampled_ranges(table.n_rows), list[list[Axis]]()
    failed = np.concatenate([table.keep.first_failed(run.start, run.stop) for run in ranges])
    for at, condition in enumerate(table.keep.conditions):
        found.append([])
        if isinstance(condition, ClassCondition):
            continue
        values = np.concatenate([_values(condition, run.start, run.stop) for run in ranges])
        values = values[((failed < 0) | (failed >= at)) & np.isfinite(values).all(axis=1)]
        if len(values):
            limits = _limits(condition)
            if isinstance(condition, SampleGate):
                limits = finite(condition.limits)
            found[-1].append(Axis.suiting(values[:, 0], limits, _BINS))
            found[-1] += [Axis.suiting(each, limits[:0], _PLANE_BINS) for each in values.T[1:]]
    return found
