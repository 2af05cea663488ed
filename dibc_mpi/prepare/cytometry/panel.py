"""The channels of a cytometer that do not tell one kind of cell from another."""

import re
from collections.abc import Sequence

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.cytometry.channels import (
    is_compensated_copy,
    is_scatter,
    isotope,
    label_of,
    names_an_antigen,
    split_pulse,
    without_isotope,
)
from dibc_mpi.prepare.transforms.scales import finite
from dibc_mpi.readers.sheet import Column

_BARCODE = re.compile(r"\b(bc ?\d+|bar ?cod\w+|mcb ?\d*)\b|^bc$")
_DNA = re.compile(r"\b(dna ?\d?|intercalator|iridium|hoechst\w*|draq ?5)\b")
_VIABILITY = re.compile(
    r"\b(viab\w*|live|dead|live ?dead|l ?d|zombie\w*|cis ?(platin|pt)\w*|7 ?aad|dapi|sytox\w*"
    r"|ghost|fv[sd] ?\d*|propidium|draq ?7)\b|^pi( [ah])?$"
)
_UNUSED = re.compile(r"empty|blank|unused|none|n ?a|background|bckg|environ\w*")
_AUTOFLUORESCENCE = re.compile(r"(af|auto ?fluo\w*)( colou?r)?( ?\d\d?)?( [ah])?")  # AF488 is a dye
# What these metals are for in a mass panel, unless they are given a marker.
_METALS = {"Pd": "barcode", "Ir": "DNA"}
_ANTIGENS_OF_A_PANEL = 3
_CLIPPED_SHARE = 0.2


def not_markers(columns: Sequence[Column], sample: Floats, mass: bool) -> dict[str, str]:
    """The reason to leave out each such column, by its name."""
    reasons = {} if mass else _twins(columns, sample)
    rest = [column for column in columns if column.name not in reasons]
    signals = [column for column in rest if not is_scatter(column.name, column.marker)]
    antigens = sum(names_an_antigen(label_of(column)) for column in signals)
    # With few antibodies, as for plankton or the cell cycle, scatter and stains are the data.
    if not mass and antigens < _ANTIGENS_OF_A_PANEL:
        return reasons
    purposes = {column.name: purpose_of(column, mass) for column in signals}
    others = [column for column in signals if not purposes[column.name]]
    labelled = sum(bool(label_of(column)) for column in others)
    # A lab that names its markers names them all. Mass cytometers record many spare channels.
    names_markers = labelled >= (2 if mass else len(others) / 2)
    for column in rest:
        if is_scatter(column.name, column.marker):
            reasons[column.name] = "scatter"
        elif reason := purposes[column.name]:
            reasons[column.name] = reason
        elif names_markers and not label_of(column):
            reasons[column.name] = "no marker"
    return reasons


def purpose_of(column: Column, mass: bool) -> str | None:
    label = without_isotope(label_of(column))
    if is_compensated_copy(label):
        label = label.partition(" ")[2]
    if _BARCODE.search(label):
        return "barcode"
    if names_an_antigen(label):  # such as a dump channel with both CD14 and a stain
        return None
    if _DNA.search(label):
        return "DNA"
    if _VIABILITY.search(label):
        return "viability"
    if _AUTOFLUORESCENCE.fullmatch(label):
        return "autofluorescence"
    if _UNUSED.fullmatch(label):
        return "no marker"
    return _METALS.get(isotope(*column.spellings)[:2]) if mass and not label else None


def _twins(columns: Sequence[Column], sample: Floats) -> dict[str, str]:
    """A pulse's width tells of doublets, and its area and height say the same thing twice."""

    def merit(at: int) -> tuple[bool, ...]:
        column, values = columns[at], finite(sample[:, at])
        # Analogue instruments amplify the height on a log scale, and the area mostly reads 0.
        clipped = not len(values) or np.mean(values == values.min()) > _CLIPPED_SHARE
        is_area = split_pulse(column.name)[1] == "area"
        has_antigen = names_an_antigen(label_of(column))
        return is_compensated_copy(column.name), has_antigen, not clipped, is_area

    reasons, by_detector = {}, dict[str, list[int]]()
    for at, column in enumerate(columns):
        detector, pulse = split_pulse(column.name)
        if pulse == "width" or detector == "pulse":
            reasons[column.name] = "pulse width"
        else:
            # Punctuation alone must not make twins, or CD4+ and CD4- would be.
            is_optical = pulse or is_scatter(column.name) or not label_of(column)
            by_detector.setdefault(detector if is_optical else column.name, []).append(at)
    for positions in by_detector.values():
        best = max(positions, key=merit)
        twins = [columns[at].name for at in positions if at != best]
        reasons |= dict.fromkeys(twins, "twin of another channel of its detector")
    return reasons
