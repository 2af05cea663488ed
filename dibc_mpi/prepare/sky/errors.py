"""What Gaia's archive and VizieR call a column's error, and the correlation of two."""

import re
from collections.abc import Collection

from dibc_mpi.tables.names import fold

MILLIARCSECOND = 1 / 3.6e6  # in degrees
_POSITION = re.compile(r"(ra|dec?)(_icrs|deg|j2000)?")
_CORRELATION = re.compile(r"\w+_\w+_corr|(ra|de|plx|pmra|pmde){2}cor")


def plain(name: str) -> str:
    """So that "Parallax Error" is parallax_error."""
    return re.sub(r"\s+", "_", fold(name))


def error_names(column: str) -> list[str]:
    name = plain(column)
    return [f"{name}_error", f"e_{name}", f"{name}_err", f"{name}err", f"err_{name}"]


def correlation_names(one: str, other: str) -> list[str]:
    """Such as parallax_pmra_corr, or PlxpmRAcor."""
    a, b = plain(one), plain(other)
    short_a, short_b = (match[1] if (match := _POSITION.fullmatch(n)) else n for n in (a, b))
    return [f"{a}_{b}_corr", f"{b}_{a}_corr", f"{short_a}{short_b}cor", f"{short_b}{short_a}cor"]


def is_correlation(name: str) -> bool:
    return bool(_CORRELATION.fullmatch(plain(name)))


def position_of(column: str) -> str | None:
    """Which coordinate it is, if any: ra or de."""
    match = _POSITION.fullmatch(plain(column))
    return match[1][:2] if match else None


def is_gaia(names: Collection[str]) -> bool:
    """If so, positions are in degrees and their errors in milliarcseconds, that of RA as an arc."""
    there = set(map(plain, names))
    has_astrometry = {"parallax", "pmra"} <= there or {"plx", "pmra"} <= there
    return has_astrometry or bool({"ra_dec_corr", "radecor"} & there)
