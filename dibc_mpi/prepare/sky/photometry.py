"""Finding a catalogue's magnitudes and colours by their names."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from dibc_mpi.prepare.sky.astrometry import readings

# The bands that suit a diagram's upright axis, and the colours, best first.
_BANDS = ("g", "v", "r", "hp", "vt", "i", "j", "ks", "k", "h", "rp", "bp", "b", "bt", "z", "u", "y")
_COLOURS = (
    ("bp", "rp"), ("b", "v"), ("g", "rp"), ("bp", "g"), ("v", "i"), ("bt", "vt"), ("g", "i"),
    ("g", "r"), ("r", "i"), ("j", "ks"), ("j", "k"), ("j", "h"), ("u", "b"), ("u", "g"),
)  # fmt: skip
_KIND = "(?:phot|psf|meanpsf|model|mean)?"
_COLOUR = re.compile(r"colou?r(index)?")


class Diagram(NamedTuple):
    """The places of a colour-magnitude diagram's columns."""

    magnitude: int
    colour: tuple[int, ...]  # one column, or two magnitudes to subtract


def magnitudes(names: Sequence[str]) -> dict[int, str]:
    """The band of each, by its place, or "" if the name gives none."""
    found: dict[int, str] = {}
    for at, name in enumerate(names):
        for bare, _ in readings(name):
            for band in (*_BANDS, ""):
                if re.fullmatch(rf"{_KIND}({band}{_KIND}mag(nitude)?|mag{band})", bare):
                    found.setdefault(at, band)
        if match := re.fullmatch(r"(j|h|ks?)_m|(g|bp|rp|v)", name.lower()):
            found.setdefault(at, match[1] or match[2])
    return found


def colours(names: Sequence[str]) -> list[int]:
    """The places of the colours, best first."""
    bare = [[each for each, _ in readings(name)] for name in names]
    known = [at for pair in _COLOURS for at, each in enumerate(bare) if "".join(pair) in each]
    plain = [at for at, each in enumerate(bare) if _COLOUR.fullmatch(each[0])]
    return list(dict.fromkeys(known + plain))


def find_diagram(names: Sequence[str]) -> Diagram | None:
    of_band = {band: at for at, band in reversed(magnitudes(names).items())}
    brightness = [of_band[band] for band in (*_BANDS, "") if band in of_band]
    given = [(at,) for at in colours(names)]
    derived = [(of_band[a], of_band[b]) for a, b in _COLOURS if a in of_band and b in of_band]
    choices: list[tuple[int, ...]] = [*given, *derived]
    return Diagram(brightness[0], choices[0]) if brightness and choices else None
