"""Finding a catalogue's position, parallax and proper motion, also after a cross-match."""

import re
from collections.abc import Iterator, Sequence

from dibc_mpi.tables.names import fold

_FRAME = re.compile(r"(?<=.)([jb]?(19|20)\d\d|icrs|fk[45]|ep\d+|deg(rees?)?|rad(ians?)?$|hours?)")
_SKY = {"ra": "dec?|decl", "glon": "glat", "l": "b", "elon": "elat"}
_MOTIONS = {r"(pm|mu)(ra|alpha|l)(cos\w+)?": r"(pm|mu)(dec?|delta|b)"}
# A join tells a column's table by a number, a side or the table's name.
_SUFFIX = re.compile(r"(.+?)(?:[_.\s]+([^\W_]+)|(?<=[a-z])(\d)|(#)\d+)")
_PREFIX = re.compile(r"(gaia(?:_?e?dr\d)?|e?dr\d|hip|t\d)[_.\s]+(.+)")
_OTHER_QUANTITY = re.compile(
    r"e|\w*(err|error|ivar|var|corr?)|sig\w*|unc\w*|std|sd|s?nr?|off\w*|diff|delta|res\w*|zp\w*"
    r"|min|max|lo\w*|hi|high|up\w*|flag|pm|rate|vel|v|idx|index|pix|bin"
)


def bare(name: str) -> str:
    """Its letters and digits, without what tells of its frame, epoch or unit."""
    return _FRAME.sub("", re.sub(r"[\W_]", "", fold(name)))


def readings(name: str) -> Iterator[tuple[str, str]]:
    """What it may measure, and the tag of its table: ra_1 is ra, with the tag 1."""
    yield bare(name), ""
    if match := _SUFFIX.fullmatch(fold(name)):
        quantity, tag = bare(match[1]), match[2] or match[3] or match[4]
        if len(quantity) > 1 and not _OTHER_QUANTITY.fullmatch(tag):
            yield quantity, tag
    if match := _PREFIX.fullmatch(fold(name)):
        yield bare(match[2]), match[1]


def sky_pair(names: Sequence[str]) -> tuple[int, int] | None:
    """The places of a longitude and of its latitude on the sky. Those of the Earth do not count."""
    pairs = _pairs(names, _SKY)
    return pairs.get("") or next(iter(pairs.values()), None)


def motion_pair(names: Sequence[str]) -> tuple[int, int] | None:
    """The places of the two components of proper motion."""
    pairs = _pairs(names, _MOTIONS)
    return pairs.get("") or next(iter(pairs.values()), None)


def astrometry(names: Sequence[str]) -> tuple[int, int, int, int, int] | None:
    """The places of longitude, latitude, parallax and both motions, from one table if possible."""
    positions, motions = _pairs(names, _SKY), _pairs(names, _MOTIONS)
    parallaxes = _places(names, "parallax|plx")
    if not (positions and motions and parallaxes):
        return None
    tag = min(parallaxes, key=lambda each: (each not in motions, bool(each)))
    parallax = parallaxes[tag]
    # Only names that clash get a tag, and a table's position comes before its parallax.
    earlier = [pair for pair in positions.values() if pair[0] < parallax]
    position = positions.get(tag) or positions.get("") or (earlier or [*positions.values()])[-1]
    motion = motions.get(tag) or motions.get("") or next(iter(motions.values()))
    return (*position, parallax, *motion)


def _places(names: Sequence[str], quantity: str) -> dict[str, int]:
    """By tag, the first column that measures it."""
    found: dict[str, int] = {}
    for at, name in enumerate(names):
        tags = [tag for each, tag in readings(name) if re.fullmatch(quantity, each)]
        if tags:
            found.setdefault(tags[0], at)
    return found


def _pairs(names: Sequence[str], partners: dict[str, str]) -> dict[str, tuple[int, int]]:
    """By tag, in the order of the columns."""
    pairs = []
    for one, other in partners.items():
        seconds = _places(names, other)
        pairs += [
            (at, seconds[tag], tag) for tag, at in _places(names, one).items() if tag in seconds
        ]
    found: dict[str, tuple[int, int]] = {}
    for first, second, tag in sorted(pairs):
        found.setdefault(tag, (first, second))
    return found
