"""Working a report as a reader does, and seeing what it draws and saves."""

import csv
import io
from xml.etree import ElementTree

import numpy as np
from PIL import Image, ImageColor
from reports import PANEL

from dibc_mpi.cli import main
from dibc_mpi.report.colours import cluster_colours

ROWS = "#heat tbody tr"
_UNFINISHED = ".crdownload", ".part"


def dibc(*arguments):
    assert main(list(map(str, arguments))) == 0


def pixels(page, canvas):
    return np.asarray(Image.open(io.BytesIO(page.locator(canvas).screenshot())).convert("RGB"), int)


def spots(picture, colour, within=20):
    """(n, 2): x and y of the pixels of that colour, or of that number in the palette."""
    colour = colour if isinstance(colour, str) else cluster_colours(colour + 1)[colour]
    return np.argwhere(np.abs(picture - ImageColor.getrgb(colour)).max(axis=2) < within)[:, ::-1]


def clusters_seen(page, canvas):
    picture = pixels(page, canvas)
    return [k for k in range(len(PANEL)) if len(spots(picture, k)) > 15]


def row(page, cluster):
    return page.locator(f'{ROWS}[data-cluster="{cluster}"]')


def select(page, cluster):
    row(page, cluster).locator("button").click()


def saved(page, button):
    """The file that a click saves. The folder is watched, since Firefox gives no event for it."""
    before = set(page.downloads.iterdir())
    page.click(button)
    for _ in range(400):
        page.wait_for_timeout(50)
        new = list(set(page.downloads.iterdir()) - before)
        if len(new) == 1 and new[0].suffix not in _UNFINISHED and new[0].stat().st_size:
            return new[0]
    raise AssertionError(f"{button} saved nothing.")


def saved_table(page):
    with saved(page, "#save").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def saved_figure(page, figure, kind):
    return saved(page, f'[data-figure="{figure}"][value="{kind}"]')


def saved_svg(page, figure):
    return ElementTree.parse(saved_figure(page, figure, "svg")).getroot()


def texts_of(svg):
    return [each.text or "" for each in svg.iterfind(".//{*}text")]


def points_of(svg, colour):
    """(n, 2), without the legend's."""
    dots = svg.iterfind(f".//{{*}}g[@clip-path]/{{*}}g[@fill='{colour}']/{{*}}circle")
    return np.array([[float(dot.get("cx")), float(dot.get("cy"))] for dot in dots])
