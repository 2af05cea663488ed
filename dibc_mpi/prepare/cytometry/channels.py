"""What the names of cytometers' channels mean: isotopes, dyes, scatter and parts of a pulse."""

import re

from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.tables.names import words

_ELEMENT = "Y|Rh|Pd|Ag|Cd|In|Sn|Te|I|Xe|Cs|Ba|La|Ce|Pr|Nd|Sm|Eu|Gd|Tb|Dy|Ho|Er|Tm|Yb|Lu|Os|Ir|Pt"
_ELEMENT += "|Au|Pb|Bi|Ar|BCKG"
_MASS = r"(?:[89]\d|1\d\d|20\d)"
# Case matters: Cd110 is cadmium, and CD110 an antigen.
_ISOTOPE = re.compile(
    rf"(?<![A-Za-z0-9])(?:({_ELEMENT})({_MASS})\)?(?:D[id])?|X?({_MASS})({_ELEMENT})(?:D[id])?)"
    r"(?![A-Za-z0-9])"
)
_DYE = re.compile(
    r"\b(fitc|pe|apc|percp|ecd|pc ?[57]|cy ?[357]( 5)?|h7|amcyan|texas red|krome orange"
    r"|pacific (blue|orange)|(bu?v|bb|r[by]|af|cf|v|alexa( fluor)?|e(fluor)?|qdot|dazzle|fire"
    r"|super ?bright) ?\d{3})\b"
)
_ANTIGEN = re.compile(r"\b(cd ?\d{1,3}[a-z]{0,2}|hla ?dr|tcr ?\w*|cx?cr\d|ig[adgm]|foxp3)\b")
_SCATTER = re.compile(r"\b([fs]sc?|[bv]ssc|bsc|[fs]sc\d+|scatter|\d{3}[fs]sc|light ?loss)\b")
_NUMBERED = re.compile(r"(fl|uv|yg|[vbry]l?|(\d{3} ?)?ch) ?\d+")
_MASS_CYTOMETER = re.compile(r"cytof|helios|dvs ?sciences")
_COMPENSATED = re.compile(r"(fj)?comp ")
_PULSES = {
    **dict.fromkeys(("a", "area", "int", "lina", "loga"), "area"),
    **dict.fromkeys(("h", "height", "peak", "linh", "logh"), "height"),
    **dict.fromkeys(("w", "width", "tof"), "width"),
}


def isotope(*names: str) -> str:
    """Such as Nd145, from Nd145Di, (Nd145)Dd or 145Nd_CD4."""
    for name in names:
        if found := _ISOTOPE.search(name):
            return f"{found[1] or found[4]}{found[2] or found[3]}"
    return ""


def without_isotope(name: str) -> str:
    return words(_ISOTOPE.sub(" ", name))


def target(marker: str) -> str:
    """What a marker binds, whatever its tag: cd4 for both 145Nd_CD4 and CD4 PE-Cy7."""
    bare = _DYE.sub(" ", without_isotope(marker)).split()
    # Punctuation is dropped, but a sign is not: CD45+ is another thing than CD45-.
    signs = "+" * marker.count("+")
    return "".join(bare) + signs if any(word not in _PULSES for word in bare) else ""


def names_an_antigen(name: str) -> bool:
    return bool(_ANTIGEN.search(without_isotope(name)))


def is_scatter(name: str, marker: str = "") -> bool:
    return any(_SCATTER.search(words(each)) for each in (name, marker))


def is_compensated_copy(name: str) -> bool:
    """FlowJo exports Comp-FITC-A, at times beside FITC-A."""
    return bool(_COMPENSATED.match(words(name)))


def split_pulse(name: str) -> tuple[str, str]:
    """The detector, and which of its pulse's area, height or width this is, or ""."""
    parts = words(name.partition("::")[0]).split()[is_compensated_copy(name) :]
    if len(parts) > 1 and parts[-1] in ("lin", "log"):
        parts.pop()
    if parts and parts[-1] in _PULSES and (len(parts) > 1 or parts == ["width"]):
        return " ".join(parts[:-1]), _PULSES[parts[-1]]
    return " ".join(parts), ""


def is_numbered_detector(name: str) -> bool:
    """Such as FL2, YG3-A or 488 CH12-A. With no pulse, B220 is an antigen."""
    detector, pulse = split_pulse(name)
    return bool(_NUMBERED.fullmatch(detector) and (pulse or detector.startswith("fl")))


def label_of(column: Column) -> str:
    """What a channel is said to measure, or "" if only its detector is named."""
    if column.marker:
        return "" if isotope(column.marker) and not target(column.marker) else column.marker
    detector, _, marker = column.name.partition("::")
    only_a_tag = not target(detector if isotope(detector) else split_pulse(detector)[0])
    bare = only_a_tag or is_numbered_detector(detector)
    return marker.strip() or ("" if bare and not names_an_antigen(detector) else column.name)


def is_mass(sheet: Sheet) -> bool:
    """A chemist's table has isotopes too, but neither dual counts (Di) nor antigens."""
    if sheet.cytometer and _MASS_CYTOMETER.search(words(sheet.cytometer.name)):
        return True
    names = [name for column in sheet.columns for name in column.spellings]
    tagged = [name for name in names if isotope(name)]
    if any(re.search(r"\d\)?D[id]\b", name) or names_an_antigen(name) for name in tagged):
        return True
    has_length = any(words(name) in ("event length", "cell length") for name in names)
    return has_length and bool(sheet.cytometer or any(map(names_an_antigen, names)))


def is_cytometry(sheet: Sheet) -> bool:
    """By its format, or by two names that only a cytometer's channels have."""

    def tells(name: str) -> bool:
        detector, pulse = split_pulse(name)
        optical = _SCATTER.search(detector) or _DYE.search(detector)
        return names_an_antigen(name) or bool(pulse and (optical or is_numbered_detector(name)))

    if sheet.cytometer or sheet.spillover or sheet.spillover_fault or is_mass(sheet):
        return True
    return sum(any(map(tells, column.spellings)) for column in sheet.columns) >= 2
