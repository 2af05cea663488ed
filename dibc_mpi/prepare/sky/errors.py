"""What catalogues call the correlation of two errors, and the units of their positions' errors."""

import re
from collections.abc import Collection

from dibc_mpi.prepare.sky.astrometry import readings
from dibc_mpi.tables.names import fold

MILLIARCSECOND = 1 / 3.6e6  # in degrees
_GAIAS = "ra|dec?|parallax|plx|pmra|pmdec?|pseudocolour"
_OF_ASTROMETRY = re.compile(rf"(({_GAIAS})_?){{2}}corr?(_\w+)?|pm_?corr?")
_BAND = re.compile(r"[ugrizyjhkbv]|ks|[br]p|w[1-4]|[fn]uv")


def plain(name: str) -> str:
    """So that "Parallax Error" is parallax_error."""
    return re.sub(r"\s+", "_", fold(name))


def correlation_names(one: str, other: str) -> list[str]:
    """Such as parallax_pmra_corr, or PlxpmRAcor. But g_r_corr is a corrected colour."""
    if all(_BAND.fullmatch(plain(name)) for name in (one, other)):
        return []
    spellings = [[(plain(name), ""), *readings(name)] for name in (one, other)]
    names = []
    for a, tag in spellings[0]:
        for b, other_tag in spellings[1]:
            stems = [f"{a}_{b}_corr", f"{b}_{a}_corr", f"{a}{b}cor", f"{b}{a}cor"]
            if {a, b} in ({"pmra", "pmdec"}, {"pmra", "pmde"}):
                stems += ["pmcorr", "pm_corr"]
            if own := tag or other_tag:
                names += [name for stem in stems for name in (f"{stem}_{own}", f"{own}_{stem}")]
            names += stems
    return names


def correlations_among(names: Collection[str]) -> set[str]:
    """Gaia's by their names alone, and others if both of their columns are there."""
    there = {plain(name): name for name in names}
    found = {name for spelt, name in there.items() if _OF_ASTROMETRY.fullmatch(spelt)}
    for spelt, name in there.items():
        stem = spelt.removesuffix("_corr")
        cuts = [(stem[: cut.start()], stem[cut.end() :]) for cut in re.finditer("_", stem)]
        if any(a in there and b in there and spelt in correlation_names(a, b) for a, b in cuts):
            found.add(name)
    return found


def position_of(column: str) -> str | None:
    """Which coordinate it is, if any: ra or de."""
    return next((each[:2] for each, _ in readings(column) if each in ("ra", "de", "dec")), None)


def is_gaia(names: Collection[str]) -> bool:
    """If so, positions are in degrees and their errors in milliarcseconds, that of RA as an arc."""
    there = {each for name in names for each, _ in readings(name)}
    has_astrometry = "pmra" in there and bool({"parallax", "plx"} & there)
    return has_astrometry or bool({"radeccorr", "radecor"} & there)
