"""Telling what kind of values a table holds, which decides their transform."""

from collections.abc import Sequence
from enum import Enum

import numpy as np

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
from dibc_mpi.prepare.transforms.scales import are_counts, finite
from dibc_mpi.readers.sheet import Column, Sheet

_SPECTRAL_CYTOMETERS = ("aurora", "northern lights", "id7000", "sp6800", "sa3800", "facsdiscover")
_FEWEST_SPECTRAL_DETECTORS = 24
_MOST_TRANSFORMED = 16  # asinh(2²²), of the largest value that cytometers store
_DISPLAY_CHANNELS = 4096
NOT_UNMIXED = (
    "These are raw spectral detectors, so clusters will be told by spectrum and not by marker. "
    "For markers, unmix the files first."
)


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


def seem_transformed(sample: Floats) -> bool:
    """Whether a cytometer's values are all within what a log, asinh or logicle gives."""
    values = finite(sample)
    return bool(len(values) and np.abs(values).max() <= _MOST_TRANSFORMED)


def on_a_display_scale(sample: Floats) -> bool:
    """FlowJo exports positions on a plot's axis. Raw values would pile up around zero."""
    if not len(values := finite(sample)):
        return False
    low, middle, top = np.quantile(values, [0.01, 0.5, 0.999])
    return bool(low >= 0 and top / 10 < middle and top <= _DISPLAY_CHANNELS)
