"""What the page shows of a catalogue of stars: its three usual views, and its groups' table."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.sky.astrometry import find_astrometry, motion_pair, sky_pair
from dibc_mpi.prepare.sky.photometry import colours, find_diagram, magnitudes
from dibc_mpi.report.text import packed, shortened
from dibc_mpi.results.plotted import Heading

_DEGREES = {"deg": 1.0, "rad": 180 / np.pi, "h": 15.0}
_MOST_FIGURES, _FEWEST_GROUPS = 120_000, 200  # of the groups' table


@dataclass(frozen=True)
class Catalogue:
    headings: list[Heading]  # with the usual units where the file gave none
    values: Floats  # a colour is added to these and to the headings, if it must be worked out
    photometry: set[int]
    views: dict[str, Any]

    @classmethod
    def of(cls, headings: list[Heading], values: Floats, fitted: int) -> "Catalogue":
        """The first `fitted` columns are preferred. Any other table has none of the views."""
        names = ["" if each.scale else each.name for each in headings]
        sky = sky_pair(names[:fitted]) or sky_pair(names)
        motions = motion_pair(names[:fitted]) or motion_pair(names)
        units, degrees = dict.fromkeys(motions or (), "mas/yr"), None
        if found := find_astrometry(names):
            others = filter(None, [found.parallax, found.radial_velocity])
            units |= {each.at: each.usual_unit for each in others}
        if sky:
            units |= {j: _angle_unit(headings[j]) for j in sky}
            degrees = [_DEGREES[units[j]] for j in sky]
            if (np.abs(values[:, sky[1]]) * degrees[1] > 90).mean() > 0.01:  # so no latitude
                units, sky = {j: unit for j, unit in units.items() if j not in sky}, None

        bright, photometry, pair = list[int](), set[int](), None
        if sky or motions:
            bright = list(magnitudes(names))
            photometry = {*bright, *colours(names)}
            if diagram := find_diagram(names):
                pair = [diagram.colour[0], diagram.magnitude]
                if len(diagram.colour) > 1:
                    blue, red = diagram.colour
                    colour = values[:, blue] - values[:, red]
                    pair = [len(names), diagram.magnitude] if np.isfinite(colour).any() else None
                    if pair:
                        headings = [*headings, Heading(f"{names[blue]} − {names[red]}")]
                        values = np.column_stack([values, colour])
                        photometry.add(len(names))
        units |= dict.fromkeys(photometry, "mag")
        headings = [replace(h, unit=h.unit or units.get(j, "")) for j, h in enumerate(headings)]
        views = {"sky": sky, "degrees": degrees, "motions": motions}
        return cls(headings, values, photometry, views | {"magnitudes": bright, "diagram": pair})


def _angle_unit(heading: Heading) -> str:
    said = (heading.unit or heading.name).lower()
    if re.search(r"rad(ians?)?$", said):
        return "rad"
    return "h" if re.search(r"hour|^hr?$", said) else "deg"


def groups_table(summary: dict[str, Any], room: float) -> dict[str, Any] | None:
    """The first lines of clusters.csv, as columns. A quantity that no group has is left out."""
    if "groups" not in summary:
        return None
    groups = summary["groups"]
    units = {
        name: unit
        for name, unit in summary["group_units"].items()
        if any(group.get(name) is not None for group in groups)
    }
    keys = ["cluster", "members", "significance"]
    keys += [name + end for name in units for end in ("", "_low", "_high")]
    shown = groups[: max(int(room * _MOST_FIGURES) // len(keys), _FEWEST_GROUPS)]
    figures = np.array([[group.get(key) for group in shown] for key in keys], float)
    return {
        "quantities": [[shortened(name), shortened(unit or "")] for name, unit in units.items()],
        "names": [shortened(group.get("name") or "") for group in shown],
        "figures": packed(figures, "float64"),
        "more": len(groups) - len(shown),
    }
