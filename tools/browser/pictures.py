"""Draws the manual's pictures again, in docs/pictures: pictures.py [DATA] [--work FOLDER]

The tutorials' come from following their pages. The README's need DATA, with study/spleen_raw,
tables/saeys_spleen.csv and sky/gaia_ngc2323.csv (docs/data.md).
"""

import argparse
import io
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Browser, Page, sync_playwright

REPOSITORY = Path(__file__).resolve().parents[2]
PICTURES = REPOSITORY / "docs/pictures"
_STARS = "sky/gaia_ngc2323.csv"
_WIDTH, _MARGIN, _COLOURS = 1400, 8, 256


def chromium() -> str:
    names = os.environ.get("DIBC_BROWSER", ""), "chromium", "chromium-browser", "google-chrome"
    program = next(filter(None, map(shutil.which, names)), None)
    return program or sys.exit(
        "No Chromium was found. Install it, or set DIBC_BROWSER to its path."
    )


def python(folder: Path, *arguments: object) -> None:
    # A page's `dibc` must be this interpreter's.
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    folder.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, cwd=folder, env=os.environ | {"PATH": search}, check=True)


def follow(page: str, folder: Path) -> None:
    python(folder, REPOSITORY / "tools/follow_page.py", REPOSITORY / "docs" / page)


def fit_spleens(data: Path, folder: Path) -> None:
    study = data / "study/spleen_raw"
    settings = (
        "seed=1",
        "input.keep=[auto, FSC-W < 80000, SSC-W < 76000]",  # singlets, by their pulses' widths
        f"input.panel={study / 'panel.csv'}",
        f"input.sheet={study / 'samples.csv'}",
    )
    flags = [f"--set={each}" for each in settings]
    python(folder, "-m", "dibc_mpi", "run", study / "*.fcs", "-o", "results", *flags)
    table = data / "tables/saeys_spleen.csv"
    python(folder, "-m", "dibc_mpi", "name", "results", "-o", "named", "--table", table)


def fit_stars(data: Path, folder: Path) -> None:
    flags = "--set=seed=1", "--set=report.sample=25000"  # so that every star is drawn
    python(folder, "-m", "dibc_mpi", "run", data / _STARS, "-o", "results", *flags)


def opened(browser: Browser, result: Path, pair: tuple[str, str] | None = None) -> Page:
    page = browser.new_page(viewport={"width": _WIDTH, "height": 700})
    page.goto((result / "report.html").as_uri())
    for axis, column in zip(("#across", "#upright"), pair or (), strict=False):
        page.select_option(axis, label=column)
    return page


def save(page: Page, name: str, first: str, last: str | None = None) -> None:
    """From the top of one part of the page to the bottom of another."""
    page.evaluate("scrollTo(0, 0)")
    top, bottom = (page.locator(each).bounding_box() for each in (first, last or first))
    height = bottom["y"] + bottom["height"] - top["y"] + 2 * _MARGIN
    clip = {"x": 0, "y": top["y"] - _MARGIN, "width": _WIDTH, "height": height}
    save_small(page.screenshot(clip=clip, full_page=True), name)


def save_small(png: bytes, name: str) -> None:
    image = Image.open(io.BytesIO(png)).convert("RGB")
    few = image.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE)
    few.save(PICTURES / f"{name}.png", optimize=True)


def draw_tutorials(browser: Browser, work: Path) -> None:
    page = opened(browser, work / "cytometry/named", ("CD3", "CD56"))
    save(page, "cytometry-gates", ".gate:has-text('auto scatter')", ".gate >> nth=-1")
    save(page, "cytometry-names", "#explorer")
    save(page, "cytometry-findings", "#comparison")
    save(opened(browser, work / "sky/results"), "sky-clusters", ".plots", "#star-groups")


def draw_real_data(browser: Browser, work: Path) -> None:
    save(opened(browser, work / "spleens/named", ("CD3", "CD19")), "spleens", "#explorer")
    save(opened(browser, work / "stars/results"), "ngc2323", ".plots", "#star-groups")


def main(data: Path | None, work: Path) -> None:
    analyses = {
        "cytometry": lambda folder: follow("tutorial-cytometry.md", folder),
        "sky": lambda folder: follow("tutorial-sky.md", folder),
    }
    if data:
        analyses["spleens"] = lambda folder: fit_spleens(data.resolve(), folder)
        analyses["stars"] = lambda folder: fit_stars(data.resolve(), folder)
    for name, analyse in analyses.items():
        if not (work / name).exists():
            analyse(work / name)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium())
        draw_tutorials(browser, work)
        if data:
            draw_real_data(browser, work)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, metavar="DATA")
    parser.add_argument("--work", type=Path, help="keep the fits here, and use those already here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(options.data, (options.work or Path(scratch)).resolve())
