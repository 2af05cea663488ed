"""A picture of a report's first screen, for the docs: picture.py REPORT.html PICTURE.png"""

import io
import os
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright


def chromium() -> str:
    names = os.environ.get("DIBC_BROWSER", ""), "chromium", "chromium-browser", "google-chrome"
    program = next(filter(None, map(shutil.which, names)), None)
    return program or sys.exit(
        "No Chromium was found. Install it, or set DIBC_BROWSER to its path."
    )


def main(report: Path, picture: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium())
        page = browser.new_page(viewport={"width": 1440, "height": 820})
        page.goto(report.resolve().as_uri())
        bottom = page.evaluate("document.getElementById('explorer').getBoundingClientRect().bottom")
        clip = {"x": 0, "y": 0, "width": 1440, "height": bottom + 10}
        shot = Image.open(io.BytesIO(page.screenshot(clip=clip, full_page=True))).convert("RGB")
    shot.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3).save(picture, optimize=True)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
