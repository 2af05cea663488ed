"""Whether a run gets `method: stars`."""

from collections.abc import Sequence

from dibc_mpi.config.input import Values
from dibc_mpi.config.settings import Settings
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.sky.astrometry import Astrometry, find_astrometry
from dibc_mpi.stars.sphere import Layout
from dibc_mpi.tables.names import listing

CHOSEN = (
    "Method: stars, since the columns are a catalogue's astrometry. Label 0 is the field. "
    "`method: robust` fits them as any other table."
)


def astrometry_for(
    settings: Settings, handling: Values, names: Sequence[str], units: Sequence[str]
) -> Astrometry | None:
    """None if the run has another method. A radial velocity may be among the columns."""
    if settings.method not in ("auto", "stars"):
        return None
    found = find_astrometry(names, units)
    if not (obstacle := _obstacle(settings, handling, names, found)):
        return found
    if settings.method == "stars" or settings.stars.target:
        raise InputError(f"method: stars {obstacle}, or use another method and no stars.target.")
    return None


def _obstacle(
    settings: Settings, handling: Values, names: Sequence[str], found: Astrometry | None
) -> str | None:
    if not found:
        return (
            f"needs a position and proper motions, and the columns are {listing(names)}. "
            "Call them ra, dec, pmra and pmdec"
        )
    own = {*found.places, found.radial_velocity and found.radial_velocity.at}
    if others := [name for at, name in enumerate(names) if at not in own]:
        return f"fits only astrometry. Leave out {listing(others)}"
    given = handling.transform
    transforms = given.values() if isinstance(given, dict) else given
    if given != "none" and set(transforms) != {"none"}:
        return "needs the values as measured. Leave out the transform"
    chosen = settings.by_key()
    changed = [key for key, usual in Settings().by_key().items() if chosen[key] != usual]
    foreign = [key for key in changed if key.startswith(("model.", "prior.", "linking."))]
    foreign += ["samples.align"] * (settings.samples.align is True)
    if foreign := [key for key in foreign if key != "linking.min_rows"]:
        return f"has no use for {listing(foreign)}. Leave that out"
    try:
        layout_of(found)
    except InputError as error:
        return f"needs to know the columns' units. {str(error).rstrip('.')}"
    return None


def layout_of(found: Astrometry) -> Layout:
    """Of the columns without the radial velocity."""
    five = found.longitude, found.latitude, found.parallax, found.pm_longitude, found.pm_latitude
    columns = tuple(sorted(found.places).index(each.at) if each else -1 for each in five)
    factors = tuple(each.factor if each else 1.0 for each in five)
    return Layout(columns, factors, found.position_frame, found.motion_frame)
