"""Telling what kind of values a table holds, which decides their transform."""

from collections.abc import Sequence
from enum import Enum

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.cytometry.channels import (
    is_cytometry,
    is_mass,
    is_numbered_detector,
    is_scatter,
    label_of,
    split_pulse,
    words,
)
from dibc_mpi.prepare.transforms.scales import are_counts, on_a_display_scale, seem_transformed
from dibc_mpi.readers.sheet import Column, Sheet

_SPECTRAL_CYTOMETERS = ("aurora", "northern lights", "id7000", "sp6800", "sa3800", "facsdiscover")
_FEWEST_SPECTRAL_DETECTORS = 24


class Kind(Enum):
    PLAIN = "A table of measurements"
    MASS = "Mass cytometry"
    FLUORESCENCE = "Fluorescence cytometry"
    SPECTRAL = "Spectral cytometry, unmixed"
    RAW_SPECTRAL = "Spectral cytometry, not unmixed"
    TRANSFORMED = "Cytometry, already transformed"


def kind_of(sheet: Sheet, columns: Sequence[Column], sample: Floats) -> Kind:
    if not is_cytometry(sheet):
        return Kind.PLAIN
    # Scatter stays linear when the rest is transformed.
    signals = [at for at, each in enumerate(columns) if not is_scatter(each.name, each.marker)]
    values = sample[:, signals] if signals else sample
    if seem_transformed(values):
        return Kind.TRANSFORMED
    optical = any(is_scatter(each.name) or split_pulse(each.name)[1] for each in sheet.columns)
    if is_mass(sheet) or (not optical and are_counts(values)):
        return Kind.MASS
    if on_a_display_scale(values):
        return Kind.TRANSFORMED
    bare = [each for each in columns if is_numbered_detector(each.name) and not label_of(each)]
    if len(bare) >= _FEWEST_SPECTRAL_DETECTORS:
        return Kind.RAW_SPECTRAL
    instrument = words(sheet.cytometer.name) if sheet.cytometer else ""
    spectral = any(name in instrument for name in _SPECTRAL_CYTOMETERS)
    return Kind.SPECTRAL if spectral else Kind.FLUORESCENCE
