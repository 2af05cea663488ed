"""`input.keep: auto`: gates for debris, doublets, dead cells and beads, from some events."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.prepare.cytometry.channels import (
    is_compensated_copy,
    is_mass,
    isotope,
    label_of,
    split_pulse,
    without_isotope,
)
from dibc_mpi.prepare.cytometry.modes import modes_of, robust_deviation
from dibc_mpi.prepare.cytometry.panel import purpose_of
from dibc_mpi.prepare.transforms.scales import COUNTS_COFACTOR, estimate_cofactors
from dibc_mpi.readers.sheet import Column, Sheet

FEWEST_EVENTS = 200  # to see a valley
_FEWEST_FOR_A_MEDIAN = 20
_SIDE = re.compile(r"ssc?( ?0?1)?|side scatter")
_FORWARD = re.compile(r"fsc?( ?0?1)?|forward scatter")
_DEBRIS_SIZE = 1 / 3  # of the main cells' scatter; lymphocytes have half that of granulocytes
_STAINED = np.log(5)  # a dye is at least five times brighter in a dead cell
_DEVIATIONS = 3.0
_PILE = 5  # equal values at the very top; fewer may be ties of whole numbers
_DIMMEST_BEAD = 10 * COUNTS_COFACTOR  # cells hold no cerium, so they give a few counts at most


class Channels(NamedTuple):
    """Those that gates use, if the file has them."""

    area: Column | None = None  # of forward scatter
    height: Column | None = None
    viability: Column | None = None
    beads: Column | None = None
    dna: Column | None = None
    side: Column | None = None  # of scatter; it is only drawn

    @property
    def gates(self) -> dict[str, tuple[Column, ...]]:
        """Those that can be set, in their order, each with one channel or the two of a ratio."""
        needs = {
            "scatter": [self.area or self.height],
            "doublets": [self.area, self.height],
            "beads": [self.beads],
            "dna": [self.dna],
            "viability": [self.viability],
        }
        return {gate: tuple(filter(None, on)) for gate, on in needs.items() if all(on)}


Limits = dict[str, tuple[float | None, float | None]]  # the lower and the upper, by gate


def cleanup_channels(sheet: Sheet, viability: Sequence[Column] = ()) -> Channels:
    """`viability` has the channels that a panel gives that class."""
    mass = is_mass(sheet)
    columns = sorted(sheet.columns, key=lambda each: not is_compensated_copy(each.name))

    def first(suits: Callable[[Column], object]) -> Column | None:
        found = [each for each in columns if suits(each)]
        return min(found, key=lambda c: split_pulse(c.name)[1] not in ("area", ""), default=None)

    def scatter(kind: re.Pattern[str], *pulses: str) -> Column | None:
        return first(lambda c: (p := split_pulse(c.name))[1] in pulses and kind.fullmatch(p[0]))

    def is_cerium(column: Column) -> bool:
        label = without_isotope(label_of(column))
        return isotope(*column.spellings) == "Ce140" and bool(re.match(r"$|bead|eq", label))

    dye = next(iter(viability), None) or first(lambda c: purpose_of(c, mass) == "viability")
    if not mass:
        area, height = scatter(_FORWARD, "area", ""), scatter(_FORWARD, "height")
        return Channels(area, height, dye, side=scatter(_SIDE, "area", "", "height"))
    dna = first(lambda each: purpose_of(each, mass) == "DNA")
    return Channels(viability=dye, beads=first(is_cerium), dna=dna)


def find_limits(channels: Channels, events: dict[str, Floats], mass: bool) -> Limits:
    """`events` has each channel's values by its name: finite, compensated and not transformed."""
    return (_mass_limits if mass else _flow_limits)(channels, events)


def _flow_limits(channels: Channels, events: dict[str, Floats]) -> Limits:
    area, height, dye = channels.area, channels.height, channels.viability
    limit = _dye_limit(events[dye.name]) if dye else None
    limits: Limits = {"viability": (None, limit)}
    if size := area or height:
        scatter = events[size.name]
        stained = events[dye.name] >= limit if dye and limit else np.zeros(len(scatter), bool)
        limits["scatter"] = low, high = _smallest_cells(scatter, stained), _ceiling(scatter)
        if area and height:
            cells = (scatter > (low or 0)) & (scatter < (high or np.inf))
            cells &= events[height.name] > 0
            if cells.sum() >= _FEWEST_FOR_A_MEDIAN:
                ratio = scatter[cells] / events[height.name][cells]
                limits["doublets"] = None, _doublet_limit(ratio)
    return limits


def _smallest_cells(scatter: Floats, stained: Array) -> float | None:
    """The valley above the lowest modes, while those are tiny or mostly dead: dead cells shrink."""
    peaks, valleys = modes_of(scatter)
    mode = np.searchsorted(valleys, scatter)
    main = int(np.bincount(mode, np.where(stained, 0, scatter), len(peaks)).argmax())
    first = 0
    while first < main and (
        peaks[first] < _DEBRIS_SIZE * peaks[main] or stained[mode == first].mean() > 0.5
    ):
        first += 1
    return float(valleys[first - 1]) if first else None


def _ceiling(scatter: Floats) -> float | None:
    """Just below the top of the range, if events pile up there."""
    return 0.99 * float(scatter.max()) if np.sum(scatter == scatter.max()) >= _PILE else None


def _doublet_limit(ratio: Floats) -> float:
    """Two cells in a row give twice the area at one height, so the limit is midway: √2 times."""
    return float(np.median(ratio) * np.sqrt(2))


def _dye_limit(values: Floats, cofactor: float | None = None) -> float | None:
    """The valley below the brightest mode, if that is stained."""
    cofactor = cofactor or estimate_cofactors(values[:, None])[0]
    peaks, valleys = modes_of(np.arcsinh(values / cofactor))
    if not len(valleys) or peaks[-1] - max(peaks[0], 0) < _STAINED:
        return None
    return float(cofactor * np.sinh(valleys[np.diff(peaks).argmax()]))


def _mass_limits(channels: Channels, events: dict[str, Floats]) -> Limits:
    limits: Limits = {}
    cells = np.ones(len(next(iter(events.values()))), bool)
    if beads := channels.beads:
        # Beads may be too few to make a mode, so the limit is halfway to the brightest event.
        halfway = np.arcsinh(events[beads.name].max() / COUNTS_COFACTOR) / 2
        dimmest = max(float(COUNTS_COFACTOR * np.sinh(halfway)), _DIMMEST_BEAD)
        cells = events[beads.name] < dimmest
        limits["beads"] = None, dimmest
    dna = events[channels.dna.name][cells] if channels.dna else np.empty(0)
    if len(logs := np.log(dna[dna > 1])) >= _FEWEST_FOR_A_MEDIAN:
        # Staining differs between cells by more than a doublet does, so only the tails go.
        _, valleys = modes_of(logs)
        mode = np.searchsorted(valleys, logs)
        logs = logs[mode >= np.bincount(mode, np.exp(logs / 2)).argmax()]
        reach = _DEVIATIONS * robust_deviation(logs)
        low, high = np.exp(np.median(logs) + np.array([-reach, reach])).tolist()
        limits["dna"] = low, high
    if dye := channels.viability:
        counts = events[dye.name][cells & (events[dye.name] > 0)]  # zeros would be a mode
        if len(counts) >= FEWEST_EVENTS:
            limits["viability"] = None, _dye_limit(counts, COUNTS_COFACTOR)
    return limits
