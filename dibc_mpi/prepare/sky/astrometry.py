"""Finding a catalogue's position, parallax and motions, also after a cross-match."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dibc_mpi.prepare.columns.units import factor_to
from dibc_mpi.tables.names import fold

_FRAME = re.compile(
    r"(?<=.)([jb]?(19|20)\d\d|icrs|fk[45]|ep\d+|deg(rees?)?|(?<!v)rad(ians?)?$|hours?)"
)
# Each has the names of a first component, those of the second, and their frame.
_POSITIONS = (
    ("ra", "dec?|decl", "equatorial"),
    ("glon", "glat", "galactic"),
    ("l", "b", "galactic"),
    ("elon", "elat", "ecliptic"),
)
_MOTIONS = (
    (r"(pm|mu)(ra|alpha)(cos\w+)?", "(pm|mu)(dec?|delta)", "equatorial"),
    (r"(pm|mu)l(cos\w+)?", "(pm|mu)b", "galactic"),
)
_PARALLAX = "parallax|plx"
_RADIAL_VELOCITY = "radialvelocity|radvel|h?rv|vr(ad)?|vlos|vhelio(avg)?"
# A join tells a column's table by a number, a side or the table's name.
_SUFFIX = re.compile(r"(.+?)(?:[_.\s]+([^\W_]+)|(?<=[a-z])(\d)|(#)\d+)")
_PREFIX = re.compile(r"(gaia(?:_?e?dr\d)?|e?dr\d|hip|t\d)[_.\s]+(.+)")
_OTHER_QUANTITY = re.compile(
    r"e|\w*(err|error|ivar|var|corr?)|sig\w*|unc\w*|std|sd|s?nr?|off\w*|diff|delta|res\w*|zp\w*"
    r"|min|max|lo\w*|hi|high|up\w*|flag|pm|rate|vel|v|idx|index|pix|bin|[hms]"
)


@dataclass(frozen=True)
class Quantity:
    at: int  # the place of its column
    unit: str  # as the header spells it, or else the usual one
    usual_unit: str

    @property
    def factor(self) -> float:
        """From its unit to the usual one. Raises InputError if there is no way."""
        return factor_to(self.unit, self.usual_unit)


@dataclass(frozen=True)
class Astrometry:
    longitude: Quantity  # usually in deg
    latitude: Quantity
    parallax: Quantity | None  # mas
    pm_longitude: Quantity  # mas/yr
    pm_latitude: Quantity
    radial_velocity: Quantity | None  # km/s
    position_frame: str  # equatorial, galactic or ecliptic
    motion_frame: str

    @property
    def places(self) -> tuple[int, ...]:
        """Of the five, without the radial velocity."""
        five = self.longitude, self.latitude, self.parallax, self.pm_longitude, self.pm_latitude
        return tuple(each.at for each in five if each)


@dataclass(frozen=True)
class _Pair:
    places: tuple[int, int]
    tag: str
    frame: str


def find_astrometry(names: Sequence[str], units: Sequence[str] = ()) -> Astrometry | None:
    """None without a position and proper motions. They are of one table and frame, if possible."""
    positions, motions = _pairs(names, _POSITIONS), _pairs(names, _MOTIONS)
    parallaxes = _places(names, _PARALLAX)
    if not (positions and motions):
        return None
    tags = list(parallaxes) or [each.tag for each in motions]
    tag = min(tags, key=lambda each: (all(m.tag != each for m in motions), bool(each)))
    motion = min(motions, key=lambda each: (each.tag != tag, bool(each.tag)))

    def remoteness(pair: _Pair) -> tuple[bool, bool, bool, bool, int]:
        """Only names that clash get a tag, and a table's position comes before its parallax."""
        gap = parallaxes.get(tag, motion.places[0]) - pair.places[0]
        return pair.frame != motion.frame, pair.tag != tag, bool(pair.tag), gap < 0, abs(gap)

    def quantity(at: int, usual: str) -> Quantity:
        return Quantity(at, (units[at] if units else "") or usual, usual)

    position, velocities = min(positions, key=remoteness), _places(names, _RADIAL_VELOCITY)
    velocity = velocities.get(tag, next(iter(velocities.values()), None))
    return Astrometry(
        quantity(position.places[0], "deg"),
        quantity(position.places[1], "deg"),
        quantity(parallaxes[tag], "mas") if parallaxes else None,
        quantity(motion.places[0], "mas/yr"),
        quantity(motion.places[1], "mas/yr"),
        None if velocity is None else quantity(velocity, "km/s"),
        position.frame,
        motion.frame,
    )


def sky_pair(names: Sequence[str]) -> tuple[int, int] | None:
    """The places of a longitude and of its latitude on the sky. Those of the Earth do not count."""
    return _plainest(_pairs(names, _POSITIONS))


def motion_pair(names: Sequence[str]) -> tuple[int, int] | None:
    """The places of the two components of proper motion."""
    return _plainest(_pairs(names, _MOTIONS))


def matched_positions(names: Sequence[str]) -> list[int]:
    """The places of the positions that the other tables of a cross-match give."""
    pairs = _pairs(names, _POSITIONS)
    own = [pair for pair in pairs if pair.places == _plainest(pairs)]
    others = [pair for pair in pairs if pair.frame == own[0].frame and pair.tag != own[0].tag]
    return [at for pair in others for at in pair.places]


def readings(name: str) -> Iterator[tuple[str, str]]:
    """What it may measure, and the tag of its table: ra_1 is ra, with the tag 1."""
    yield _bare(name), ""
    if match := _SUFFIX.fullmatch(fold(name)):
        quantity, tag = _bare(match[1]), match[2] or match[3] or match[4]
        if len(quantity) > 1 and not _OTHER_QUANTITY.fullmatch(tag):
            yield quantity, tag
    if match := _PREFIX.fullmatch(fold(name)):
        yield _bare(match[2]), match[1]


def _bare(name: str) -> str:
    """Its letters and digits, without what tells of its frame, epoch or unit."""
    return _FRAME.sub("", re.sub(r"[\W_]", "", fold(name)))


def _places(names: Sequence[str], quantity: str) -> dict[str, int]:
    """By tag, the first column that measures it."""
    found: dict[str, int] = {}
    for at, name in enumerate(names):
        tags = [tag for each, tag in readings(name) if re.fullmatch(quantity, each)]
        if tags:
            found.setdefault(tags[0], at)
    return found


def _pairs(names: Sequence[str], partners: Sequence[tuple[str, str, str]]) -> list[_Pair]:
    """In the order of the columns."""
    pairs = []
    for one, other, frame in partners:
        firsts, seconds = _places(names, one), _places(names, other)
        pairs += [_Pair((firsts[t], seconds[t]), t, frame) for t in firsts if t in seconds]
    return sorted(pairs, key=lambda pair: pair.places)


def _plainest(pairs: Sequence[_Pair]) -> tuple[int, int] | None:
    return min(pairs, key=lambda pair: bool(pair.tag)).places if pairs else None
